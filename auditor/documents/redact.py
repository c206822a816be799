"""Keeping other buyers' names out of a document that is about one of them.

Names turn up wherever people type: paths, archive members, notes, contract references. They are compared
on letters and digits alone, without case or accents, so `Globex Ltd.` is found in `from_GLOBEX-ltd.csv`.

A name may also be a label or a column of the reader's data set. Where the reader would know what a mask hides, it
would tell them who else is a buyer, so there the word stays.
"""

import hashlib
import re
import secrets
import unicodedata
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any
from urllib.parse import unquote

from auditor.records.settings import ErasedNames
from auditor.records.vault import Records
from auditor.verify.claims import MASK

# A shorter name counts only as a word of its own: `Al` must not hide part of `total`.
MIN_LETTERS_INSIDE_A_WORD = 5
MIN_LETTERS_IN_A_FIRST_WORD = 4
_LEGAL_FORM = re.compile(
    r"[\s,]+(inc|incorporated|corp|corporation|co|company|ltd|limited|llc|llp|lp|plc|gmbh|ag|kg|s\.?a|sas|sarl"
    r"|srl|spa|b\.?v|n\.?v|ab|as|oy|pty|group|holdings?)\.?$|^the\s+|株式会社|有限公司",
    re.IGNORECASE,
)
_COMMONPLACE = re.compile("buyer|client|customer|data|first|global|market|national|test|united")
# Fields that hold our own words, ids, hashes and times. Every other string is treated as typed by someone.
_OWN_FIELD = re.compile(
    r"(?!fetched_at)(.*_)?(id|at|sha256)|commitment|date|status|verdict|action|scheme|format|test|prior|version|kind|token"
)
# Fields that speak of the data, in words that its buyer knows. An extract, being what they got, is never masked.
_ABOUT_THE_DATA = {
    "dataset",
    "contract",
    "edition",
    "editions",
    "columns",
    "matchings",
    "result",
    "notes",
    "comparison",
}
_ID_OR_HASH = re.compile("[0-9a-f]{16}|[0-9a-f]{64}")
EVERY_BUYER = None  # as the reader: only erased names are withheld
NO_BUYER = "\0"  # as the reader: no name holds a control character, so every buyer's is withheld


def remember_erased(records: Records, name: str) -> None:
    """Later documents must withhold the name, and the vault must not hold it. So it keeps digests of its forms."""
    known = records.erased_names.get() or ErasedNames(secrets.token_hex(32), {}, ())
    forms = _forms(name) or {name.strip()}
    lengths = known.lengths | {_digest(known.key, form): len(form) for form in forms}
    whole = {*known.whole, _digest(known.key, _skeleton(name)[0])}
    records.erased_names.set(ErasedNames(known.key, dict(sorted(lengths.items())), tuple(sorted(whole))))


def is_erased(records: Records, name: str) -> bool:
    known = records.erased_names.get()
    return known is not None and _digest(known.key, _skeleton(name)[0]) in known.whole


@lru_cache(1 << 16)
def _digest(key: str, form: str) -> str:
    return hashlib.blake2b(form.encode(errors="surrogatepass"), key=bytes.fromhex(key), digest_size=16).hexdigest()


class Redactor:
    """Built once for all buyers, so that thousands of receipts share it."""

    def __init__(self, records: Records) -> None:
        names, erased = list(records.buyers.names().values()), records.erased_names.get()
        self._records, self._erased = records, erased
        self._forms_in_data: dict[str, set[str]] = {}  # by data set
        self._owners: dict[str, set[str]] = {}
        for name in names:
            for form in _forms(name):
                self._owners.setdefault(form, set()).add(name)
        self._erased_lengths = set(erased.lengths.values() if erased else ())
        self._lengths = sorted({len(form) for form in self._owners} | self._erased_lengths, reverse=True)
        self._symbolic = [name for name in names if name.strip() and not _skeleton(name)[0]]

    @classmethod
    def of(cls, records: Records) -> "Redactor":
        return cls(records)

    def text(self, text: str, reader: str | None, *, about_data: bool = False) -> str:
        """`text` without the name of any buyer but `reader`."""
        if _ID_OR_HASH.fullmatch(text) or (reader is EVERY_BUYER and not self._erased):
            return text
        is_known = partial(self._is_in_data_of, reader if about_data else None)
        masked = self._mask(text, reader, is_known)
        if "%" in masked:
            decoded = unquote(masked)
            if (again := self._mask(decoded, reader, is_known)) != decoded:
                return again
        return masked

    def document(self, value: Any, reader: str | None, *, about_data: bool = False) -> Any:
        if isinstance(value, str):
            return self.text(value, reader, about_data=about_data)
        if isinstance(value, dict):
            return {
                k: v if is_own(k, v) else self.document(v, reader, about_data=about_data or k in _ABOUT_THE_DATA)
                for k, v in value.items()
            }
        if isinstance(value, list | tuple):
            return [self.document(item, reader, about_data=about_data) for item in value]
        return value

    def _mask(self, text: str, reader: str | None, is_known: Callable[[str], bool]) -> str:
        pieces, masked_to = [], 0
        for left, right, form in self._spans(text):
            if not (self._is_readers(form, reader) or is_known(form)):
                pieces += [text[masked_to:left], MASK]
                masked_to = right
        text = "".join([*pieces, text[masked_to:]])
        for name in self._signs(text):
            is_readers = name in self._symbolic if reader is EVERY_BUYER else name in reader
            text = text if is_readers or is_known(name) else text.replace(name, MASK)
        return text

    def _signs(self, text: str) -> list[str]:
        """The names in `text` that have no letter or digit, longest first."""
        found = {name for name in self._symbolic if name in text}
        for signs in re.findall(r"[\W_]+", text) if self._erased else ():
            runs = {signs[i : i + length] for i in range(len(signs)) for length in self._erased_lengths}
            found.update(filter(self._is_erased, runs))
        return sorted(found, key=len, reverse=True)

    def _is_in_data_of(self, reader: str | None, form: str) -> bool:
        """Whether a column or a label of one of the reader's data sets holds this form of a name."""
        buyer = self._records.buyers.named(reader) if reader else None
        keys = self._records.keys.all(buyer_id=buyer.id) if buyer else ()
        return any(form in self._forms_in(key.dataset_id) for key in keys)

    def _forms_in(self, dataset_id: str) -> set[str]:
        from auditor.records.datasets import load  # few texts hold a name, and only they need the reference

        if dataset_id not in self._forms_in_data:
            reference = load(self._records, self._records.datasets.get(dataset_id)).reference
            words = {*reference.header, *(label for labels in reference.labels.values() for label in labels)}
            forms = {form for word in words for *_, form in self._spans(word)}
            self._forms_in_data[dataset_id] = forms.union(*map(self._signs, words))
        return self._forms_in_data[dataset_id]

    def _is_erased(self, form: str) -> bool:
        erased = self._erased
        return bool(erased and len(form) in self._erased_lengths and _digest(erased.key, form) in erased.lengths)

    def _spans(self, text: str) -> Iterator[tuple[int, int, str]]:
        """The longest name wins, so `Acme` does not eat into the reader's `Acme Europe`, nor the reverse."""
        letters, places = _skeleton(text)
        covered = 0
        for start in range(len(letters)):
            for length in self._lengths:
                form = letters[start : start + length]
                if (
                    len(form) < length
                    or start + length <= covered
                    or not (form in self._owners or self._is_erased(form))
                ):
                    continue
                left, right = places[start], places[start + length - 1] + 1
                if _stands_out(text, left, right, form):
                    covered = start + length
                    yield left, right, form
                    break

    def _is_readers(self, form: str, reader: str | None) -> bool:
        """A short form that the reader shares is withheld if it is another buyer's whole name."""
        owners = self._owners.get(form, set())
        readers = owners if reader is EVERY_BUYER else owners & {reader}
        if not readers or any(form == _skeleton(name)[0] for name in readers):
            return bool(readers)
        is_erased_name = self._erased and _digest(self._erased.key, form) in self._erased.whole
        return not is_erased_name and all(_skeleton(name)[0] != form for name in owners)


def is_own(key: str, value: object) -> bool:
    return key in ("tests_passed", "extract") or (isinstance(value, str) and bool(_OWN_FIELD.fullmatch(key)))


def _forms(name: str) -> set[str]:
    """The name, the name without its legal form, and its first word if that is distinctive."""
    bare = _LEGAL_FORM.sub("", name)
    forms = {_skeleton(name)[0], _skeleton(bare)[0]}
    first = _skeleton(next(iter(bare.split()), ""))[0]
    if len(first) >= MIN_LETTERS_IN_A_FIRST_WORD and not _COMMONPLACE.fullmatch(first):
        forms.add(first)
    return forms - {""}


def _skeleton(text: str) -> tuple[str, list[int]]:
    """The text's letters and digits, folded, and the place in `text` that each came from."""
    found = [
        (letter, place)
        for place, character in enumerate(text)
        for letter in unicodedata.normalize("NFKD", character).casefold()
        if letter.isalnum()
    ]
    return "".join(letter for letter, _ in found), [place for _, place in found]


def _stands_out(text: str, left: int, right: int, form: str) -> bool:
    # Scripts without spaces give no word boundary to look for.
    if not form.isascii():
        return True
    if len(form) >= MIN_LETTERS_INSIDE_A_WORD and text[left:right].isalnum():
        return True
    return _is_boundary(text, left) and _is_boundary(text, right)


def _is_boundary(text: str, place: int) -> bool:
    if place in (0, len(text)):
        return True
    before, after = text[place - 1], text[place]
    if not (before.isalnum() and after.isalnum() and before.isascii() and after.isascii()):
        return True
    return before.isdigit() != after.isdigit() or (before.islower() and after.isupper())

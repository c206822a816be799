"""Keeping other buyers' names out of a document that is about one of them.

Names turn up wherever people type: paths, archive members, notes, contract references. They are compared
on letters and digits alone, without case or accents, so `Globex Ltd.` is found in `from_GLOBEX-ltd.csv`.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any
from urllib.parse import unquote

MASK = "[withheld]"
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
    r"(.*_)?(id|at|sha256)|commitment|status|verdict|by|scheme|format|test|prior|version|kind|token"
)


class Redactor:
    """Built once for all buyers, so that thousands of receipts share it."""

    def __init__(self, names: Iterable[str]) -> None:
        names = list(names)
        self._owners: dict[str, set[str]] = {}
        for name in names:
            for form in _forms(name):
                self._owners.setdefault(form, set()).add(name)
        self._lengths = sorted({len(form) for form in self._owners}, reverse=True)
        self._symbolic = [name for name in names if name.strip() and not _skeleton(name)[0]]

    def text(self, text: str, reader: str) -> str:
        """`text` without the name of any buyer but `reader`."""
        masked = self._mask(text, reader)
        if "%" in masked:
            decoded = unquote(masked)
            if (again := self._mask(decoded, reader)) != decoded:
                return again
        return masked

    def document(self, value: Any, reader: str) -> Any:
        if isinstance(value, str):
            return self.text(value, reader)
        if isinstance(value, dict):
            return {k: v if _is_own(k, v) else self.document(v, reader) for k, v in value.items()}
        if isinstance(value, list | tuple):
            return [self.document(item, reader) for item in value]
        return value

    def _mask(self, text: str, reader: str) -> str:
        for start, end in reversed(list(self._spans(text, reader))):
            text = text[:start] + MASK + text[end:]
        for name in self._symbolic:
            if name not in reader:
                text = text.replace(name, MASK)
        return text

    def _spans(self, text: str, reader: str) -> Iterator[tuple[int, int]]:
        """The longest name wins, so `Acme` does not eat into the reader's `Acme Europe`, nor the reverse."""
        letters, places = _skeleton(text)
        covered = masked_to = 0
        for start in range(len(letters)):
            for length in self._lengths:
                form = letters[start : start + length]
                if len(form) < length or form not in self._owners or start + length <= covered:
                    continue
                left, right = places[start], places[start + length - 1] + 1
                if _stands_out(text, left, right, form):
                    covered = start + length
                    if not self._is_readers(form, reader):
                        yield max(left, masked_to), right
                        masked_to = right
                    break

    def _is_readers(self, form: str, reader: str) -> bool:
        """A short form that the reader shares is withheld if it is another buyer's whole name."""
        owners = self._owners[form]
        if reader not in owners:
            return False
        return form == _skeleton(reader)[0] or all(_skeleton(name)[0] != form for name in owners)


def _is_own(key: str, value: object) -> bool:
    return isinstance(value, str) and bool(_OWN_FIELD.fullmatch(key))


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

"""What is left of a label or a name once one kind of harmless change is undone."""

import contextlib
import re
import unicodedata
from decimal import Decimal

BLANKS = frozenset(
    {"", "na", "n/a", "#n/a", "#n/a n/a", "#na", "<na>", "nan", "-nan", "nat", "none", "null", "nil"}
    | {"(null)", "\\n", "?", "-", ".", "missing"}
)
BOOLEAN_PAIRS = (("true", "false"), ("yes", "no"), ("y", "n"), ("t", "f"), ("1", "0"), ("on", "off"))
TRUTH = {word: word == pair[0] for pair in BOOLEAN_PAIRS for word in pair}

_READ_AS = ("cp1252", "latin-1", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949")
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "iso8859-2", "iso8859-15", "mac_roman", "cp850"),
    *("cp932", "gb18030", "latin-1", "cp1255", "cp1256", "cp874", "koi8-r", "big5", "cp949"),
)
_NUMBER = re.compile(r"[+-]?(\d{1,40}([.,]\d{0,40})?|[.,]\d{1,40})(e[+-]?\d{1,2})?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3}){1,12}(\.\d{1,40})?", re.ASCII)
_QUOTED = re.compile(r"""=?"(.*)"|b?'(.*)'|'(.*)""", re.DOTALL)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u00ad"))
# Signs such as < and + tell labels apart, and so does a minus or a mark between two digits.
_PUNCTUATION = re.compile(r"(?<!\d)[-_.,/](?!\d)|(?<=[a-z])[-_.,/]|[-_.,/](?=[a-z]|$)|[\s()'’\u0300-\u036f]")
_NOT_ALPHANUMERIC = re.compile(r"[\W_]+")


def without_spacing(label: str) -> str:
    return " ".join(label.split())


def without_quotes(label: str) -> str:
    label = label.strip()
    quoted = _QUOTED.fullmatch(label)
    return without_spacing(quoted[quoted.lastindex or 0] if quoted else label)


def composed(label: str) -> str:
    """Undo a change of Unicode form, and UTF-8 read as a Western code page."""
    if not label.isascii():
        label = unicodedata.normalize("NFKC", _without_mojibake(label).translate(_INVISIBLE))
    return without_quotes(label)


def other_encodings(label: str) -> tuple[str, ...]:
    """The label, and what it would be had its file been read in another code page."""
    readings = [label]
    for data in () if label.isascii() else _as_written(label):
        for written_in in _CODE_PAGES:
            with contextlib.suppress(UnicodeError):
                readings.append(data.decode(written_in))
    return tuple(readings)


def _as_written(label: str) -> list[bytes]:
    found = []
    for read_as in _READ_AS:
        with contextlib.suppress(UnicodeError):
            found.append(label.encode(read_as))
    return list(dict.fromkeys(found))


def folded(label: str) -> str:
    return composed(label).casefold()


def without_punctuation(label: str) -> str:
    text = folded(label)
    bare = _PUNCTUATION.sub("", unicodedata.normalize("NFKD", text).replace("–", "-"))
    return bare or text


def numbers(label: str) -> tuple[str, ...]:
    """Spell the values a label may stand for, likeliest first: `1,250` has two."""
    text = folded(label).lstrip("$€£")
    scale = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").rstrip()
    readings = []
    if _THOUSANDS.fullmatch(text):
        readings.append(text.replace(",", ""))
    if _NUMBER.fullmatch(text):
        readings.append(text.replace(",", "."))
    return tuple(_spell(Decimal(reading) if scale == 1 else Decimal(reading) / scale) for reading in readings)


def truth_word(label: str) -> str:
    """Spell a label as `TRUTH` does, so that `1.0` is `1`."""
    return next(iter(numbers(label)), folded(label))


def is_word(label: str) -> bool:
    """Whether a label says something of its table, as a number, a letter, a yes or a blank does not."""
    text = folded(label)
    return len(text) > 1 and text not in BLANKS and text not in TRUTH and not numbers(text)


def name_key(name: str) -> str:
    """Reduce a column's name to its letters and digits."""
    text = folded(name)
    return _NOT_ALPHANUMERIC.sub("", unicodedata.normalize("NFKD", text)) or text


def _spell(value: Decimal) -> str:
    # Twelve digits forgive binary floating point. Whole numbers are often codes, so they keep every digit.
    return str(int(value)) if value == value.to_integral_value() else f"{float(value):.12g}"


def _without_mojibake(label: str) -> str:
    for code_page in ("cp1252", "latin-1"):
        try:
            return label.encode(code_page).decode()
        except UnicodeError:
            continue
    return label

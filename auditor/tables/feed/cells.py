"""Recognising a row, whether a driver gives its cells as text, numbers or dates. Saved feeds rest on these."""

import json
import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from decimal import Decimal
from functools import lru_cache
from hashlib import blake2b
from typing import Any
from zlib import crc32

import numpy as np

from auditor.watermark.keyed import Numbers

SEPARATOR = "\x1f"
_WORDS = {"True": "true", "TRUE": "true", "False": "false", "FALSE": "false", "NaN": "", "nan": ""}
_FRACTION = re.compile(r"-?(0|[1-9]\d*)(\.\d+(e[+-]\d+)?|e[+-]\d+)", re.IGNORECASE | re.ASCII).fullmatch
_DAY = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:").match
_READERS: dict[str, Callable[[str], Any]] = {
    "bool": lambda label: {"true": True, "false": False, "1": True, "0": False}[label.lower()],
    "int": int,
    "float": float,
    "Decimal": Decimal,
    "date": date.fromisoformat,
    "datetime": datetime.fromisoformat,
    "Timestamp": datetime.fromisoformat,
}


def plain(cell: Any) -> str:
    """The same for `"12.50"`, 12.5 and `Decimal("12.5")`, and empty for every kind of blank."""
    if isinstance(cell, str):
        return _plain_text(cell)
    if type(cell) is int:
        return str(cell)
    if isinstance(cell, float):
        return _plain_number(cell)
    if isinstance(cell, list | dict):
        return json.dumps(cell, sort_keys=True, default=str)
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(cell, datetime):
        return _plain_time(cell)
    return cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else _plain_text(str(cell))


def plain_id(cell: Any) -> str:
    """Unlike other cells, the ids `1.10` and `1.1` differ."""
    if isinstance(cell, str) and not _DAY(cell):
        return cell.removesuffix(".0") if cell[:-2].isdecimal() else cell
    return plain_id(str(cell)) if isinstance(cell, Decimal) else plain(cell)


_remembered = lru_cache(1 << 14, typed=True)(plain)


def all_plain(cells: Sequence[Any]) -> list[str]:
    try:
        return list(map(_remembered, cells))
    except TypeError:  # a list or a dict
        return list(map(plain, cells))


def digests(texts: Iterable[str]) -> Numbers:
    parts = [blake2b(text.encode(errors="backslashreplace"), digest_size=8).digest() for text in texts]
    return np.frombuffer(b"".join(parts), "<u8")


def check(text: str) -> int:
    """16 bits, which tell whether a known row or cell has changed."""
    return crc32(text.encode(errors="backslashreplace")) & 0xFFFF


def is_comparable(cell: Any) -> bool:
    """Drivers make objects of their own of arrays, intervals and the like, which do not show how they were written."""
    return cell is None or isinstance(cell, str | int | float | Decimal | date | np.generic)


def kind_of(cell: Any) -> str:
    return type(cell.item() if isinstance(cell, np.generic) else cell).__name__


def typed(label: str, kind: str) -> Any:
    """`label` as a cell of that kind, or else as it is."""
    with suppress(KeyError, ValueError, ArithmeticError):
        return _READERS["float" if kind == "int" and _FRACTION(label) else kind](label)
    return label


def _plain_text(text: str) -> str:
    if not "-" <= text[:1] <= "9":
        if text.startswith(("[", "{")):
            with suppress(ValueError, RecursionError):
                return plain(json.loads(text))
        return _WORDS.get(text, text)
    if _FRACTION(text):
        return _plain_number(float(text))
    if _DAY(text):
        with suppress(ValueError, OverflowError):
            return _plain_time(datetime.fromisoformat(text))
    return text


def _plain_number(number: float) -> str:
    """A float32 that was widened is 0.1, and not 0.10000000149. Parsers disagree on the last digits of any float."""
    if number.is_integer():
        return str(int(number))
    if number != number:
        return ""
    if (math.frexp(number)[0] * 2**24).is_integer():
        number = float(str(np.float32(number)))
    return f"{number:.12g}"


def _plain_time(moment: datetime) -> str:
    naive = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    return datetime.isoformat(naive).removesuffix("T00:00:00")

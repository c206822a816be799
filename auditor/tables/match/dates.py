"""Labels that a spreadsheet takes for dates, and the dates it writes in their place."""

import re
from collections.abc import Collection, Sequence
from datetime import date, timedelta

from auditor.tables.match.forms import folded

# Year, month and day. A part that the text does not give is None.
Day = tuple[int | None, int, int | None]

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTH_NUMBERS = {name[:size]: i for i, name in enumerate(_MONTHS, 1) for size in (3, 4, len(name))}
_MIDNIGHT = re.compile(r"[ t](00?:00(:00(\.0+)?)?|12:00(:00)? am) ?(z|utc|\+00(:?00)?)?$")
_PARTS = re.compile(r"(\d{1,4}|[a-z]{3,9})[-/., ]+(\d{1,4}|[a-z]{3,9})(?:[-/., ]+(\d{1,4}))?", re.ASCII)
_SERIAL = re.compile(r"[2-5]\d{4}(\.0)?", re.ASCII)
_SERIAL_ZERO = date(1899, 12, 30)


class DateLabels:
    """The labels of one reference column that read as dates."""

    def __init__(self, labels: Sequence[str]) -> None:
        self._days = {
            day_first: [(code, day) for code, label in enumerate(labels) for day in _days(label, day_first)]
            for day_first in (False, True)
        }

    def orders(self, seen: Collection[str]) -> list[tuple[bool, bool]]:
        """Choose, from a whole column, whether the day comes first in the reference and in the suspect."""
        if not self._days[False]:
            return []
        kept, crossed = [(False, False), (True, True)], [(False, True), (True, False)]
        read = {order: sum(bool(self.codes(label, [order])) for label in seen) for order in kept + crossed}
        best = max(read.values())
        return [o for o in kept if read[o] == best] or [o for o in crossed if read[o] == best]

    def codes(self, label: str, orders: Sequence[tuple[bool, bool]]) -> list[int]:
        """Find the reference labels that may have become `label`."""
        if orders and _SERIAL.fullmatch(label):
            label = (_SERIAL_ZERO + timedelta(days=int(label[:5]))).isoformat()
        found = {
            code
            for ours, theirs in orders
            for written in _days(label, theirs)
            for code, day in self._days[ours]
            if _same_day(day, written)
        }
        return sorted(found)


def _same_day(ours: Day, theirs: Day) -> bool:
    if ours[1] != theirs[1]:
        return False
    if ours[0] is None:
        return ours[2] == theirs[2]
    # A month is stored as its first day.
    return ours[0] == theirs[0] and (ours[2] or 1) == (theirs[2] or 1)


def _days(label: str, day_first: bool) -> list[Day]:
    """Read a label as a date. `10-14` is both 14 October and October 2014."""
    match = _PARTS.fullmatch(_MIDNIGHT.sub("", folded(label)))
    if not match:
        return []
    parts = [part for part in match.groups() if part]
    year = None
    if len(parts[0]) == 4 and parts[0].isdigit():
        year, day_first = int(parts.pop(0)) % 100, False
    elif len(parts) == 3:
        year = int(parts.pop()) % 100
    elif "." in label and not any(part.isalpha() for part in parts):
        return []
    if len(parts) == 1:
        return [(year, month, None)] if (month := _month(parts[0])) else []
    in_order = parts[::-1] if day_first else parts
    for first, second in (in_order, in_order[::-1]):
        if (month := _month(first)) and second.isdigit():
            return _with_month(year, month, int(second))
    return []


def _with_month(year: int | None, month: int, number: int) -> list[Day]:
    days: list[Day] = [(year, month, number)] if 1 <= number <= 31 else []
    if year is None and number > 12:
        days.append((number % 100, month, None))
    return days


def _month(part: str) -> int | None:
    if part.isdigit():
        return int(part) if 1 <= int(part) <= 12 else None
    return _MONTH_NUMBERS.get(part)

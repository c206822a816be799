"""The cells of a decoy that come from no real row. Each is written in the manner of a real cell of its column."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from auditor.engine.decoys.roles import WEB, Role
from auditor.watermark.marks.decoys.addresses import Spelled

_COUNTER = re.compile(r"(\D*)(\d{1,18})(\D*)")
_DENSE = 0.01  # of the numbers between the lowest id and the highest, those in use
_LEAST_SPAN, _TRIES = 5000, 100
_LEGAL_FORM = 0.02  # a last word that so many firms share


class Inventor:
    """For one column. `cells` are some of its own, and `highest` is its last id among the table's `rows`."""

    def __init__(self, cells: Sequence[str], highest: str, rows: int) -> None:
        self.cells, self._highest, self._rows = [cell for cell in cells if cell.strip()], highest, rows

    def example(self, seed: int) -> str:
        return self.cells[seed % len(self.cells)] if self.cells else ""

    def text(self, role: Role, spelled: Spelled, domain: str, seed: int) -> str:
        given, surname, like = spelled.given.title(), spelled.surname.title(), self.example(seed)
        if role is Role.MAIL:
            text = f"{spelled.joined()}@{domain}"
        elif role in (Role.HOST, Role.DOMAIN):
            host, found = f"{spelled.joined('-')}.{domain}" if role is Role.HOST else domain, WEB.fullmatch(like)
            text = found[1] + host + "/" * (found[3] == "/") if found else host
        elif role is Role.FIRM:
            text = f"{surname} {form}" if (form := like.rpartition(" ")[2]) in self._legal_forms else surname
        elif role is Role.PERSON:
            text = f"{surname}, {given}" if ", " in like else f"{given} {surname}"
        else:
            text = given if role is Role.GIVEN else surname
        return text.upper() if like.isupper() else text.lower() if like.islower() else text

    def ids(self, random: np.random.Generator) -> Iterator[str]:
        """Some to try in turn. One that is no counter takes each character from another id of its length."""
        for _ in range(_TRIES):
            if self._counter:
                before, numbers, width, after = self._counter
                yield f"{before}{numbers[int(random.integers(len(numbers)))]:0{width}d}{after}"
            else:
                length = len(self.example(int(random.integers(len(self.cells)))))
                alike = [cell for cell in self.cells if len(cell) == length]
                yield "".join(alike[int(random.integers(len(alike)))][place] for place in range(length))

    @cached_property
    def _counter(self) -> tuple[str, range, int, str] | None:
        """A gap in a dense counter was probably a real row's once, so decoys go well past its end."""
        every, top = [_COUNTER.fullmatch(cell) for cell in self.cells], _COUNTER.fullmatch(self._highest)
        digits = [found[2] for found in every if found and top and (found[1], found[3]) == (top[1], top[3])]
        if not top or len(digits) < len(every):
            return None
        low, high = min(map(int, digits)), int(top[2])
        start = high + 1 + (high - low) // 2
        numbers = range(start, start + max(high - low, _LEAST_SPAN))
        width = len(top[2]) if len(set(map(len, digits))) == 1 else 1
        return top[1], numbers if self._rows > _DENSE * (high - low) else range(low, high), width, top[3]

    @cached_property
    def _legal_forms(self) -> set[str]:
        last = Counter(name.rpartition(" ")[2] for name in set(self.cells) if " " in name)
        return {word for word, count in last.items() if count >= max(_LEGAL_FORM * last.total(), 2)}

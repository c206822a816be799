"""A sample of the reference with every column in it, the text and the numbers too."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from auditor.watermark.planning.rules.permissions import words_of
from auditor.watermark.reference import MOST_EDITABLE_NUMBERS, Floats, Ints
from auditor.watermark.tuples import ranks

_CODE = re.compile(r"\b(id|code|no|num|number|key|zip|year|date|time|lat(itude)?|lo?ng?|longitude)\b")


@dataclass(frozen=True, eq=False)
class CellPart:
    """Something that can be read off each cell of a column, such as its last word."""

    column: str
    words: str  # "the last word of"
    codes: Ints
    is_presence: bool = False  # it says only whether the cell is blank, which no mark of a number changes


@dataclass(frozen=True, eq=False)
class Profile:
    """Its rows are in random order, so the first of them are a sample too. Constant columns are left out."""

    codes: Mapping[str, Ints]  # equal cells have equal codes, from 0 up
    numbers: Mapping[str, Floats]  # of the columns that hold numbers; NaN in other cells
    times: Mapping[str, Floats] = field(default_factory=dict)  # of those that hold dates, in seconds since 1970
    parts: Sequence[CellPart] = ()
    fraction: float = 1.0  # of the table's rows
    constants: Mapping[str, Floats] = field(default_factory=dict)  # which only a declared rule may read

    @property
    def rows(self) -> int:
        return len(next(iter(self.codes.values()), ()))

    @cached_property
    def sizes(self) -> dict[str, int]:
        return {column: int(np.count_nonzero(np.bincount(codes))) for column, codes in self.codes.items()}

    def is_measure(self, column: str) -> bool:
        return column in self.numbers and self.sizes[column] > MOST_EDITABLE_NUMBERS

    def is_quantity(self, column: str) -> bool:
        """A measure, and not a code or a year, as far as its heading and its values show."""
        is_serial = self.sizes[column] == self.rows and np.ptp(self.numbers[column]) * self.fraction < 2 * self.rows
        is_code = _CODE.search(words_of(column)) or (is_serial and not self.is_fractional(column))
        return self.is_measure(column) and not is_code

    def is_fractional(self, column: str) -> bool:
        return column in self.numbers and bool((np.nan_to_num(self.numbers[column][:1000]) % 1 != 0).any())

    def take(self, rows: Ints | slice) -> "Profile":
        taken = Profile(
            {column: codes[rows] for column, codes in self.codes.items()},
            {column: numbers[rows] for column, numbers in self.numbers.items()},
            {column: times[rows] for column, times in self.times.items()},
            [replace(part, codes=part.codes[rows]) for part in self.parts],
        )
        return replace(taken, fraction=self.fraction * taken.rows / max(self.rows, 1))

    def without_repeats(self) -> "Profile":
        """A repeated row agrees with itself in every column, which is no sign of a rule."""
        return self.take(np.sort(ranks(list(self.codes.values()))[1]))


def chance_of_agreeing(codes: Ints) -> float:
    """For two different rows."""
    counts = np.bincount(codes).astype(np.float64)
    return float(counts @ (counts - 1)) / max(len(codes) * (len(codes) - 1), 1)

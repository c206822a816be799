"""The rows of a suspect that are linked: all of a small table, and of a large one a fixed part and those caught."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from auditor.watermark.keyed import Numbers
from auditor.watermark.reference import Flags, Floats, Ints, Rows, row_count

MOST_JOINED_ROWS = 400_000
# Strangers' rows that were caught by chance would pass for an overlap, were they more than this share of a sample.
_HARMLESS = 1e-3
_FEWEST_TO_STAND_OUT = 30


@dataclass(frozen=True, eq=False)
class Sample:
    """`codes` are by the reference's column. `values` are the other columns' cell values, by their own names."""

    codes: Rows
    values: Mapping[str, Numbers] = field(default_factory=dict)
    chances: Floats | None = None  # if the table was sifted: that a stranger's row is caught as surely as each, or 1
    left_out: int = 0  # rows of the table
    stands_out: bool = False  # far more rows were caught than chance explains
    outlines: Mapping[str, Numbers] = field(default_factory=dict)  # of masked columns, each with the bits that hold

    @property
    def rows(self) -> int:
        return row_count(self.codes) or max(map(len, self.values.values()), default=0)

    def take(self, rows: Ints | Flags | slice) -> "Sample":
        codes = {column: cells[rows].copy() for column, cells in self.codes.items()}
        values = {column: cells[rows].copy() for column, cells in self.values.items()}
        taken = replace(self, codes=codes, values=values, chances=None if self.chances is None else self.chances[rows])
        outlines = {column: cells[rows].copy() for column, cells in self.outlines.items()}
        return replace(taken, outlines=outlines, left_out=self.left_out + self.rows - taken.rows)

    def as_part(self, parts: int) -> "Sample":
        """All that it can give to a table of at least so many parts: its first rows, and as many that were caught."""
        most = _share(parts)
        if self.rows <= most:
            return self
        later = self._chances()[most:]
        surest = np.argsort(later, kind="stable")[: min(most, np.count_nonzero(later < 1))]
        return self.take(np.append(np.arange(most), most + np.sort(surest)))

    def settled(self, is_fixed: Flags) -> "Sample":
        """Beside its fixed part, it keeps the rows that were caught so surely that chance explains few of them."""
        levels, by_chance, stand_out = self._levels(~is_fixed)
        # Chance is judged by the stock's own rows, and strangers' are often caught less.
        beyond_chance = np.searchsorted(np.sort(self._chances()), levels, "right") - levels * is_fixed.sum()
        is_harmless = (np.minimum(by_chance, beyond_chance) <= _HARMLESS * is_fixed.sum()) & (levels < 1)
        level = levels[stand_out | is_harmless].max(initial=-1)
        kept = self if is_fixed.all() else self.take(is_fixed | (self._chances() <= level))
        anywhere = self._levels(np.ones(self.rows, dtype=bool))[2]
        return replace(kept, stands_out=bool(self.stands_out or stand_out.any() or anywhere.any()))

    def _levels(self, rows: Flags) -> tuple[Floats, Floats, Flags]:
        """Among these rows and those left out: each level of chance, what it would catch, and if far more are."""
        levels, counts = np.unique(self._chances()[rows], return_counts=True)
        by_chance = levels * (self.left_out + counts.sum())
        return levels, by_chance, np.cumsum(counts) >= 2 * by_chance + _FEWEST_TO_STAND_OUT

    @classmethod
    def join(cls, parts: Sequence["Sample"]) -> "Sample":
        """Parts of one table, on the columns that all of them have. A part with no rows has no say."""
        most = _share(len(parts))
        parts = [part.as_part(len(parts)) for part in parts if part.rows] or [cls({})]
        codes = [column for column in parts[0].codes if all(column in part.codes for part in parts)]
        values = [column for column in parts[0].values if all(column in part.values for part in parts)]
        masked = [column for column in values if all(column in part.outlines for part in parts)]
        joined = cls(
            {column: np.concatenate([part.codes[column] for part in parts]) for column in codes},
            {column: np.concatenate([part.values[column] for part in parts]) for column in values},
            left_out=sum(part.left_out for part in parts),
            stands_out=any(part.stands_out for part in parts),
            outlines={column: np.concatenate([part.outlines[column] for part in parts]) for column in masked},
        )
        if not joined.rows or all(part.chances is None for part in parts):
            return joined
        joined = replace(joined, chances=np.concatenate([part._chances() for part in parts]))
        return joined.settled(np.concatenate([np.arange(part.rows) < most for part in parts]))

    def _chances(self) -> Floats:
        return np.ones(self.rows) if self.chances is None else self.chances


def _share(parts: int) -> int:
    return max(MOST_JOINED_ROWS // max(parts, 1), 1)

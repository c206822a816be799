"""The rows of a suspect that are linked: all of a small table, and a fixed part of a large one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from auditor.watermark.keyed import Numbers
from auditor.watermark.reference import Flags, Ints, Rows, row_count

MOST_JOINED_ROWS = 400_000


@dataclass(frozen=True, eq=False)
class Sample:
    """`codes` are by the reference's column. `values` are the other columns' cell values, by their own names."""

    codes: Rows
    values: Mapping[str, Numbers] = field(default_factory=dict)

    @property
    def rows(self) -> int:
        return row_count(self.codes) or max(map(len, self.values.values()), default=0)

    def take(self, rows: Ints | Flags | slice) -> "Sample":
        codes = {column: cells[rows].copy() for column, cells in self.codes.items()}
        return Sample(codes, {column: cells[rows].copy() for column, cells in self.values.items()})

    def as_part(self, parts: int) -> "Sample":
        """The first rows: all that it can give to a table of at least so many parts."""
        most = max(MOST_JOINED_ROWS // parts, 1)
        return self if self.rows <= most else self.take(slice(most))

    @classmethod
    def join(cls, parts: Sequence["Sample"]) -> "Sample":
        """Parts of one table, on the columns that all of them have. A part with no rows has no say."""
        parts = [part.as_part(len(parts)) for part in parts if part.rows] or [cls({})]
        codes = [column for column in parts[0].codes if all(column in part.codes for part in parts)]
        values = [column for column in parts[0].values if all(column in part.values for part in parts)]
        return cls(
            {column: np.concatenate([part.codes[column] for part in parts]) for column in codes},
            {column: np.concatenate([part.values[column] for part in parts]) for column in values},
        )

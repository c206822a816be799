"""What marking does to some rows."""

from dataclasses import dataclass, field

import numpy as np

from auditor.watermark.reference import Codes, Flags, Ints, Rows, take_rows


@dataclass(frozen=True)
class Edit:
    """`cells` gives, for each column, the rows changed and their new codes. `moves` gives numbers the units to add."""

    cells: dict[str, tuple[Ints, Codes]]
    kept: Flags
    on_target: int  # picked rows that now hold their target
    moves: dict[str, tuple[Ints, Ints]] = field(default_factory=dict)

    @classmethod
    def none(cls, rows: int) -> "Edit":
        return cls({}, np.ones(rows, dtype=bool), 0)

    def apply(self, rows: Rows) -> dict[str, Codes]:
        edited = dict(rows)
        for column, (which, codes) in self.cells.items():
            edited[column] = rows[column].copy()
            edited[column][which] = codes
        return edited if self.kept.all() else take_rows(edited, self.kept)

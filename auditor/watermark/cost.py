"""What marking did to a table."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from auditor.watermark.edit import Edit
from auditor.watermark.reference import Ints, Reference, Rows

LARGE_LABEL = 100


@dataclass
class Cost:
    """Added up batch by batch. `width` is the number of the table's columns, categorical or not."""

    reference: Reference
    width: int
    rows_read: int = 0
    rows_withheld: int = 0
    rows_changed: int = 0
    rows_unknown: int = 0
    cells_changed: int = 0
    on_target: int = 0
    before: dict[str, Ints] = field(default_factory=dict)
    after: dict[str, Ints] = field(default_factory=dict)

    def add(self, rows: Rows, edit: Edit, planned: tuple[str, ...]) -> None:
        changed, unknown = np.zeros(len(edit.kept), dtype=bool), np.zeros(len(edit.kept), dtype=bool)
        withheld = np.flatnonzero(~edit.kept)
        for column, codes in rows.items():
            if column in planned:
                unknown |= codes < 0
            if column not in edit.cells and not len(withheld):
                continue
            before = self._counts(column, codes)
            after = before - self._counts(column, codes[withheld])
            if column in edit.cells:
                which, new = edit.cells[column]
                which, new = which[edit.kept[which]], new[edit.kept[which]]
                after += self._counts(column, new) - self._counts(column, codes[which])
                changed[which] = True
                self.cells_changed += len(which)
            self.before[column] = self.before.get(column, 0) + before
            self.after[column] = self.after.get(column, 0) + after
        for which, _ in edit.moves.values():
            changed[which[edit.kept[which]]] = True
            self.cells_changed += int(edit.kept[which].sum())
        self.rows_read += len(edit.kept)
        self.rows_withheld += len(withheld)
        self.rows_changed += int(changed.sum())
        self.rows_unknown += int(unknown.sum())
        self.on_target += edit.on_target

    @property
    def rows(self) -> int:
        return self.rows_read - self.rows_withheld

    def to_json(self, rows_added: int = 0) -> dict[str, Any]:
        shifts, growth = {}, 0.0
        for column, before in self.before.items():
            old, new = before / max(before.sum(), 1), self.after[column] / max(self.after[column].sum(), 1)
            shifts[column] = float(np.abs(new - old).sum() / 2)
            large = before >= LARGE_LABEL
            growth = max(growth, float((new[large] / old[large]).max(initial=1)) - 1)
        return {
            "rows": self.rows + rows_added,
            "rows_changed": self.rows_changed,
            "rows_withheld": self.rows_withheld,
            "rows_unknown": self.rows_unknown,
            "cells_changed": self.cells_changed,
            "cells_changed_share": self.cells_changed / max(self.rows * self.width, 1),
            "realised_share": self.on_target / max(self.rows_read, 1),
            "marginal_shift": {column: shifts.get(column, 0.0) for column in self.reference.columns},
            "largest_label_growth": growth,
        }

    def _counts(self, column: str, codes: Any) -> Ints:
        return np.bincount(codes + 1, minlength=len(self.reference.labels[column]) + 1)

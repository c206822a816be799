"""The part of a stock that one buyer gets, and the edits that this rules out."""

from dataclasses import dataclass

import numpy as np

from auditor.watermark.edit import Edit
from auditor.watermark.reference import Flags
from auditor.watermark.stock import Stock


@dataclass(frozen=True, eq=False)
class Selection:
    """None stands for all. The tests know nothing of a selection: a lost edit costs power, and cannot name anyone."""

    rows: Flags | None = None
    columns: frozenset[str] | None = None
    keep: frozenset[str] = frozenset()
    asked: frozenset[str] = frozenset()  # the columns whose cells chose the rows

    def shows(self, column: str) -> bool:
        return self.columns is None or column in self.columns

    def forbids(self, stock: Stock, edit: Edit) -> Flags:
        """The edited rows that would change a kept column, or bring in a label that the buyer's rows lack."""
        forbidden = np.zeros(len(edit.kept), dtype=bool)
        for column, (which, codes) in edit.cells.items():
            if column in self.keep:
                forbidden[which] = True
            elif self.shows(column):
                forbidden[which[stock.counts(column, self.rows)[codes] == 0]] = True
        return forbidden


EVERYTHING = Selection()

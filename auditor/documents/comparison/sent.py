"""Rows as one delivery gave them: from its stock, and from its own list of changes."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from auditor.engine.edits import unpacked
from auditor.records.sales import Delivery
from auditor.records.vault import Records
from auditor.tables.match.forms import name_key
from auditor.watermark.linkage import Linkage
from auditor.watermark.stock import Column, Stock, widened

UNKNOWN = "?"


@dataclass(frozen=True, eq=False)
class Sent:
    stock: Stock
    edits: Mapping[int, Mapping[str, tuple[str, str]]]  # by row and column: the true value, and the one sent

    @classmethod
    def of(cls, records: Records, delivery: Delivery, stock: Stock, rows: Collection[int]) -> "Sent":
        listed, edits = (
            records.edit_lists.first(delivery_id=delivery.id),
            defaultdict[int, dict[str, tuple[str, str]]](dict),
        )
        for number, _, column, old, new in unpacked(records.edit_lists.blob(listed)) if listed else ():
            if number - 1 in rows:
                edits[number - 1][name_key(column)] = old, new
        return cls(stock, dict(edits))

    def edit(self, row: int, column: str) -> tuple[str, str] | None:
        return self.edits.get(row, {}).get(name_key(column))

    def text(self, row: int, column: str) -> str:
        edit = self.edit(row, column)
        return edit[1] if edit else _text(self.stock.columns[column], row, self.stock.labels.get(column))


def as_read(linkage: Linkage, link: int, column: str) -> str:
    labels = linkage.sources.labels.get(column) if column in linkage.weights else None
    return _text(linkage.cells[column], int(linkage.row[link]), labels)


def _text(cells: Column, row: int, labels: tuple[str, ...] | None) -> str:
    """A stock knows only the reference's labels, and numbers."""
    if labels is not None:
        return labels[cells[row]] if cells[row] >= 0 else UNKNOWN
    number = float(widened(cells[row : row + 1]).view(np.float64)[0])
    return UNKNOWN if np.isnan(number) else f"{number:.15g}" if number.is_integer() else f"{number:.12g}"

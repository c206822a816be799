"""Which differences between two rows are a stock row's variant. The biases say so, and no key does."""

from collections.abc import Sequence

import numpy as np

from auditor.watermark.linking.edits import IMPOSSIBLE
from auditor.watermark.linking.index import Pairs
from auditor.watermark.linking.shared import Shared
from auditor.watermark.marks.variants.choice import PART
from auditor.watermark.model import Model
from auditor.watermark.reference import Flags, Ints
from auditor.watermark.stock import Stock


class Varied:
    def __init__(self, model: Model, stock: Stock, columns: Sequence[Shared]) -> None:
        self._model, self._stock, self._variants = model, stock, model.plan.variants
        self._names = self._variants.columns if self._variants else ()
        self._shown = [column for column in columns if column.name in self._names]
        self.edited = [{column.name} for column in self._shown]

    def costs(self, pairs: Pairs) -> list[Ints]:
        """For each of `edited`. A row's own variant is as likely as its label."""
        costs = []
        for column in self._shown:
            asked = np.flatnonzero(column.differs(*pairs))
            places, labels = self._offered(pairs[1][asked])
            is_variant = (places == self._names.index(column.name)) & (labels == column.theirs[pairs[0][asked]])
            costs.append(np.full(len(pairs[0]), IMPOSSIBLE))
            costs[-1][asked[is_variant]] = 0
        return costs

    def has_variant(self, rows: Ints) -> Flags:
        if not self._shown:
            return np.zeros(len(rows), dtype=bool)
        return np.isin(self._offered(rows)[0], [self._names.index(column.name) for column in self._shown])

    def _offered(self, rows: Ints) -> tuple[Ints, np.ndarray]:
        assert self._variants
        stock = self._stock
        offered = self._variants.offered(self._model.bias(PART), stock.identities, stock.columns, rows, stock.guard)
        return offered.column, offered.label

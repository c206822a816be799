"""Marking rows for one key, with every kind of mark in turn."""

import numpy as np

from auditor.watermark import growth
from auditor.watermark.edit import Edit
from auditor.watermark.guard import Guard
from auditor.watermark.marks import MARKS
from auditor.watermark.model import Model
from auditor.watermark.picks import Picks, drawn_picks, pick_numbers, picks_of
from auditor.watermark.reference import Codes, Flags, Rows, row_count
from auditor.watermark.stock import Stock


class Inserter:
    def __init__(self, model: Model, guard: Guard, secret: bytes, p_w: float) -> None:
        model.plan.check_strength(p_w)
        self._model, self._secret, self._p_w = model, secret, p_w
        self._editors = [mark.editor(model, guard, secret, p_w) for mark in MARKS]

    def picks(self, stock: Stock, dealt: Flags | None = None, random: np.random.Generator | None = None) -> Picks:
        """A function of the key and the stock, unless `random` draws them. `dealt` says which rows the buyer gets."""
        plan, layers = self._model.plan, len(self._model.grids)
        numbers = pick_numbers(self._secret, stock.identities)
        picks = self.drawn(stock.rows, random) if random else picks_of(numbers, layers, plan.layer_strength(self._p_w))
        if dealt is not None:
            picks[~dealt] = layers
        if plan.is_planned:
            picked = np.flatnonzero(picks < layers)
            # By their numbers, so that the same rows give way in any order and in the next edition.
            picked = picked[np.argsort(numbers[picked])]
            rows = stock.codes(picked)
            edit = self.edit(rows, picks[picked])
            counts = {column: stock.counts(column, dealt) for column in edit.cells}
            picks[picked[growth.surplus(rows, edit, counts, self._p_w)]] = layers
        return picks

    def copy(self, stock: Stock) -> dict[str, Codes]:
        rows = stock.codes(slice(None))
        return self.edit(rows, self.picks(stock)).apply(rows)

    def drawn(self, rows: int, random: np.random.Generator) -> Picks:
        return drawn_picks(rows, len(self._model.grids), self._p_w, random)

    def edit(self, rows: Rows, picks: Picks) -> Edit:
        edit = Edit.none(len(picks))
        for editor in self._editors:
            edit = editor(rows, picks, edit)
        return edit

    def mark(self, rows: Rows, random: np.random.Generator) -> dict[str, Codes]:
        return self.edit(rows, self.drawn(row_count(rows), random)).apply(rows)

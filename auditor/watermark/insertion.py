"""Marking rows for one key, with every kind of mark in turn."""

import numpy as np

from auditor.watermark import growth
from auditor.watermark.edit import Edit
from auditor.watermark.guard import Guard
from auditor.watermark.marks import MARKS
from auditor.watermark.model import Model
from auditor.watermark.picks import Picks, drawn_picks, pick_numbers, picks_of
from auditor.watermark.reference import Codes, Rows, row_count
from auditor.watermark.selection import EVERYTHING, Selection
from auditor.watermark.stock import Stock


class Inserter:
    def __init__(self, model: Model, guard: Guard, secret: bytes, p_w: float) -> None:
        model.plan.check_strength(p_w)
        self._model, self._secret, self._p_w = model, secret, p_w
        self._editors = [mark.editor(model, guard, secret, p_w) for mark in MARKS]

    def picks(
        self, stock: Stock, selection: Selection = EVERYTHING, random: np.random.Generator | None = None
    ) -> Picks:
        """A function of the key and the stock, unless `random` draws them."""
        plan, layers = self._model.plan, len(self._model.grids)
        numbers = pick_numbers(self._secret, stock.identities)
        picks = self.drawn(stock.rows, random) if random else picks_of(numbers, layers, plan.layer_strength(self._p_w))
        if selection.rows is not None:
            picks[~selection.rows] = layers
        picked = np.flatnonzero(picks < layers)
        # By their numbers, so that the same rows give way in any order and in the next edition.
        picked = picked[np.argsort(numbers[picked])]
        rows = stock.codes(picked)
        picks[picked[selection.forbids(stock, self.edit(rows, picks[picked]))]] = layers
        if plan.is_planned:
            edit = self.edit(rows, picks[picked])
            counts = {column: stock.counts(column, selection.rows) for column in edit.cells}
            picks[picked[growth.surplus(rows, edit, counts, self._p_w)]] = layers
        return picks

    def copy(self, stock: Stock, selection: Selection = EVERYTHING, picks: Picks | None = None) -> dict[str, Codes]:
        """`picks` saves working them out again."""
        picks = self.picks(stock, selection) if picks is None else picks
        which = slice(None) if selection.rows is None else selection.rows
        rows = stock.codes(which)
        edited = self.edit(rows, picks[which]).apply(rows)
        return {column: codes for column, codes in edited.items() if selection.shows(column)}

    def drawn(self, rows: int, random: np.random.Generator) -> Picks:
        return drawn_picks(rows, len(self._model.grids), self._p_w, random)

    def edit(self, rows: Rows, picks: Picks) -> Edit:
        edit = Edit.none(len(picks))
        for editor in self._editors:
            edit = editor(rows, picks, edit)
        return edit

    def mark(self, rows: Rows, random: np.random.Generator) -> dict[str, Codes]:
        return self.edit(rows, self.drawn(row_count(rows), random)).apply(rows)

"""Marking rows for one key, with every kind of mark in turn."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from auditor.watermark.edit import Edit
from auditor.watermark.guard import Guard
from auditor.watermark.keyed import Numbers
from auditor.watermark.linking import Sample
from auditor.watermark.marks import all_marks
from auditor.watermark.marks.base import Batch, Copy
from auditor.watermark.marks.layers import growth
from auditor.watermark.marks.layers.targets import Targets
from auditor.watermark.marks.rows.picks import Picks, drawn_picks, pick_numbers, picks_of
from auditor.watermark.marks.steps.clashes import clashing
from auditor.watermark.marks.steps.moves import moved_values
from auditor.watermark.model import Model
from auditor.watermark.reference import Codes, Ints, Rows, row_count
from auditor.watermark.rules.breaking import breaking
from auditor.watermark.selection import EVERYTHING, Selection
from auditor.watermark.stock import Stock


class Inserter:
    def __init__(self, model: Model, guard: Guard, secret: bytes, p_w: float) -> None:
        model.plan.check_strength(p_w, model.order is not None)
        self._model, self._secret, self._p_w, self._labels = model, secret, p_w, guard.labels
        self._copy = Copy(model, guard, secret, p_w)
        self._targets = Targets(model, guard, secret)
        self._without_stock = _in_turn(self._copy)

    def picks(
        self, stock: Stock, selection: Selection = EVERYTHING, random: np.random.Generator | None = None
    ) -> Picks:
        """A function of the key and the stock, unless `random` draws them."""
        plan, layers = self._model.plan, len(self._model.grids)
        numbers = pick_numbers(self._secret, stock.identities)
        picks = self._drawn(stock, random) if random else self._accepted(stock, numbers)
        if selection.rows is not None:
            picks[~selection.rows] = layers
        picked = np.flatnonzero(picks < layers)
        # By their numbers, so that the same rows give way in any order and in the next edition.
        picked = picked[np.argsort(numbers[picked])]
        rows = stock.codes(picked)
        edit = self.edit(rows, picks[picked])
        unfit = clashing(plan, stock, picked, edit) | breaking(plan, stock, picked, edit)
        picks[picked[selection.forbids(stock, edit) | unfit]] = layers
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
        edited = self.editor(stock, selection)(rows, picks[which], np.arange(stock.rows)[which]).apply(rows)
        return {column: codes for column, codes in edited.items() if selection.shows(column)}

    def sample(self, stock: Stock) -> Sample:
        """For experiments: a whole copy with its numbers. No row is withheld, so copies can be compared."""
        rows, which = stock.codes(slice(None)), np.arange(stock.rows)
        edit = replace(self.editor(stock)(rows, self.picks(stock), which), kept=np.ones(stock.rows, dtype=bool))
        return Sample(edit.apply(rows), moved_values(self._model.plan, stock, which, edit))

    def editor(self, stock: Stock, selection: Selection = EVERYTHING) -> Callable[[Rows, Picks, Ints], Edit]:
        """Like `edit`, for rows whose places in the stock are given too. That adds the marks which need them."""
        return _in_turn(replace(self._copy, stock=stock, selection=selection))

    def _drawn(self, stock: Stock, random: np.random.Generator) -> Picks:
        if self._model.plan.boosts:
            return self._accepted(stock, random.integers(2**64, size=stock.rows, dtype=np.uint64))
        return drawn_picks(stock.rows, len(self._model.grids), self._p_w, random)

    def _accepted(self, stock: Stock, numbers: Numbers) -> Picks:
        layers = len(self._model.grids)
        picks = picks_of(numbers, layers, self._model.plan.pick_chance(self._p_w))
        picked = np.flatnonzero(picks < layers)
        picks[picked[self._targets.refusing(stock, picked, picks[picked], numbers[picked])]] = layers
        return picks

    def edit(self, rows: Rows, picks: Picks) -> Edit:
        return self._without_stock(rows, picks, np.zeros(0, np.int64))

    def mark(self, rows: Rows, random: np.random.Generator) -> dict[str, Codes]:
        """For experiments on labels alone, with picks drawn at random."""
        labels = {column: self._labels[column] for column in rows}
        stock = Stock(np.arange(row_count(rows), dtype=np.uint64), rows, labels, ())
        return self.edit(rows, self._drawn(stock, random)).apply(rows)


def _in_turn(copy: Copy) -> Callable[[Rows, Picks, Ints], Edit]:
    editors = [editor for mark in all_marks() if (editor := mark.editor(copy))]

    def edit(rows: Rows, picks: Picks, in_stock: Ints) -> Edit:
        batch, result = Batch(rows, picks, in_stock), Edit.none(len(picks))
        for editor in editors:
            result = editor(batch, result)
        return result

    return edit

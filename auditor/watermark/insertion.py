"""Marking rows for one key, with every kind of mark in turn."""

import numpy as np

from auditor.watermark.edit import Edit
from auditor.watermark.guard import Guard
from auditor.watermark.marks import MARKS
from auditor.watermark.model import Model
from auditor.watermark.picks import Picks, drawn_picks
from auditor.watermark.reference import Codes, Rows, row_count


class Inserter:
    def __init__(self, model: Model, guard: Guard, secret: bytes, p_w: float) -> None:
        model.plan.check_strength(p_w)
        self._model, self._p_w = model, p_w
        self._editors = [mark.editor(model, guard, secret, p_w) for mark in MARKS]

    def drawn(self, rows: int, random: np.random.Generator) -> Picks:
        return drawn_picks(rows, len(self._model.grids), self._p_w, random)

    def edit(self, rows: Rows, picks: Picks) -> Edit:
        edit = Edit.none(len(picks))
        for editor in self._editors:
            edit = editor(rows, picks, edit)
        return edit

    def mark(self, rows: Rows, random: np.random.Generator) -> dict[str, Codes]:
        return self.edit(rows, self.drawn(row_count(rows), random)).apply(rows)

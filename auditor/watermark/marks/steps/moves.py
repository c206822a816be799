"""Moving a copy's numbers."""

from dataclasses import replace

import numpy as np

from auditor.watermark.edit import Edit
from auditor.watermark.keyed import Numbers
from auditor.watermark.marks import biases
from auditor.watermark.marks.base import Batch, Copy, Editor
from auditor.watermark.marks.steps.tolerance import part_of, step_bars
from auditor.watermark.plan import Plan
from auditor.watermark.reference import Ints
from auditor.watermark.stock import Stock, widened


def step_editor(copy: Copy) -> Editor | None:
    model, stock, fixed = copy.model, copy.stock, copy.selection.keep | copy.selection.asked
    if stock is None:
        return None
    moving = [
        (part_of(i), tolerance)
        for i, tolerance in enumerate(model.plan.tolerances)
        if tolerance.column in stock.columns and tolerance.column not in fixed
    ]

    def move(batch: Batch, edit: Edit) -> Edit:
        moves, identities = {}, stock.identities[batch.in_stock]
        for part, tolerance in moving:
            ladder = tolerance.ladder(widened(stock.columns[tolerance.column][batch.in_stock]))
            bars = step_bars(model.bias(part), identities, ladder.count)
            units = (biases.draws(copy.secret, part, identities, bars) - ladder.count) * ladder.size
            moves[tolerance.column] = np.flatnonzero(units), units[units != 0]
        return replace(edit, moves=moves)

    return move if moving else None


def moved_values(plan: Plan, stock: Stock, which: Ints, edit: Edit) -> dict[str, Numbers]:
    """The cell values of the columns that are not categorical, as a copy of these rows would hold them."""
    values = {column: widened(cells[which]) for column, cells in stock.columns.items() if column not in stock.labels}
    for tolerance in (tolerance for tolerance in plan.tolerances if tolerance.column in edit.moves):
        rows, units = edit.moves[tolerance.column]
        values[tolerance.column].view(np.float64)[rows] += units * float(tolerance.unit)
    return values

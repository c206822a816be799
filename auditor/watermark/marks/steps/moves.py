"""Moving a copy's numbers."""

from dataclasses import replace

import numpy as np

from auditor.watermark.edit import Edit
from auditor.watermark.keyed import Numbers
from auditor.watermark.marks import biases
from auditor.watermark.marks.base import Batch, Copy, Editor
from auditor.watermark.marks.steps.room import ladder_of
from auditor.watermark.marks.steps.tolerance import MOST_UNITS, part_of, step_bars
from auditor.watermark.plan import Plan
from auditor.watermark.reference import Ints
from auditor.watermark.rules.breaking import breaking, cells_of, edited
from auditor.watermark.rules.cells import Cells
from auditor.watermark.rules.expression import evaluate
from auditor.watermark.rules.kinds import Formula
from auditor.watermark.stock import Stock, widened

_ROUNDING = 0.501  # units


def step_editor(copy: Copy) -> Editor | None:
    model, stock, selection = copy.model, copy.stock, copy.selection
    if stock is None:
        return None
    # The test will know only the columns that the buyer got, and must find the same steps.
    plan, shown = model.plan, stock.extract(None, selection.columns)
    formulas = [formula for formula in plan.recomputed if set(formula.columns) <= stock.columns.keys()]
    fixed = set(selection.keep | selection.asked)
    for formula in reversed(formulas):
        fixed |= set(formula.sources if formula.target in fixed else ())
    moving = [
        (part_of(i), tolerance)
        for i, tolerance in enumerate(plan.tolerances)
        if tolerance.column in shown.columns and tolerance.column not in fixed
    ]

    def move(batch: Batch, edit: Edit) -> Edit:
        which, moves = batch.in_stock, {}
        identities = stock.identities[which]
        for part, tolerance in moving:
            ladder = ladder_of(plan, tolerance, shown, which)
            bars = step_bars(model.bias(part), identities, ladder.count)
            units = (biases.draws(copy.secret, part, identities, bars) - ladder.count) * ladder.size
            moves[tolerance.column] = np.flatnonzero(units), units[units != 0]
        for formula in formulas:
            before = cells_of(stock, which, formula.columns)
            units = _following(formula, before, edited(plan, before, replace(Edit.none(len(which)), moves=moves)))
            moves[formula.target] = np.flatnonzero(units), units[units != 0]
        stays = breaking(plan, stock, which, replace(edit, moves=moves))
        return replace(edit, moves={c: (rows[~stays[rows]], units[~stays[rows]]) for c, (rows, units) in moves.items()})

    return move if moving else None


def _following(formula: Formula, before: Cells, after: Cells) -> Ints:
    """The units to add to the target. If it missed its formula by more than rounding, it misses it by as much."""
    unit = float(formula.unit or 1)
    old, new = (evaluate(formula.expression, cells.numbers) / unit for cells in (before, after))
    held = before.numbers(formula.target) / unit
    shift = np.where(np.abs(held - old) <= _ROUNDING, new - held, new - old)
    units: Ints = np.rint(np.nan_to_num(shift * (new != old)).clip(-MOST_UNITS, MOST_UNITS)).astype(np.int64)
    return units


def moved_values(plan: Plan, stock: Stock, which: Ints, edit: Edit) -> dict[str, Numbers]:
    """The cell values of the columns that are not categorical, as a copy of these rows would hold them."""
    cells = edited(plan, cells_of(stock, which, [c for c in stock.columns if c not in stock.labels]), edit)
    return {column: widened(values) for column, values in cells.columns.items()}

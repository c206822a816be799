"""Edits that would give a row a label which never goes with its number. The guard sees only categorical columns."""

import numpy as np

from auditor.watermark.edit import Edit
from auditor.watermark.plan import Plan
from auditor.watermark.reference import Flags, Ints
from auditor.watermark.stock import Stock, widened


def clashing(plan: Plan, stock: Stock, which: Ints, edit: Edit) -> Flags:
    """`edit` is of the stock's rows `which`. A number moves only among values that clash alike."""
    clashes = np.zeros(len(which), dtype=bool)
    for tolerance in (tolerance for tolerance in plan.tolerances if tolerance.column in stock.columns):
        for column, code, units in tolerance.clashes:
            if column in edit.cells and column in stock.guard.moving(plan.guarded):
                rows = edit.cells[column][0][edit.cells[column][1] == code]
                held = tolerance.in_units(widened(stock.columns[tolerance.column][which[rows]]))
                clashes[rows[np.isin(held, units)]] = True
    return clashes

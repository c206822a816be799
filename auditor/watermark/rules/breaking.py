"""Which rows an edit would bring to break a rule."""

from collections.abc import Collection, Sequence

import numpy as np

from auditor.watermark.edit import Edit
from auditor.watermark.plan import Plan
from auditor.watermark.reference import Flags, Ints
from auditor.watermark.rules.cells import Cells
from auditor.watermark.rules.kinds import TableRule
from auditor.watermark.stock import Stock, widened


def breaking(plan: Plan, stock: Stock, which: Ints, edit: Edit) -> Flags:
    """`edit` is of the stock's rows `which`. Waived rules have no say, and --edit counts as a rule."""
    broken = np.zeros(len(which), dtype=bool)
    for column in edit.cells.keys() - set(plan.edit or edit.cells):
        broken[edit.cells[column][0]] = True
    rules = [rule for rule in concerning(plan.rules or (), {*edit.cells, *edit.moves}) if not rule.waived]
    if rules:
        before = cells_of(stock, which, {column for rule in rules for column in rule.columns})
        after = edited(plan, before, edit)
        for rule in rules:
            broken |= rule.breaks(before, after)
    return broken


def concerning(rules: Sequence[TableRule], columns: Collection[str]) -> list[TableRule]:
    return [rule for rule in rules if any(column in columns for column in rule.columns)]


def cells_of(stock: Stock, which: Ints | slice, columns: Collection[str]) -> Cells:
    """Of those columns that the stock has."""
    return Cells({column: stock.columns[column][which] for column in columns if column in stock.columns}, stock.labels)


def edited(plan: Plan, cells: Cells, edit: Edit) -> Cells:
    columns = dict(cells.columns)
    for column in edit.cells.keys() & columns.keys():
        rows, codes = edit.cells[column]
        columns[column] = columns[column].copy()
        columns[column][rows] = codes
    for column in edit.moves.keys() & columns.keys():
        rows, units = edit.moves[column]
        columns[column] = widened(columns[column]).copy()
        columns[column].view(np.float64)[rows] += units * float(plan.units[column])
    return Cells(columns, cells.labels)

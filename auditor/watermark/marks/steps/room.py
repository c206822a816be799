"""How far a number may move before it would meet a neighbour in an order, as a day's open would meet its high."""

import numpy as np

from auditor.watermark.marks.steps.tolerance import Ladder, Tolerance
from auditor.watermark.plan import Plan
from auditor.watermark.reference import Ints
from auditor.watermark.rules.breaking import cells_of
from auditor.watermark.rules.kinds import Order
from auditor.watermark.stock import Stock, widened

_BLUR = 2.0**-38  # of a number, which a stock's rounding may take from a gap


def ladder_of(plan: Plan, tolerance: Tolerance, stock: Stock, which: Ints) -> Ladder:
    """Shorter steps, rather than dropped ones, keep the mark whole and every mean where it was."""
    column, room = tolerance.column, np.full(len(which), np.inf)
    for rule in plan.rules or ():
        if isinstance(rule, Order) and rule.narrows and column in rule.columns and {*rule.columns} <= {*stock.columns}:
            low, high = map(cells_of(stock, which, rule.columns).numbers, rule.columns)
            # Two numbers that both move have half the gap each.
            sharers = sum(each in plan.moved for each in rule.columns)
            gap, blur = (np.abs(size) / float(tolerance.unit) / sharers for size in (high - low, _BLUR * high))
            room = np.fmin(room, np.floor(gap - blur if rule.strict else gap + blur))
    return tolerance.ladder(widened(stock.columns[column][which]), room)

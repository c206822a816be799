"""How many neighbouring rows of a shuffled copy name its buyer."""

import math
from collections.abc import Collection

import numpy as np

from auditor.watermark.linking.index import ORDER_CROWD
from auditor.watermark.linking.shared import COUNTED_ROWS, row_keys
from auditor.watermark.marks.order.proof import habits, rates
from auditor.watermark.reference import Ints
from auditor.watermark.stock import Stock

_TRIALS, _MOST_ROWS = 400, 200
_LOST_IN_A_STEP = 0.3  # nats: to doubt in the link, and to a rate that is only near the true one
_FOR_A_BREAK = -2.0  # nats, where the rows pass into another group of the sort


def order_reach(
    stock: Stock, sort: Collection[str], log10_needed: float, columns: Collection[str] | None = None
) -> int | None:
    """The fewest that pass 95 times in 100, with these columns. None if a few hundred would not.

    A step is worth the log of the rows that are shuffled together, less that of the rows which look the same.
    """
    shown = [column for column in stock.columns if columns is None or column in columns]
    if not shown or stock.rows < 2:
        return None
    random, rows = np.random.default_rng(0), min(stock.rows, _MOST_ROWS)
    groups, equals = _equals(stock, [c for c in sort if c in stock.columns]), _equals(stock, shown)
    drawn = random.integers(len(equals), size=(_TRIALS, rows))
    group, alike = groups[drawn[:, :1]], equals[drawn]
    steps = np.log(group / alike) - random.exponential(size=drawn.shape) - _LOST_IN_A_STEP
    steps = np.where(alike > ORDER_CROWD, 0, np.maximum(steps, _FOR_A_BREAK))
    steps[random.random(drawn.shape) * group < 1] = _FOR_A_BREAK
    steps[:, 0] = -np.log(alike[:, 0] * 4 * len(rates(stock.rows)) * len(habits(rows)))
    passing = np.mean(np.cumsum(steps, axis=1) >= -log10_needed * math.log(10), axis=0) >= 0.95
    return int(passing.argmax()) + 1 if passing.any() else None


def _equals(stock: Stock, columns: list[str]) -> Ints:
    """For evenly spaced rows, about how many of the stock's rows hold the same in these columns."""
    stride = -(-stock.rows // COUNTED_ROWS)
    if not columns:
        return np.full(len(stock.identities[::stride]), stock.rows)
    keys = row_keys(columns, [stock.columns[column][::stride] for column in columns])
    _, places, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return (counts[places] - 1) * stride + 1

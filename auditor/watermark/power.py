"""Would an intact mark be found? Judged with seeded throwaway keys, on counts rather than rows."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from auditor.watermark.marks import all_marks, counted_marks, linked_marks
from auditor.watermark.marks.base import Leak
from auditor.watermark.marks.rows.reach import rounded_up
from auditor.watermark.model import Model
from auditor.watermark.reference import Reference, take_rows
from auditor.watermark.selection import EVERYTHING, Selection
from auditor.watermark.stock import Stock
from auditor.watermark.summary import Summary

DEFAULT_ALPHA = 1e-6
PLANNED_BUYERS = 1000


def would_find(model: Model, summary: Summary, p_w: float, log10_needed: float, share: float = 1.0) -> bool:
    """Whether a mark of strength p_w, in a table of this shape, passes at least 95 times in 100.

    `share` is the part of the rows that are no repeats.
    """
    # The last marks are the quickest to judge.
    return any(
        mark.would_find(model, summary.counts_of(mark), p_w, log10_needed, share) for mark in counted_marks()[::-1]
    )


def linked_reach(
    model: Model,
    stock: Stock,
    p_w: float,
    log10_needed: float,
    columns: Collection[str] | None = None,
    selection: Selection = EVERYTHING,
) -> int | None:
    """The fewest rows of the stock, with these `columns`, that some mark traces once they are linked."""
    leak = Leak(model, stock, p_w, log10_needed, stock.columns if columns is None else columns, selection)
    return min(filter(None, (mark.reach(leak) for mark in linked_marks())), default=None)


def tests_per_key(model: Model, p_w: float) -> int:
    return sum(mark.most_tests(model, p_w) for mark in all_marks())


def planned_level(model: Model, p_w: float) -> float:
    """The log10 p that one test must reach among 1,000 buyers."""
    return math.log10(DEFAULT_ALPHA / PLANNED_BUYERS / tests_per_key(model, p_w))


def order_level(model: Model, p_w: float) -> float:
    """The same if copies are shuffled, which is one more test."""
    return planned_level(replace(model, later_order=()), p_w)


def traces(reference: Reference, model: Model, p_w: float, rows: int) -> bool:
    """Whether `rows` random rows of a copy name its buyer among 1,000, by their counts alone."""
    sample = np.random.default_rng(model.plan.seed).permutation(reference.rows)[:rows]
    summary = Summary.of(model, take_rows(reference.codes, sample))
    needed = planned_level(model, p_w)
    # Samples differ in their distinct values, so this one must have some to spare.
    spare = 0.03 * needed if model.plan.groups else 0.0
    return would_find(model, summary, p_w, needed + spare, rows / len(sample))


def smallest_leak(reference: Reference, model: Model, p_w: float) -> int | None:
    """The fewest rows that trace, to within a tenth; None if ten times the reference would not."""
    low, high = 10, reference.rows
    if not reference.columns:
        return None
    if not traces(reference, model, p_w, high):
        low, high = high, 10 * high
        if not traces(reference, model, p_w, high):
            return None
    while high > 1.1 * low + 1:
        middle = round(math.sqrt(low * high))
        low, high = (low, middle) if traces(reference, model, p_w, middle) else (middle, high)
    return rounded_up(high)


def least_strength(reference: Reference, model: Model, rows: int, strengths: Sequence[float]) -> float | None:
    """The first of the rising `strengths` at which `rows` rows trace."""
    low, high = 0, len(strengths)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if traces(reference, model, strengths[middle], rows) else (middle + 1, high)
    return strengths[low] if low < len(strengths) else None

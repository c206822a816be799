"""Would an intact mark be found? Judged with seeded throwaway keys, on counts rather than rows."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from auditor.watermark import withholding
from auditor.watermark.bound import Bound, layer_subsets
from auditor.watermark.grid import Grid
from auditor.watermark.model import Model
from auditor.watermark.reference import Floats, Reference, take_rows
from auditor.watermark.summary import Summary
from auditor.watermark.weights import weigh_candidates

TRIALS = 100
MOST_MISSES = 5
DEFAULT_ALPHA = 1e-6
PLANNED_BUYERS = 1000
# A few trials settle it when their mean clears the threshold by this many of their standard deviations.
_QUICK_TRIALS = 10
_CLEAR_MARGIN = 4.0
_MOST_GAINED_BY_EXACT = 2.0


def would_find(model: Model, summary: Summary, p_w: float, log10_needed: float, share: float = 1.0) -> bool:
    """Whether a mark of strength p_w, in a table of this shape, passes at least 95 times in 100.

    `share` is the part of the rows that are no repeats.
    """
    if withholding_evidence(model, summary) <= log10_needed:
        return True
    at_x = {i: counts.at_x * np.float64(share) for i, counts in enumerate(summary.layers) if counts is not None}
    if p_w == 0 or not at_x:
        return False
    random = np.random.default_rng(model.plan.seed)
    results: list[float] = []
    while len(results) < TRIALS:
        results.append(_trial(model.grids, at_x, model.plan.layer_strength(p_w), log10_needed, random))
        if sum(result > log10_needed for result in results) > MOST_MISSES:
            return False
        if len(results) == _QUICK_TRIALS and np.mean(results) + _CLEAR_MARGIN * np.std(results) < log10_needed:
            break
    return True


def withholding_evidence(model: Model, summary: Summary) -> float:
    """log10 p if the key barred none of the table's values, as in an intact copy."""
    values = sum(len(group) for group in summary.groups if group is not None)
    return values * math.log10(1 - model.plan.bar / 2**64)


def tests_per_key(model: Model, p_w: float) -> int:
    layers = layer_subsets(range(len(model.grids))) if p_w > 0 else []
    return len(layers) + len(withholding.group_subsets(range(len(model.plan.groups))))


def traces(reference: Reference, model: Model, p_w: float, rows: int) -> bool:
    """Whether `rows` random rows of a copy name its buyer among 1,000."""
    sample = np.random.default_rng(model.plan.seed).permutation(reference.rows)[:rows]
    summary = Summary.of(model, take_rows(reference.codes, sample))
    needed = math.log10(DEFAULT_ALPHA / PLANNED_BUYERS / tests_per_key(model, p_w))
    # Samples differ in their distinct values, so this one must have some to spare.
    spare = 0.03 * needed if model.plan.groups else 0.0
    return would_find(model, summary, p_w, needed + spare, rows / len(sample))


def smallest_leak(reference: Reference, model: Model, p_w: float) -> int | None:
    """The fewest rows that trace, to within a tenth; None if ten times the reference would not."""
    low, high = 10, reference.rows
    if not traces(reference, model, p_w, high):
        low, high = high, 10 * high
        if not traces(reference, model, p_w, high):
            return None
    while high > 1.1 * low + 1:
        middle = round(math.sqrt(low * high))
        low, high = (low, middle) if traces(reference, model, p_w, middle) else (middle, high)
    unit = 10 ** max(len(str(high)) - 2, 0)
    return int(math.ceil(high / unit) * unit)


def least_strength(reference: Reference, model: Model, rows: int, strengths: Sequence[float]) -> float | None:
    """The first of the rising `strengths` at which `rows` rows trace."""
    low, high = 0, len(strengths)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if traces(reference, model, strengths[middle], rows) else (middle + 1, high)
    return strengths[low] if low < len(strengths) else None


def _trial(
    grids: Sequence[Grid], at_x: Mapping[int, Floats], p: float, needed: float, random: np.random.Generator
) -> float:
    layers, score = {}, 0
    for i, expected in at_x.items():
        grid = grids[i]
        n = np.floor(expected + random.random(len(expected))).astype(np.int64)
        # The reference is a sample too, so the true shares lie about its own.
        rows = grid.x_rows[grid.candidate_x]
        shares = random.beta(grid.smoothed * rows + 1e-9, (1 - grid.smoothed) * rows + 1e-9)
        targets = grid.choose(random.integers(2**64, size=len(grid.starts), dtype=np.uint64))
        moved = p * grid.allowed[targets]
        shares *= 1 - moved[grid.owner]
        shares[targets] += moved
        weights = weigh_candidates(grid, n, random.binomial(n[grid.candidate_x], np.minimum(shares, 1)), p)
        layers[i], score = (grid, weights), score + weights[targets].sum()
    bound, scores = Bound(layers), np.array([score])
    rough = float(bound.chernoff(list(layers), scores)[0])
    return float(bound.log10_p(list(layers), scores)[0]) if 0 < rough - needed < _MOST_GAINED_BY_EXACT else rough

"""Whether an intact mark would pass the key test, by simulation on counts."""

from collections.abc import Mapping, Sequence

import numpy as np

from auditor.watermark.marks.layers.bound import Bound
from auditor.watermark.marks.layers.grid import Grid
from auditor.watermark.marks.layers.proof import Counts
from auditor.watermark.marks.layers.weights import weigh_candidates
from auditor.watermark.model import Model
from auditor.watermark.reference import Floats

TRIALS = 100
MOST_MISSES = 5
# A few trials settle it when their mean clears the threshold by this many of their standard deviations.
_QUICK_TRIALS = 10
_CLEAR_MARGIN = 4.0
_MOST_GAINED_BY_EXACT = 2.0


def would_find(model: Model, counted: Counts, p_w: float, log10_needed: float, share: float) -> bool:
    at_x = {i: counts.at_x * np.float64(share) for i, counts in enumerate(counted) if counts}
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

"""The key test's bound: how often a key drawn at random would score as high as this one."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from auditor.watermark.grid import Grid
from auditor.watermark.reference import Floats

# The grid of t, in units of 1 / the null spread of S.
T_RANGE = (0.25, 250.0)
T_STEP = 1.15
_MOST_LAYERS_FOR_EVERY_SUBSET = 4
_LEAST_SPREAD = 1e-6
# Taken off every score, so that rounding in a sum of floats can never count for a key.
_ROUNDING = 1e-9


def layer_subsets(present: Sequence[int]) -> list[tuple[int, ...]]:
    """A damaged layer adds only noise, so subsets are tested too. Each one is counted as a test."""
    count = len(present)
    sizes = range(count, 0, -1) if count <= _MOST_LAYERS_FOR_EVERY_SUBSET else (count, count - 1, 1)
    return [subset for size in sizes for subset in combinations(present, size)]


class Bound:
    """Pr(S >= s) <= exp(K(t) - t s) for every t > 0, where K is S's cumulant function over random keys."""

    def __init__(self, layers: Mapping[int, tuple[Grid, Floats]]) -> None:
        variances = [max(_variance(grid, w), _LEAST_SPREAD**2) for grid, w in layers.values()]
        low = T_RANGE[0] / math.sqrt(sum(variances))
        high = T_RANGE[1] / math.sqrt(max(min(variances), max(variances) / 1e4))
        self._t = low * T_STEP ** np.arange(math.ceil(math.log(high / low, T_STEP)) + 1)
        self._cumulants = {i: _cumulants(grid, w, self._t) for i, (grid, w) in layers.items()}

    def log10_p(self, subset: Sequence[int], scores: Floats) -> Floats:
        cumulants = np.sum([self._cumulants[i] for i in subset], axis=0)
        scores = scores - _ROUNDING
        # K is convex, so the best t is where its slope passes the score. Any other t would be valid too.
        best = np.searchsorted(np.maximum.accumulate(np.diff(cumulants) / np.diff(self._t)), scores)
        log10_p: Floats = np.minimum(cumulants[best] - self._t[best] * scores, 0) / math.log(10)
        return log10_p


def _variance(grid: Grid, w: Floats) -> float:
    means = np.add.reduceat(grid.q * w, grid.starts)
    return float(grid.q @ (w - means[grid.owner]) ** 2)


def _cumulants(grid: Grid, w: Floats, ts: Floats) -> Floats:
    top = np.maximum.reduceat(w, grid.starts)
    below = w - top[grid.owner]
    sums = [np.log(np.add.reduceat(grid.q * np.exp(np.maximum(t * below, -700)), grid.starts)).sum() for t in ts]
    cumulants: Floats = np.array(sums) + ts * top.sum()
    return cumulants

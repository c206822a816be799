"""The key test's p: how often a key drawn at random would score as high as this one.

Weights are integers, so scores are exact, and each x's term has a small histogram over the random target.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from auditor.watermark.marks.layers.grid import Grid
from auditor.watermark.reference import Floats, Ints

# The grid of t, in units of 1 / the null spread of S.
T_RANGE = (0.25, 250.0)
T_STEP = 1.1
# Below this log10 bound, the tail is also summed exactly, if S has few enough values for that to be quick.
EXACT_BELOW = -4.0
MOST_EXACT_VALUES = 40_000
# Both are added to an exact tail, to cover rounding and the terms too small for a float.
_ROUNDING, _UNDERFLOW = 1e-9, 1e-280
_MOST_LAYERS_FOR_EVERY_SUBSET = 4


def layer_subsets(present: Sequence[int]) -> list[tuple[int, ...]]:
    """A damaged layer adds only noise, so subsets are tested too. Each one is counted as a test."""
    count = len(present)
    sizes = range(count, 0, -1) if count <= _MOST_LAYERS_FOR_EVERY_SUBSET else (count, count - 1, 1)
    return [subset for size in sizes for subset in combinations(present, size)]


class Bound:
    def __init__(self, layers: Mapping[int, tuple[Grid, Ints]]) -> None:
        self._laws = {i: _Law(grid, weights) for i, (grid, weights) in layers.items()}

    def log10_p(self, subset: Sequence[int], scores: Ints) -> Floats:
        """Both figures bound the same probability, so the lesser does too."""
        log10_p = self.chernoff(subset, scores)
        laws, small = [self._laws[i] for i in subset], log10_p < EXACT_BELOW
        if small.any() and sum(law.span for law in laws) <= MOST_EXACT_VALUES:
            tail = np.cumsum(_convolve([law.shortfalls for law in laws]))
            shortfall = np.minimum(sum(law.top for law in laws) - scores[small], len(tail) - 1)
            log10_p[small] = np.minimum(log10_p[small], np.log10(tail[shortfall] * (1 + _ROUNDING) + _UNDERFLOW))
        return log10_p

    def chernoff(self, subset: Sequence[int], scores: Ints) -> Floats:
        """Pr(S >= s) <= exp(K(t) - t s) for every t > 0, where K is S's cumulant function."""
        laws = [self._laws[i] for i in subset]
        steps = np.arange(math.ceil(math.log(T_RANGE[1] / T_RANGE[0], T_STEP)) + 1)
        t = T_RANGE[0] * T_STEP**steps / math.sqrt(max(sum(law.variance for law in laws), 1e-6))
        cumulants = np.sum([law.cumulants(t) for law in laws], axis=0)
        scores = scores - sum(law.top for law in laws)
        # K is convex, so the best t is where its slope passes the score. Any other t would be valid too.
        best = np.searchsorted(np.maximum.accumulate(np.diff(cumulants) / np.diff(t)), scores)
        log10_p: Floats = np.minimum(cumulants[best] - t[best] * scores + _ROUNDING, 0) / math.log(10)
        return log10_p


class _Law:
    """One layer's score over random keys, measured down from the highest score that any key could get."""

    def __init__(self, grid: Grid, weights: Ints) -> None:
        tops = np.maximum.reduceat(weights, grid.starts)
        below = tops[grid.owner] - weights
        spans = np.maximum.reduceat(below, grid.starts)
        self.top, self.span = int(tops.sum()), int(spans.sum())
        self._spans = spans[spans > 0]
        self._values = np.arange(spans.max() + 1)
        width, varies = len(self._values), spans[grid.owner] > 0
        places = (np.cumsum(spans > 0) - 1)[grid.owner] * width + below
        masses = np.bincount(places[varies], grid.q[varies], len(self._spans) * width)
        self._histograms = masses.astype(np.float64, copy=False).reshape(-1, width)
        self.variance = float((self._histograms @ self._values**2 - (self._histograms @ self._values) ** 2).sum())

    def cumulants(self, t: Floats) -> Floats:
        tilts = np.exp(-np.minimum(np.outer(self._values, t), 600))
        cumulants: Floats = np.log(self._histograms @ tilts).sum(axis=0)
        return cumulants

    @cached_property
    def shortfalls(self) -> Floats:
        return _convolve([row[: span + 1] for row, span in zip(self._histograms, self._spans, strict=True)])


def _convolve(laws: Sequence[Floats]) -> Floats:
    """By direct sums of positive terms. An FFT would lose the far tail."""
    if len(laws) < 2:
        return laws[0] if laws else np.ones(1)
    half = len(laws) // 2
    law: Floats = np.convolve(_convolve(laws[:half]), _convolve(laws[half:]))
    law[law < 1e-300] = 0
    return law

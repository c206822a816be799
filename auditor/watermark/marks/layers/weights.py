"""w(x, y): how much a suspect looks as if y were the target of x. No key enters.

The bound holds for any such weights, so nothing here can cause a false accusation. They decide power only.
"""

import numpy as np
from scipy.special import gammaln

from auditor.watermark.marks.layers.grid import Grid, LayerCounts
from auditor.watermark.marks.layers.layout import PSEUDO_ROWS
from auditor.watermark.reference import Flags, Floats, Ints

STRENGTH_SHARES = (1.0, 0.5, 0.25)  # an intact mark, and marks thinned by mixing or noise
DOUBT = 0.1  # the chance that an x says nothing, which caps what one x can count against a key
UNITS_PER_NAT = 16
BLURS = (0.0, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7)
LEAST_DRIFT = 1 / 4000
_LEAST_ALLOWED = 0.02
_TINY = 1e-9


def weigh(grid: Grid, counts: LayerCounts, p: float) -> Ints:
    """A weight for each of the grid's candidates, in sixteenths of a nat."""
    # A table repeated whole is no larger for that.
    repeats = max(int(np.gcd.reduce(np.concatenate([counts.at_x, counts.at_cell]))), 1)
    return weigh_candidates(grid, counts.at_x // repeats, counts.at_cell[grid.candidates] // repeats, p)


def weigh_candidates(grid: Grid, at_x: Ints, hits: Ints, p: float) -> Ints:
    n, k = at_x[grid.candidate_x].astype(float), hits.astype(float)
    b = _background(grid, n, k)
    sampling = 1 / (grid.x_rows[grid.candidate_x] + PSEUDO_ROWS)
    c = 1 / (sampling + _drift(grid, n, k, b, sampling))
    allowed = np.maximum(grid.allowed, _LEAST_ALLOWED)
    ratios = []
    for share in STRENGTH_SHARES:
        s = p * share * allowed
        ratios.append(_log_likelihood(n, k, (1 - s) * b + s, c) - _log_likelihood(n, k, (1 - s) * b, c))
    log_r = np.logaddexp.reduce(ratios)
    r = np.exp(log_r - np.maximum.reduceat(log_r, grid.starts)[grid.owner])
    weights = np.log(DOUBT + (1 - DOUBT) * r / np.add.reduceat(grid.q * r, grid.starts)[grid.owner])
    return np.where(n > 0, np.rint(weights * UNITS_PER_NAT), 0).astype(np.int64)


def _background(grid: Grid, n: Floats, k: Floats) -> Floats:
    """P(y|x) without a mark: the reference's, blurred as far as best explains the suspect."""
    mixes = [np.clip((1 - blur) * grid.smoothed + blur * grid.blurred, _TINY, 1 - _TINY) for blur in BLURS]
    ordinary = ~_highest_at_each_x(grid, (k - n * mixes[0]) / np.sqrt(n * mixes[0] + 1))
    return max(mixes, key=lambda b: float((k * np.log(b) + (n - k) * np.log1p(-b)) @ ordinary))


def _drift(grid: Grid, n: Floats, k: Floats, b: Floats, sampling: Floats) -> float:
    """How much further the suspect strays from b than sampling explains, as 1 / concentration.

    Each x's highest cell is left out: it may be the mark.
    """
    variance = np.maximum(n * b * (1 - b), _TINY)
    ordinary = ~_highest_at_each_x(grid, (k - n * b) / np.sqrt(variance + 1))
    excess = ((k - n * b) ** 2 - variance * (1 + (n - 1) * sampling)) / (variance + 1)
    scale = variance * (n - 1) / (variance + 1)
    return float(np.clip((excess @ ordinary) / max(scale @ ordinary, _TINY), LEAST_DRIFT, 1))


def _highest_at_each_x(grid: Grid, values: Floats) -> Flags:
    highest: Flags = values == np.maximum.reduceat(values, grid.starts)[grid.owner]
    return highest


def _log_likelihood(n: Floats, k: Floats, mean: Floats, c: Floats) -> Floats:
    """Beta-binomial, less the terms that do not depend on the mean."""
    a, rest, hit = mean * c, (1 - mean) * c, np.flatnonzero(k)
    of_hits = np.zeros(len(k))
    of_hits[hit] = gammaln(k[hit] + a[hit]) - gammaln(a[hit])
    result: Floats = of_hits + gammaln(n - k + rest) - gammaln(rest)
    return result

"""A quick estimate of how far one key's edits move regression coefficients.

Acceptance keeps them in place on average. One key still sends many rows of one x to one label, and those rows pull its
coefficients together, as far as x foretells their residuals.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.sparse import csr_array

from auditor.watermark.cost import LARGE_LABEL
from auditor.watermark.reference import Floats, Ints, Reference
from auditor.watermark.regression import Regressions, measurements, ranks_of
from auditor.watermark.stock import Stock

_ROWS = 4000


class Drift:
    def __init__(self, reference: Reference, sample: Stock, editable: Sequence[str]) -> None:
        self._rows, sample = sample.rows, sample.take(np.arange(min(sample.rows, _ROWS)))
        ranks = ranks_of(measurements(reference, sample), sample.rows)
        self._counts = {column: reference.counts[column] * self._rows / reference.rows for column in editable}
        self._residuals = {
            column: Regressions.of(ranks, sample.columns[column], len(counts)).residuals() if ranks.size else ranks
            for column, counts in self._counts.items()
        }
        self._foretold: dict[tuple[str, ...], Floats] = {}

    def variances(self, x: tuple[str, ...], x_of: Ints, column: str, gain: Floats, scatter: Floats) -> Floats:
        """Labels by measurements, in squared standard errors. `x_of` numbers the x of each sampled row.

        `gain` and `scatter` are the mean and the variance over keys of the share of all rows that go to each label.
        """
        if (key := (column, *x)) not in self._foretold:
            self._foretold[key] = _between(x_of, self._residuals[column])
        counts = self._counts[column]
        moves = np.outer(scatter * self._rows**2, self._foretold[key]) + 2 * self._rows * gain[:, None]
        variances: Floats = moves * ((counts >= LARGE_LABEL) / np.maximum(counts, 1))[:, None]
        return variances


def worst_shift(variances: Iterable[Floats]) -> float:
    """About the median of the largest in size of normal variables, which is near the 4-norm of their deviations."""
    return float(sum(np.square(each).sum() for each in variances) ** 0.25)


def _between(x_of: Ints, residuals: Floats) -> Floats:
    """For each measurement, the share of its residuals' variance that lies between the x, net of chance."""
    x_of, rows = x_of[: len(residuals)], np.bincount(x_of[: len(residuals)])
    sums = csr_array((np.ones(len(x_of)), x_of, np.arange(len(x_of) + 1))).T @ residuals
    chance = np.count_nonzero(rows)
    between: Floats = ((1 / np.maximum(rows, 1)) @ sums**2 - chance) / max(len(x_of) - chance, 1)
    return between.clip(0, 1)

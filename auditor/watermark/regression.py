"""The regressions by which damage is judged: each measurement's rank on one column's labels and the other ranks."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from auditor.watermark.reference import MOST_EDITABLE_NUMBERS, Floats, Ints, Reference
from auditor.watermark.stock import Stock, widened

MOST_MEASUREMENTS = 16
_RIDGE = 1e-9  # so that two columns with the same ranks can stand together


def measurements(reference: Reference, stock: Stock, without: Collection[str] = ()) -> dict[str, Floats]:
    """The columns that hold many numbers, with NaN for any other cell."""
    found = {}
    for column, cells in stock.columns.items():
        if column in without or (column in stock.labels and not reference.is_measure(column)):
            continue
        if column in stock.labels:
            numbers = np.append(reference.numbers(column), np.nan)[cells]
        else:
            numbers = widened(cells).view(np.float64)
        held = numbers[np.isfinite(numbers)]
        if 2 * len(held) > len(numbers) and len(np.unique(held)) > MOST_EDITABLE_NUMBERS:
            found[column] = numbers
    return found


def ranks_of(columns: Mapping[str, Floats], rows: int) -> Floats:
    """Rows by the first measurements, in percentiles. Ties share their mean, and a blank stands in the middle."""
    ranks = np.full((rows, min(len(columns), MOST_MEASUREMENTS)), 50.0)
    for mine, numbers in zip(ranks.T, columns.values(), strict=False):
        known = np.isfinite(numbers)
        _, places, counts = np.unique(numbers[known], return_inverse=True, return_counts=True)
        mine[known] = 100 * (np.cumsum(counts) - counts / 2)[places] / max(len(places), 1)
    return ranks


@dataclass(frozen=True, eq=False)
class Regressions:
    """One for each measurement. All are read off the inverse of the ranks' scatter within labels."""

    rows: Ints  # of each label
    means: Floats  # labels by measurements
    centred: Floats  # rows by measurements, about their labels' means

    @classmethod
    def of(cls, ranks: Floats, labels: NDArray[np.integer], size: int) -> "Regressions":
        rows = np.bincount(labels, minlength=size)
        means = np.column_stack([np.bincount(labels, each, size) for each in ranks.T]) / np.maximum(rows, 1)[:, None]
        return cls(rows, means, ranks - means[labels])

    def coefficients(self, base: int) -> Floats:
        """Labels by measurements: the label's effect, against `base`."""
        effects: Floats = (self.means - self.means[base]) @ self._precision / self._own
        return effects

    def errors(self, base: int) -> Floats:
        gaps = self.means - self.means[base]
        by_slopes = ((gaps @ self._precision) * gaps).sum(axis=1)[:, None] - self.coefficients(base) ** 2 * self._own
        by_means = 1 / np.maximum(self.rows, 1) + 1 / self.rows[base]
        errors: Floats = np.sqrt(self._variances * (by_means[:, None] + np.maximum(by_slopes, 0)))
        return errors

    def slopes(self) -> tuple[Floats, Floats]:
        """Measurements by measurements: the first's slope in the second's regression, and its standard error."""
        slopes = -self._precision / self._own
        errors = np.sqrt(self._variances * np.maximum(self._own[:, None] - slopes**2 * self._own, 0))
        return slopes, np.where(np.eye(len(slopes), dtype=bool), np.inf, errors)

    def residuals(self) -> Floats:
        """Rows by measurements, in standard deviations."""
        residuals: Floats = self.centred @ self._precision / self._own / np.sqrt(self._variances)
        return residuals

    @cached_property
    def _precision(self) -> Floats:
        scatter = self.centred.T @ self.centred
        return np.linalg.inv(scatter + _RIDGE * (scatter.max() + 1) * np.eye(len(scatter))).astype(np.float64)

    @property
    def _own(self) -> Floats:
        return np.diag(self._precision)

    @property
    def _variances(self) -> Floats:
        return 1 / self._own / max(len(self.centred) - int(np.count_nonzero(self.rows)) - len(self._own) + 1, 1)

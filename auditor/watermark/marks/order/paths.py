"""The sum over all paths through a sequence's sources, by the forward algorithm."""

from collections import deque
from itertools import pairwise

import numpy as np

from auditor.watermark.keyed import Numbers
from auditor.watermark.reference import Floats, Ints

REMEMBERED = 3  # rows. A run that has had no source in so many ends
_LEAST_EXPONENT = -60.0  # far below what counts, and far above the numbers that are slow to multiply
_MOST_PAIRS = 400  # of two rows' sources. More are summed in the order of their numbers


class _Row:
    """The paths whose last source is one of a row's."""

    def __init__(self, numbers: Floats, paths: Floats) -> None:
        """`numbers` are sources by keys, and `paths` rates by habits by sources by keys."""
        self._numbers, self._paths, self._sum = numbers, paths, paths.sum(axis=2, keepdims=True)
        self._running: tuple[Floats, Floats, Floats] | None = None
        self.factor = np.ones(self._sum.shape)  # what has become of them in the rows since

    def total(self) -> Floats:
        total: Floats = self._sum * self.factor
        return total

    def steps_to(self, numbers: Floats, rates: Floats) -> Floats:
        """For each of a later row's sources, the sum of these paths, each times exp(-rate * gap)."""
        if len(self._numbers) * len(numbers) <= _MOST_PAIRS:
            gaps = numbers - self._numbers[:, None]
            sums = np.einsum("rhak,rabk->rhbk", self._paths, _exp(-rates * (gaps + (gaps <= 0))))
        else:
            ordered, below, above = self._running = self._running or self._running_sums(rates)
            at = np.array([np.searchsorted(*pair) for pair in zip(ordered.T, numbers.T, strict=True)]).T[None, None]
            sums = _exp(np.take_along_axis(below, at, 2) - rates * numbers)
            sums += _exp(np.take_along_axis(above, at, 2) - rates * (numbers + 1))
        steps: Floats = sums * self.factor
        return steps

    def _running_sums(self, rates: Floats) -> tuple[Floats, Floats, Floats]:
        """The numbers in order, and the logs of the sums of path * exp(rate * number) below and above each place."""
        order = np.argsort(self._numbers, axis=0)
        ordered = np.take_along_axis(self._numbers, order, 0)
        logs = np.log(np.take_along_axis(self._paths, order[None, None], 2)) + rates * ordered
        logs = np.pad(logs, [(0, 0), (0, 0), (1, 1), (0, 0)], constant_values=-np.inf)
        above = np.logaddexp.accumulate(logs[:, :, :0:-1], axis=2)[:, :, ::-1]
        return ordered, np.logaddexp.accumulate(logs[:, :, :-1], axis=2), above


def log_sums(numbers: Numbers, beliefs: Floats, bounds: Ints, rates: Floats, habits: Floats) -> Floats:
    """From numbers, keys by sources, the log of the sum over paths: rates by habits by keys."""
    (starts, ends), rates = habits.T[..., None, None], rates[:, None, None, None]
    fractions = ((np.ascontiguousarray(numbers.T) >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52
    scales, idle = rates / -np.expm1(-rates), np.ones((len(rates), len(habits), 1, len(numbers)))
    logs, running = np.zeros(idle.shape), deque[_Row]()
    for low, high in pairwise(bounds.tolist()):
        own, passed_over = fractions[low:high], 1 - beliefs[low:high].sum()
        free = idle + ends * sum(row.total() for row in running)
        arriving = starts * free * ((1 + scales * _exp(-rates * own)) / 2)  # a run may start where the copy does
        for row in running:
            row.factor *= 1 - ends
            arriving += scales * row.steps_to(own, rates)
            row.factor *= passed_over
        idle = free * (1 - starts + starts * passed_over)
        running.append(_Row(own, arriving * beliefs[low:high, None]))
        if len(running) > REMEMBERED:
            idle += running.popleft().total()
        total = idle + sum(row.total() for row in running)
        logs += np.log(total)
        idle /= total
        for row in running:
            row.factor /= total
    return logs[:, :, 0]


def _exp(exponents: Floats) -> Floats:
    values: Floats = np.exp(np.maximum(exponents, _LEAST_EXPONENT))
    return values

"""The sum over all paths through a sequence's sources, by the forward algorithm."""

from collections import deque
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from auditor.watermark.keyed import Numbers
from auditor.watermark.reference import Floats, Ints

REMEMBERED = 3  # rows. A run that has had no source in so many ends
_LEAST_EXPONENT = -60.0  # far below what counts, and far above the numbers that are slow to multiply
_MOST_PAIRS = 400  # of two rows' sources. More are summed in the order of their numbers


@dataclass(eq=False)
class _Row:
    """The paths whose last source is one of a row's."""

    numbers: Floats  # keys by sources
    paths: Floats  # rates by keys by habits by sources, as they stood at that row
    factor: Floats  # rates by keys by habits: what has become of them since

    def __post_init__(self) -> None:
        self._sum = self.paths.sum(axis=3)
        self._running: tuple[Floats, Floats, Floats] | None = None

    def total(self) -> Floats:
        total: Floats = self._sum * self.factor
        return total

    def steps_to(self, numbers: Floats, rates: Floats) -> Floats:
        """For each of a later row's sources, the sum of these paths, each times exp(-rate * gap)."""
        if self.numbers.shape[1] * numbers.shape[1] <= _MOST_PAIRS:
            gaps = numbers[:, None, :] - self.numbers[:, :, None]
            sums = self.paths @ _exp(-rates[:, None, None, None] * (gaps + (gaps <= 0)))
        else:
            ordered, below, above = self._running = self._running or self._running_sums(rates)
            places = np.array([np.searchsorted(*pair) for pair in zip(ordered, numbers, strict=True)])
            rate, at = rates[:, None, None, None], places[None, :, None, :]
            reached = rate * numbers[:, None, :]
            sums = _exp(np.take_along_axis(below, at, 3) - reached)
            sums += _exp(np.take_along_axis(above, at, 3) - reached - rate)
        steps: Floats = sums * self.factor[..., None]
        return steps

    def _running_sums(self, rates: Floats) -> tuple[Floats, Floats, Floats]:
        """The numbers in order, and the logs of the sums of path * exp(rate * number) below and above each place."""
        order = np.argsort(self.numbers)
        ordered, paths = (
            np.take_along_axis(self.numbers, order, 1),
            np.take_along_axis(self.paths, order[None, :, None], 3),
        )
        logs = np.log(paths) + rates[:, None, None, None] * ordered[:, None, :]
        logs = np.pad(logs, [(0, 0)] * 3 + [(1, 1)], constant_values=-np.inf)
        above = np.logaddexp.accumulate(logs[..., :0:-1], axis=3)[..., ::-1]
        return ordered, np.logaddexp.accumulate(logs[..., :-1], axis=3), above


def log_sums(numbers: Numbers, beliefs: Floats, bounds: Ints, rates: Floats, habits: Floats) -> Floats:
    """From numbers, keys by sources, the log of the sum over paths: rates by keys by habits."""
    (starts, ends), scales = habits.T, (rates / -np.expm1(-rates))[:, None, None, None]
    fractions = ((numbers >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52
    heads = (1 + scales * _exp(-rates[:, None, None, None] * fractions[:, None, :])) / 2  # a run may start the copy
    idle = np.ones((len(rates), len(numbers), len(habits)))
    logs, running = np.zeros(idle.shape), deque[_Row]()
    for low, high in pairwise(bounds.tolist()):
        own, passed_over = fractions[:, low:high], 1 - beliefs[low:high].sum()
        free = idle + ends * sum(row.total() for row in running)
        arriving = (starts * free)[..., None] * heads[..., low:high]
        for row in running:
            row.factor *= 1 - ends
            arriving += scales * row.steps_to(own, rates)
            row.factor *= passed_over
        idle = free * (1 - starts + starts * passed_over)
        running.append(_Row(own, arriving * beliefs[low:high], np.ones(idle.shape)))
        if len(running) > REMEMBERED:
            idle += running.popleft().total()
        total = idle + sum(row.total() for row in running)
        logs += np.log(total)
        idle /= total
        for row in running:
            row.factor /= total
    return logs


def _exp(exponents: Floats) -> Floats:
    values: Floats = np.exp(np.maximum(exponents, _LEAST_EXPONENT))
    return values

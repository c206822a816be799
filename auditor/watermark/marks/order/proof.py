"""The test of the order: do the suspect's rows follow one another as a key's numbers do?

A path gives each row one of its sources, or none. Each step of a path is weighed by a density of the gap between two
numbers. Under a key that the suspect owes nothing to, the numbers of distinct identities are independent and uniform,
so each step has the mean 1. The paths' chances owe nothing to a key and add up to 1, so e has the mean 1 too.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import logsumexp

from auditor.stored import Stored
from auditor.watermark.arrays import is_first
from auditor.watermark.key_set import KeySet
from auditor.watermark.keyed import Numbers
from auditor.watermark.linkage import Linkage, likelihood
from auditor.watermark.marks.order.numbers import PURPOSE
from auditor.watermark.marks.rows.picks import blocks_of
from auditor.watermark.reference import Floats, Ints

MOST_ROWS = 512
WITHIN = 48  # of a row's best score, for a source to be used
MOST_PAIRS = 1 << 15  # the sum over rows of the square of their sources
TRUST = 0.95  # in a row's links
REMEMBERED = 3  # rows. A run that has had no source in so many ends
LEAST_RATE, RATE_STEP = 4, 4
_LEAST_EXPONENT = -60.0
_KEPT_KEYS, _PROMISING_NATS = 8, 4.0
_CELLS_AT_ONCE = 1 << 20

Densities = Callable[[Floats], Floats]  # from gaps, to several densities of each along a new first axis


class OrderFigures(Stored, frozen=True):
    rows_tested: int
    log10_p: float


@dataclass(frozen=True, eq=False)
class Sequence:
    """Tested rows in the suspect's order. Row t has the sources from `bounds[t]` to `bounds[t + 1]`."""

    identities: Numbers
    beliefs: Floats  # those of one row add up to at most 1
    bounds: Ints
    rows: Ints  # of the linkage
    stock_rows: int

    @classmethod
    def of(cls, linkage: Linkage, is_edited: bool) -> "Sequence | None":
        if linkage.places is None:
            return None
        scores = linkage.best_score if is_edited else linkage.unedited_score
        is_near = scores >= np.maximum.reduceat(scores, linkage.starts)[linkage.row] - WITHIN
        likely = likelihood(scores) * is_near
        beliefs = TRUST * likely / (linkage.stranger + np.bincount(linkage.row, likely))[linkage.row]

        # Only claimed links are used, so no path meets an identity twice.
        links = np.flatnonzero(is_near & linkage.claimed & (linkage.places[linkage.row] >= 0))
        if not len(rows := np.unique(linkage.row[links])):
            return None
        rows = rows[np.argsort(linkage.places[rows], kind="stable")][:MOST_ROWS]
        turns = np.full(len(linkage.starts), -1)
        turns[rows] = np.arange(len(rows))
        links = links[turns[linkage.row[links]] >= 0]
        links = links[np.lexsort((-scores[links], turns[linkage.row[links]]))]
        turn = turns[linkage.row[links]]
        rank = np.arange(len(links)) - np.searchsorted(turn, turn)
        pairs = np.cumsum(np.bincount(rank, 2 * rank + 1))
        is_kept = pairs[rank] <= MOST_PAIRS
        links, bounds = links[is_kept], np.append(np.flatnonzero(is_first(turn[is_kept])), is_kept.sum())
        return cls(linkage.sources.identities[links], beliefs[links], bounds, rows, linkage.stock_rows)


def rates(stock_rows: int) -> Floats:
    """A gap's rate is the number of rows that the suspect's neighbours were drawn from."""
    every = [float(max(stock_rows, LEAST_RATE))]
    while every[-1] >= LEAST_RATE * RATE_STEP:
        every.append(every[-1] / RATE_STEP)
    return np.array(every)


def habits(rows: int) -> Floats:
    """Each row's chances that a run starts if none is going, and that one ends: one run, many, or one among others."""
    return np.array([(1, 0.02), (1, 0.3), (1 / rows, 0.2)])


def log_sums(sequence: Sequence, numbers: Numbers, densities: Densities, habits: Floats) -> Floats:
    """The forward algorithm. From keys by sources, the log of the sum over paths: densities by keys by habits."""
    starts, ends = habits.T
    heads = (1 + densities(_fractions(numbers))) / 2  # a run may begin where a copy does
    idle = np.ones((*heads.shape[:2], len(habits)), dtype=heads.dtype)
    logs = np.zeros(idle.shape)
    running: deque[tuple[Numbers, Floats]] = (
        deque()
    )  # an earlier row's numbers, and the paths whose last source each is
    for low, high in pairwise(sequence.bounds.tolist()):
        own, beliefs = numbers[:, low:high], sequence.beliefs[low:high]
        passed_over = 1 - beliefs.sum()
        free = idle + ends * sum(paths.sum(axis=3) for _, paths in running)
        arriving = (starts * free)[..., None] * heads[:, :, None, low:high]
        for earlier, paths in running:
            paths *= (1 - ends)[:, None]
            arriving += paths @ densities(_fractions(own[:, None, :] - earlier[:, :, None]))
            paths *= passed_over
        idle = free * (1 - starts + starts * passed_over)
        running.append((own, arriving * beliefs))
        if len(running) > REMEMBERED:
            idle += running.popleft()[1].sum(axis=3)
        total = idle + sum(paths.sum(axis=3) for _, paths in running)
        logs += np.log(total)
        idle /= total
        for _, paths in running:
            paths /= total[..., None]
    return logs


def _fractions(numbers: Numbers) -> Floats:
    """The top 53 bits, at the middle of their cell. Differences of numbers wrap, which takes them modulo 1."""
    return ((numbers >> np.uint64(11)).view(np.int64) + 0.5) * 2.0**-53


@dataclass(frozen=True, eq=False)
class OrderTest:
    key_set: KeySet
    sequence: Sequence

    def log_e(self, keys: Ints) -> Floats:
        """The mean over both directions, all rates and all habits."""
        rate = rates(self.sequence.stock_rows)[:, None]

        def exponentials(gaps: Floats) -> Floats:
            exponents = np.maximum(-rate * gaps.ravel(), _LEAST_EXPONENT)
            densities: Floats = np.exp(exponents) * (rate / -np.expm1(-rate))
            return densities.reshape(len(rate), *gaps.shape)

        sizes, chances, logs = np.diff(self.sequence.bounds), habits(len(self.sequence.rows)), []
        step = max(_CELLS_AT_ONCE // (2 * len(rate) * int(max(sizes.max() ** 2, sizes.sum()))), 1)
        for at in range(0, len(keys), step):
            numbers = self._numbers(keys[at : at + step])
            sums = log_sums(self.sequence, np.vstack([numbers, ~numbers]), exponentials, chances)
            logs.append(logsumexp(sums.reshape(2 * len(rate), len(numbers), -1), axis=(0, 2)))
        log_e: Floats = np.concatenate(logs) - math.log(2 * len(rate) * len(chances))
        return log_e

    def promising(self, keys: Ints) -> Ints:
        """A first look adds up the steps between neighbours under one density, which favours all small gaps."""
        if len(keys) <= _KEPT_KEYS:
            return keys
        first, second, weights, starts = self._neighbours
        step, scores = max(_CELLS_AT_ONCE // (8 * len(first)), 1), []
        size = np.float32(self.sequence.stock_rows)
        for at in range(0, len(keys), step):
            tops = (self._numbers(keys[at : at + step]) >> np.uint64(32)).astype(np.uint32).T
            tops = np.vstack([tops, np.zeros_like(tops[:1])])
            both = []
            for gaps in (tops[second] - tops[first], tops[first] - tops[second]):
                fractions = (gaps.astype(np.float32) + 1) * np.float32(2.0**-32)
                densities = 0.25 / np.sqrt(fractions) + 0.5 / np.log1p(size) / (fractions + 1 / size)
                both.append(_best_stretch(np.log1p(np.add.reduceat(weights * (densities - 1), starts))))
            scores.append(np.maximum(*both))
        score = np.concatenate(scores)
        best = np.argsort(-score, kind="stable")
        return keys[np.sort(best[: max(_KEPT_KEYS, np.count_nonzero(score >= self._promising_nats))])]

    def edits_seen(self, key: int) -> int:
        return 0

    @property
    def _promising_nats(self) -> float:
        return _PROMISING_NATS + math.log(len(self.sequence.rows))

    @cached_property
    def _neighbours(self) -> tuple[Ints, Ints, Floats, Ints]:
        """Pairs of sources of neighbouring rows, their weights, and where each step's begin. -1 is the copy's start."""
        bounds, beliefs = self.sequence.bounds.tolist(), np.append(self.sequence.beliefs, 0.5)
        sources = [np.array([-1]), *(np.arange(low, high) for low, high in pairwise(bounds))]
        pairs = [(np.repeat(a, len(b)), np.tile(b, len(a))) for a, b in pairwise(sources)]
        first, second = (np.concatenate(side) for side in zip(*pairs, strict=True))
        starts = np.cumsum([0, *(len(a) for a, _ in pairs[:-1])])
        return first, second, (beliefs[first] * beliefs[second]).astype(np.float32)[:, None], starts

    def _numbers(self, keys: Ints) -> Numbers:
        return self.key_set.numbers(PURPOSE, keys, blocks_of(self.sequence.identities))


def _best_stretch(nats: Floats) -> Floats:
    """For each column, the highest sum of consecutive entries."""
    totals = np.cumsum(nats, axis=0)
    best: Floats = (totals - np.minimum(np.minimum.accumulate(totals, axis=0), 0)).max(axis=0)
    return best

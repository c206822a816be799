"""The test of the order: do the suspect's rows follow one another as a key's numbers do?

A path gives each row one of its sources, or none. Each step of a path is weighed by a density of the gap between two
numbers. Under a key that the suspect owes nothing to, the numbers of distinct identities are independent and uniform,
so each step has the mean 1. The paths' chances owe nothing to a key and add up to 1, so e has the mean 1 too.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from auditor.stored import Stored
from auditor.watermark.arrays import is_first, ragged
from auditor.watermark.key_set import KeySet
from auditor.watermark.keyed import Numbers
from auditor.watermark.linkage import Linkage, likelihood
from auditor.watermark.marks.order.numbers import PURPOSE
from auditor.watermark.marks.order.paths import REMEMBERED, log_sums
from auditor.watermark.marks.rows.picks import blocks_of
from auditor.watermark.reference import Floats, Ints

MOST_ROWS, MOST_SOURCES = 512, 4096
WITHIN = 48  # of a row's best score, for a source to be used
TRUST = 0.95  # in a row's links
LEAST_RATE, RATE_STEP = 4, 4
_KEPT_KEYS, _PROMISING_NATS, _FOR_A_BREAK = 4, 16.0, -2.0
_CELLS_AT_ONCE = 1 << 17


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
        is_kept = np.cumsum(np.bincount(rank))[rank] <= MOST_SOURCES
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


@dataclass(frozen=True, eq=False)
class OrderTest:
    key_set: KeySet
    sequence: Sequence

    def log_e(self, keys: Ints) -> Floats:
        """The mean over both directions, all rates and all habits."""
        sequence, logs = self.sequence, []
        rate, chances = rates(sequence.stock_rows), habits(len(sequence.rows))
        for numbers in self._numbers(keys, _CELLS_AT_ONCE // len(rate)):
            sums = log_sums(np.vstack([numbers, ~numbers]), sequence.beliefs, sequence.bounds, rate, chances)
            logs.append(logsumexp(sums.reshape(-1, len(numbers)), axis=0))
        log_e: Floats = np.concatenate(logs) - math.log(2 * len(rate) * len(chances))
        return log_e

    def promising(self, keys: Ints) -> Ints:
        """A first look sorts all sources by their numbers, and seeks a stretch in which their rows follow on."""
        if len(keys) <= _KEPT_KEYS:
            return keys
        score = np.concatenate([self._first_look(numbers) for numbers in self._numbers(keys, _CELLS_AT_ONCE)])
        best = np.argsort(-score, kind="stable")
        return keys[np.sort(best[: max(_KEPT_KEYS, np.count_nonzero(score >= _PROMISING_NATS))])]

    def edits_seen(self, key: int) -> int:
        return 0

    def _first_look(self, numbers: Numbers) -> Floats:
        sequence, low_bits = self.sequence, np.uint64(MOST_SOURCES - 1)
        ordered = np.sort(numbers & ~low_bits | np.arange(numbers.shape[1], dtype=np.uint64)).T
        sources = (ordered & low_bits).astype(np.intp)
        ahead = np.diff(ragged(np.diff(sequence.bounds))[0].astype(np.int16)[sources], axis=0)
        gaps = np.diff((ordered >> np.uint64(33)).astype(np.int32), axis=0).astype(np.float32) * 2.0**-31
        nats = -np.log(np.maximum(gaps, 1 / max(sequence.stock_rows, 1))) - 1
        nats += np.log(sequence.beliefs).astype(np.float32)[sources[1:]] + (np.abs(ahead) > 1) * np.float32(
            _FOR_A_BREAK
        )
        stretches = (
            _best_stretch(np.where((way > 0) & (way <= REMEMBERED), np.maximum(nats, _FOR_A_BREAK), _FOR_A_BREAK))
            for way in (ahead, -ahead)
        )
        best: Floats = np.maximum(*stretches)
        return best

    def _numbers(self, keys: Ints, at_once: int) -> Iterator[Numbers]:
        """Some keys by sources, again and again."""
        blocks, step = blocks_of(self.sequence.identities), max(at_once // len(self.sequence.identities), 1)
        return (self.key_set.numbers(PURPOSE, keys[at : at + step], blocks) for at in range(0, len(keys), step))


def _best_stretch(nats: Floats) -> Floats:
    """For each column, the highest sum of consecutive entries."""
    totals = np.cumsum(nats, axis=0)
    best: Floats = (totals - np.minimum(np.minimum.accumulate(totals, axis=0), 0)).max(axis=0, initial=0)
    return best

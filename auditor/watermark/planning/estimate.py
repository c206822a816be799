"""A quick estimate of what one layer would give and cost, so that thousands can be compared."""

import math
import weakref
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from auditor.watermark.guard import Guard
from auditor.watermark.marks.layers.layout import LEAST_ROWS_FOR_A_TARGET, plausible
from auditor.watermark.marks.layers.weights import LEAST_DRIFT
from auditor.watermark.plan import Layer
from auditor.watermark.reference import Flags, Floats, Ints, Reference, take_rows
from auditor.watermark.tuples import ranks

SIZES = np.array([1 / 64, 1 / 16, 1 / 4, 1.0])  # leaks, as shares of the reference
_GUARD_ROWS = 3000
_MOST_COUNTED_ROWS = 60_000
_MOST_CANDIDATES = 12_000
# What mixing, noise or a synthesizer leave: part of the mark, on a background that has moved.
_DAMAGED_STRENGTH, _DAMAGED_DRIFT = 0.5, 1 / 600


@dataclass(frozen=True)
class Estimate:
    """Evidence is in nats, at each of SIZES. Costs are per row of the table."""

    intact: Floats
    damaged: Floats
    cells_changed: tuple[float, float]  # the mean, and the variance over keys and picks
    flow: dict[str, tuple[Floats, Floats]]  # each label's net gain: its mean and variance over keys


@dataclass(frozen=True)
class _Side:
    """The values of X that have rows enough for two targets, numbered from 1. The rest share number 0."""

    of_row: Ints
    rows: Ints
    sampled: csr_array  # for each value, its rows among the guard's sample


class Estimator:
    """The search changes one column at a time, so most of what a layer needs was worked out just before."""

    def __init__(self, reference: Reference, guard: Guard, scheme: str) -> None:
        self._reference, self._guard = reference, guard
        self._least_rows = LEAST_ROWS_FOR_A_TARGET if scheme == "plausible" else 1
        order = np.random.default_rng(0).permutation(reference.rows)[:_MOST_COUNTED_ROWS]
        self._rows = take_rows(reference.codes, order)
        self._sample = take_rows(self._rows, slice(_GUARD_ROWS))
        self.rows = len(order)
        this = weakref.proxy(self)  # caches of bound methods would keep us, and the rows, in a cycle
        self._side = lru_cache(64)(partial(Estimator._number_x, this))
        self._shares = lru_cache(64)(partial(Estimator._shares_at_x, this))
        self._allowed = cache(partial(Estimator._allowed_in_sample, this))
        self._allowed_shares = lru_cache(64)(partial(Estimator._allowed_at_x, this))

    def estimate(self, layer: Layer, p: float) -> Estimate:
        side, none = self._side(layer.x), np.zeros(len(SIZES))
        x, labels, rows = self._cells(side, layer.y)
        counts = [self._reference.counts[column][labels[column]] for column in layer.y]
        if layer.scheme == "plausible":
            chosen = plausible(x, rows, side.rows, np.min(counts, axis=0) >= layer.label_floor, layer)
        else:
            chosen = np.bincount(x)[x] > 1
        if not 0 < np.count_nonzero(chosen) <= _MOST_CANDIDATES:
            return Estimate(none, none, (0.0, 0.0), {})
        x, rows, labels = x[chosen], rows[chosen], {column: codes[chosen] for column, codes in labels.items()}
        weight = rows if layer.scheme == "marginal" else np.ones(len(x))
        q, x_rows = weight / np.bincount(x, weight)[x], side.rows[x]
        b, s = rows / x_rows, np.full(len(x), p)
        for column in layer.y if layer.scheme == "plausible" else ():
            exempt = self._exempt(column, layer.y)
            if self._allowed(column, exempt) is not None:
                s *= self._allowed_shares(layer.x, column, exempt)[x, labels[column]]
        moved = s * x_rows / self.rows
        changed, leaving = np.zeros(len(x)), np.bincount(x, q * moved, len(side.rows))
        flow: dict[str, tuple[Any, Any]] = {}
        for column, label in labels.items():
            shares = self._shares(layer.x, column)
            arriving, size = moved * (1 - shares[x, label]), shares.shape[1]
            changed += arriving * (1 + len(self._guard.followers(column)))
            net = np.bincount(label, q * moved, size) - leaving @ shares
            flow[column] = net, np.bincount(label, q * arriving**2, size)
        damaged = _evidence(x_rows, b, s * _DAMAGED_STRENGTH, q, _DAMAGED_DRIFT)
        at_x, by_picks = np.bincount(x, q * changed), changed**2 / np.maximum(moved, 1e-12) / self._reference.rows
        cells = float(at_x.sum()), float(q @ (changed**2 + by_picks) - at_x @ at_x)
        return Estimate(_evidence(x_rows, b, s, q, LEAST_DRIFT), damaged, cells, flow)

    def _number_x(self, columns: tuple[str, ...]) -> _Side:
        x_of, _ = ranks([self._rows[column] for column in columns])
        large = np.bincount(x_of) >= 2 * self._least_rows
        of_row = np.where(large, np.cumsum(large), 0)[x_of]
        rows, sample_x = np.bincount(of_row), of_row[:_GUARD_ROWS]
        size = len(sample_x)
        return _Side(of_row, rows, csr_array((np.ones(size), (sample_x, np.arange(size))), (len(rows), size)))

    def _shares_at_x(self, x: tuple[str, ...], column: str) -> Floats:
        side, size = self._side(x), len(self._reference.labels[column])
        pairs = np.bincount(side.of_row * size + self._rows[column], minlength=len(side.rows) * size)
        return pairs.reshape(-1, size) / np.maximum(side.rows, 1)[:, None]

    def _cells(self, side: _Side, y: tuple[str, ...]) -> tuple[Ints, dict[str, Ints], Ints]:
        """The x, labels and rows of each cell that could be a target. The search's limits keep a key in 63 bits."""
        sizes = [len(self._reference.labels[column]) for column in y]
        # Narrow keys sort faster.
        keys: Ints = side.of_row.astype(np.int32 if len(side.rows) * math.prod(sizes) < 2**31 else np.int64)
        for column, size in zip(y, sizes, strict=True):
            keys *= size
            keys += self._rows[column]
        keys, rows = np.unique(keys, return_counts=True)
        large = (rows >= self._least_rows) & (keys >= math.prod(sizes))
        x, *labels = np.unravel_index(keys[large], [len(side.rows), *sizes])
        return x, dict(zip(y, labels, strict=True)), rows[large]

    def _exempt(self, column: str, y: tuple[str, ...]) -> frozenset[str]:
        """The columns that would object to a change of `column` or its followers, but move with it."""
        objecting = {other for changed in self._guard.moving([column]) for other in self._guard.impossible(changed)}
        return frozenset(objecting & self._guard.moving(y))

    def _allowed_in_sample(self, column: str, exempt: frozenset[str]) -> Flags | None:
        """The labels that the guard lets each sampled row take; None if it bars nothing."""
        by_row = self._guard.allowed_labels(self._sample, column, exempt)
        return None if by_row.all() else by_row

    def _allowed_at_x(self, x: tuple[str, ...], column: str, exempt: frozenset[str]) -> Floats:
        """The share of the rows at each x that the guard lets take each label, from the sample."""
        side = self._side(x)
        seen, tried = side.sampled @ self._allowed(column, exempt), np.diff(side.sampled.indptr)
        share: Floats = (seen + seen.sum(axis=0) / tried.sum()) / (tried[:, None] + 1)
        return share


def _evidence(x_rows: Ints, b: Floats, s: Floats, q: Floats, drift: float) -> Floats:
    """The divergence of a target's count from its background. One x can give at most log(1/q)."""
    b = np.minimum(b, 0.999)
    marked = b + s * (1 - b)
    per_row = marked * np.log(marked / b) + (1 - marked) * np.log1p(-s)
    rows = SIZES[:, None] * x_rows
    divergence = per_row * rows / (1 + rows * (1 / x_rows + drift))
    evidence: Floats = -np.log(q + (1 - q) * np.exp(-divergence)) @ q
    return evidence

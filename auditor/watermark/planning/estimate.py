"""A quick estimate of what one layer would give and cost, so that thousands can be compared."""

import math
import weakref
from dataclasses import dataclass, field
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from auditor.watermark.guard import Guard
from auditor.watermark.marks.layers.layout import LEAST_ROWS_FOR_A_TARGET, plausible
from auditor.watermark.marks.layers.weights import LEAST_DRIFT
from auditor.watermark.plan import Layer
from auditor.watermark.planning.accepting import boost_for
from auditor.watermark.planning.drift import Drift
from auditor.watermark.planning.logits import LogitFitter
from auditor.watermark.planning.overlap import TRIED_ROWS, Overlaps
from auditor.watermark.reference import Flags, Floats, Ints, Reference, row_count, take_rows
from auditor.watermark.tuples import ranks

SIZES = np.array([1 / 64, 1 / 16, 1 / 4, 1.0])  # leaks, as shares of the reference
_MOST_CANDIDATES = 4000
_COUNTED_CELLS = 4  # for each row: up to so many, counting every cell is quicker than sorting the rows
# What mixing, noise or a synthesizer leave: part of the mark, on a background that has moved.
_DAMAGED_STRENGTH, _DAMAGED_DRIFT = 0.5, 1 / 600


@dataclass(frozen=True)
class Estimate:
    """Evidence is in nats, at each of SIZES. Costs are per row of the table."""

    intact: Floats
    damaged: Floats
    cells_changed: tuple[float, float]  # the mean, and the variance over keys and picks
    flow: dict[str, tuple[Floats, Floats]]  # each label's net gain: its mean and variance over keys
    linked: float = 0.0  # the row test's evidence, for each row
    drift: dict[str, Floats] = field(default_factory=dict)  # the variances of each edited column's coefficients


@dataclass(frozen=True)
class _Side:
    """The values of X that have rows enough for two targets, numbered from 1. The rest share number 0."""

    of_row: Ints
    rows: Ints


class Estimator:
    """The search changes one column at a time, so most of what a layer needs was worked out just before."""

    def __init__(
        self, reference: Reference, guard: Guard, fitter: LogitFitter, scheme: str, p_w: float, ys: list[str]
    ) -> None:
        self._reference, self._guard, self._p_w, rows = reference, guard, p_w, fitter.sample.codes(slice(None))
        self._overlaps = Overlaps(fitter, ys) if scheme == "plausible" else None
        self._drift = Drift(reference, fitter.sample, ys)
        self._least_rows = LEAST_ROWS_FOR_A_TARGET if scheme == "plausible" else 1
        self._rows, self._sample, self.rows = rows, take_rows(rows, slice(TRIED_ROWS)), row_count(rows)
        this = weakref.proxy(self)  # caches of bound methods would keep us, and the rows, in a cycle
        self._side = lru_cache(64)(partial(Estimator._number_x, this))
        self._shares = lru_cache(64)(partial(Estimator._shares_at_x, this))
        self._allowed = cache(partial(Estimator._allowed_in_sample, this))

    def estimate(self, layer: Layer, layers: int) -> Estimate:
        side, none, p = self._side(layer.x), np.zeros(len(SIZES)), self._p_w / layers
        x, labels, rows, keys, sampled = self._cells(side, layer.y)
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
        b, s, overlap, linked = rows / x_rows, np.full(len(x), p), None, 0.0
        if self._overlaps:
            keys = keys[chosen]
            own = np.searchsorted(keys, sampled).clip(max=len(keys) - 1)
            guarded = {column: self._allowed(column, self._exempt(column, layer.y)) for column in layer.y}
            allowed = {column: flags for column, flags in guarded.items() if flags is not None}
            overlap = self._overlaps.of(x, b, labels, np.where(keys[own] == sampled, own, -1), allowed)
            p *= boost_for(float(q * overlap.accepted @ x_rows) / self.rows, self._p_w, len(self._reference.header))
            s = p * np.minimum(overlap.accepted / (1 - b), 1)
        moved = s * x_rows / self.rows
        if overlap:  # A row left alone adds its chance of an edit, and those add up to a nat for each edit.
            linked = float(q * moved @ (1 - b)) * (1 + overlap.surprise - math.log(p))
        changed, leaving = np.zeros(len(x)), np.bincount(x, q * moved, len(side.rows))
        flow: dict[str, tuple[Any, Any]] = {}
        drift = {}
        for column, label in labels.items():
            size = len(self._reference.labels[column])
            if overlap:  # over keys, a label loses as many rows as it gains
                arriving, net = moved * (1 - b) * overlap.changes[column], np.zeros(size)
            else:
                shares = self._shares(layer.x, column)
                arriving, net = moved * (1 - shares[x, label]), np.bincount(label, q * moved, size) - leaving @ shares
            changed += arriving * (1 + len(self._guard.followers(column)))
            flow[column] = net, np.bincount(label, q * arriving**2, size)
            if overlap:
                gain = np.bincount(label, q * arriving, size).astype(float)
                drift[column] = self._drift.variances(layer.x, side.of_row, column, gain, flow[column][1])
        damaged = _evidence(x_rows, b, s * _DAMAGED_STRENGTH, q, _DAMAGED_DRIFT)
        at_x, by_picks = np.bincount(x, q * changed), changed**2 / np.maximum(moved, 1e-12) / self._reference.rows
        cells = float(at_x.sum()), float(q @ (changed**2 + by_picks) - at_x @ at_x)
        return Estimate(_evidence(x_rows, b, s, q, LEAST_DRIFT), damaged, cells, flow, linked, drift)

    def _number_x(self, columns: tuple[str, ...]) -> _Side:
        x_of, _ = ranks([self._rows[column] for column in columns])
        large = np.bincount(x_of) >= 2 * self._least_rows
        of_row = np.where(large, np.cumsum(large), 0)[x_of]
        return _Side(of_row, np.bincount(of_row))

    def _shares_at_x(self, x: tuple[str, ...], column: str) -> Floats:
        side, size = self._side(x), len(self._reference.labels[column])
        pairs = np.bincount(side.of_row * size + self._rows[column], minlength=len(side.rows) * size)
        return pairs.reshape(-1, size) / np.maximum(side.rows, 1)[:, None]

    def _cells(self, side: _Side, y: tuple[str, ...]) -> tuple[Ints, dict[str, Ints], Ints, Ints, Ints]:
        """The x, labels, rows and key of each cell that could be a target, and the keys of the sampled rows.

        The search's limits keep a key in 63 bits.
        """
        sizes = [len(self._reference.labels[column]) for column in y]
        # Narrow keys sort faster.
        keys: Ints = side.of_row.astype(np.int32 if len(side.rows) * math.prod(sizes) < 2**31 else np.int64)
        for column, size in zip(y, sizes, strict=True):
            keys *= size
            keys += self._rows[column]
        sampled = keys[:TRIED_ROWS]
        if len(side.rows) * math.prod(sizes) <= _COUNTED_CELLS * len(keys):
            rows = np.bincount(keys)
            keys = np.flatnonzero(rows >= self._least_rows)
            rows = rows[keys]
        else:
            keys, rows = np.unique(keys, return_counts=True)
        large = (rows >= self._least_rows) & (keys >= math.prod(sizes))
        x, *labels = np.unravel_index(keys[large], [len(side.rows), *sizes])
        return x, dict(zip(y, labels, strict=True)), rows[large], keys[large], sampled

    def _exempt(self, column: str, y: tuple[str, ...]) -> frozenset[str]:
        """The columns that would object to a change of `column` or its followers, but move with it."""
        objecting = {other for changed in self._guard.moving([column]) for other in self._guard.impossible(changed)}
        return frozenset(objecting & self._guard.moving(y))

    def _allowed_in_sample(self, column: str, exempt: frozenset[str]) -> Flags | None:
        """The labels that the guard lets each sampled row take; None if it bars nothing."""
        by_row = self._guard.allowed_labels(self._sample, column, exempt)
        return None if by_row.all() else by_row


def _evidence(x_rows: Ints, b: Floats, s: Floats, q: Floats, drift: float) -> Floats:
    """The divergence of a target's count from its background. One x can give at most log(1/q)."""
    b = np.minimum(b, 0.999)
    marked = b + s * (1 - b)
    per_row = marked * np.log(marked / b) + (1 - marked) * np.log1p(-s)
    rows = SIZES[:, None] * x_rows
    divergence = per_row * rows / (1 + rows * (1 / x_rows + drift))
    evidence: Floats = -np.log(q + (1 - q) * np.exp(-divergence)) @ q
    return evidence

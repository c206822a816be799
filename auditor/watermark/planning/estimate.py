"""A quick estimate of what one layer would give and cost, so that thousands can be compared."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from auditor.watermark.guard import Guard
from auditor.watermark.layout import plausible
from auditor.watermark.plan import Layer
from auditor.watermark.reference import Flags, Floats, Ints, Reference, take_rows
from auditor.watermark.tuples import ranks
from auditor.watermark.weights import LEAST_DRIFT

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
    cells_changed: float
    flow: dict[str, tuple[Floats, Floats]]  # each label's net gain: its mean and variance over keys


@dataclass(frozen=True)
class _Cells:
    x: Ints
    rows: Ints
    x_rows: Ints
    labels: dict[str, Ints]
    shares: dict[str, Floats]  # P(this cell's label | x), for each y column
    allowed: Floats


class Estimator:
    def __init__(self, reference: Reference, guard: Guard) -> None:
        self._reference, self._guard = reference, guard
        order = np.random.default_rng(0).permutation(reference.rows)[:_MOST_COUNTED_ROWS]
        self._rows = take_rows(reference.codes, order)
        self._sample = take_rows(self._rows, slice(_GUARD_ROWS))
        self.rows = len(order)
        self._allowed: dict[tuple[str, frozenset[str]], Flags] = {}
        self._last: tuple[object, _Cells] | None = None

    def estimate(self, layer: Layer, p: float) -> Estimate:
        cells = self._cells(layer)
        counts = [self._reference.counts[column][cells.labels[column]] for column in layer.y]
        common = np.min(counts, axis=0) >= layer.label_floor
        none = np.zeros(len(SIZES))
        if layer.scheme == "plausible":
            chosen = np.flatnonzero(plausible(cells.x, cells.rows, common, layer))
        else:
            chosen = np.flatnonzero(np.bincount(cells.x)[cells.x] > 1)
        if not 0 < len(chosen) <= _MOST_CANDIDATES:
            return Estimate(none, none, 0.0, {})
        x = cells.x[chosen]
        weight = cells.rows[chosen] if layer.scheme == "marginal" else np.ones(len(x))
        q, x_rows = weight / np.bincount(x, weight)[x], cells.x_rows[x]
        b = cells.rows[chosen] / x_rows
        s = p * (cells.allowed[chosen] if layer.scheme == "plausible" else np.ones(len(x)))
        moved = s * x_rows / self.rows
        changed = 0.0
        flow: dict[str, tuple[Any, Any]] = {}
        for column in layer.y:
            size, label = len(self._reference.labels[column]), cells.labels[column][chosen]
            arriving = moved * (1 - cells.shares[column][chosen])
            changed += float(q @ arriving) * (1 + len(self._guard.followers(column)))
            leaving = np.bincount(x, q * moved, len(cells.x_rows))[cells.x] * cells.rows / cells.x_rows[cells.x]
            net = np.bincount(label, q * moved, size) - np.bincount(cells.labels[column], leaving, size)
            flow[column] = net, np.bincount(label, q * arriving**2, size)
        damaged = _evidence(x_rows, b, s * _DAMAGED_STRENGTH, q, _DAMAGED_DRIFT)
        return Estimate(_evidence(x_rows, b, s, q, LEAST_DRIFT), damaged, changed, flow)

    def _cells(self, layer: Layer) -> _Cells:
        if self._last and self._last[0] == (layer.x, layer.y):
            return self._last[1]
        x_of, _ = ranks([self._rows[column] for column in layer.x])
        cell_of, examples = ranks([x_of, *(self._rows[column] for column in layer.y)])
        x, rows, x_rows = x_of[examples], np.bincount(cell_of), np.bincount(x_of)
        labels, shares, allowed = {}, {}, np.ones(len(x))
        sample_x = x_of[:_GUARD_ROWS]
        order = np.argsort(sample_x, kind="stable")
        starts = np.flatnonzero(np.diff(sample_x[order], prepend=-1))
        tried = np.bincount(sample_x, minlength=len(x_rows))
        for column in layer.y:
            labels[column] = label = self._rows[column][examples].astype(np.int64)
            pair, _ = ranks([x, label])
            shares[column] = np.bincount(pair, rows)[pair] / x_rows[x]
            by_row = self._allowed_labels(column, layer.y)
            passed = np.add.reduceat(by_row[order], starts, axis=0, dtype=np.int32)
            seen = np.where(tried[x] > 0, passed[np.cumsum(tried > 0)[x] - 1, label], 0)
            allowed *= (seen + by_row.mean(axis=0)[label]) / (tried[x] + 1)
        self._last = (layer.x, layer.y), _Cells(x, rows, x_rows, labels, shares, allowed)
        return self._last[1]

    def _allowed_labels(self, column: str, y: tuple[str, ...]) -> Flags:
        moving = self._guard.moving(y)
        key = column, frozenset(moving & self._guard.impossible(column).keys())
        if key not in self._allowed:
            self._allowed[key] = self._guard.allowed_labels(self._sample, column, moving)
        return self._allowed[key]


def _evidence(x_rows: Ints, b: Floats, s: Floats, q: Floats, drift: float) -> Floats:
    """The divergence of a target's count from its background. One x can give at most log(1/q)."""
    b = np.minimum(b, 0.999)
    marked = b + s * (1 - b)
    per_row = marked * np.log(marked / b) + (1 - marked) * np.log1p(-s)
    rows = SIZES[:, None] * x_rows
    divergence = per_row * rows / (1 + rows * (1 / x_rows + drift))
    evidence: Floats = -np.log(q + (1 - q) * np.exp(-divergence)) @ q
    return evidence

"""Searching for the layers that trace the smallest leak, survive damage and stay within the cost limits."""

import math
import random
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from auditor.watermark.guard import Guard
from auditor.watermark.marks.layers.bound import layer_subsets
from auditor.watermark.plan import DEFAULT_P_W, Layer
from auditor.watermark.planning.accepting import NARROWEST
from auditor.watermark.planning.drift import worst_shift
from auditor.watermark.planning.estimate import SIZES, Estimate, Estimator
from auditor.watermark.planning.logits import LogitFitter
from auditor.watermark.reference import Floats, Reference
from auditor.watermark.stock import Stock

# Limits at the default strength, with room for one key's luck. They scale with p_w.
MOST_CELLS_CHANGED = 0.007
MOST_SHIFT = 0.016
MOST_GROWTH = 0.45
MOST_DRIFT = 1.6  # of any regression coefficient, in its standard errors, for a median key
_UNLUCKY = 2.3  # standard deviations, which one copy in a hundred passes
_SMALL_LABEL = 100
_RARE_SHARE = 0.011  # just above the 1% at which cleaning usually cuts

_GOAL = 35.0  # nats: what one test of 1,000 buyers at alpha 1e-6 needs, and a margin for chance
_RAREST = (3, 4, 5, 6, 8, 10, 12, 16, 20, 26, 32, 48, 64, 0)
_X_FLOORS = (0, 0.002, 0.005, 0.01, 0.02)
_MOST_Y_LABELS = 256
_MOST_COLUMNS = 24
_MOST_X, _MOST_Y = 6, 4
_WORST_WEIGHT, _DAMAGED_WEIGHT, _LINKED_WEIGHT = 0.15, 0.2, 8.0
_EXCESS_WEIGHT = 25
_STEPS = (800, 1200)  # for each two layers: a step's time grows with the rows, so a large table gets fewer
_ROW_STEPS = 36_000_000
_HEAT = (0.25, 0.01)


def editable(reference: Reference, guard: Guard, column: str, keep: Sequence[str]) -> bool:
    return (
        1 < len(reference.labels[column]) <= _MOST_Y_LABELS
        and not reference.is_measure(column)
        and column not in guard.locked
        and not guard.moving([column]) & set(keep)
    )


def find_layers(
    reference: Reference, guard: Guard, stock: Stock, scheme: str, p_w: float, keep: Sequence[str]
) -> tuple[Layer, ...]:
    """The best layers found; none if no column can be edited. The search is seeded, so it repeats.

    `stock` is the reference's own.
    """
    varied = sorted(
        (column for column in reference.columns if len(reference.labels[column]) > 1),
        key=lambda column: -entropy(reference, column),
    )
    ys: list[str] = []
    for column in varied:
        if len(ys) < _MOST_COLUMNS and editable(reference, guard, column, keep) and column not in guard.moving(ys):
            ys.append(column)
    xs = [c for c in varied if len(reference.labels[c]) <= _MOST_Y_LABELS]
    xs = list(dict.fromkeys([*ys, *xs[:_MOST_COLUMNS]]))
    if not ys or len(xs) < 2:
        return ()
    floor = label_floor(reference, ys) if scheme == "plausible" else 0
    estimator = Estimator(reference, guard, LogitFitter(reference, guard, stock, floor), scheme, p_w, ys)
    search = _Search(reference, guard, estimator, p_w, xs, ys)
    results = [search.anneal(Layer((), (), scheme, floor), count) for count in ((2, 3) if len(xs) > 2 else (1,))]
    return search.useful(min(results, key=search.cost))


def label_floor(reference: Reference, ys: Sequence[str]) -> int:
    floor = math.ceil(_RARE_SHARE * reference.rows)
    # Where most of the table lies in rare labels, there is nothing else to mark.
    rare = np.mean([reference.counts[c][reference.counts[c] < floor].sum() for c in ys])
    return 0 if rare > reference.rows / 2 else floor


class _Search:
    def __init__(
        self, reference: Reference, guard: Guard, estimator: Estimator, p_w: float, xs: list[str], ys: list[str]
    ) -> None:
        self._reference, self._guard, self._p_w, self._xs, self._ys = reference, guard, p_w, xs, ys
        self._estimator = estimator
        self._estimates: dict[tuple[Layer, int], Estimate] = {}
        self._random = random.Random(0)

    def anneal(self, blank: Layer, count: int) -> tuple[Layer, ...]:
        starts = [tuple(self._fresh(blank) for _ in range(count)) for _ in range(20)]
        best = current = min(starts, key=self.cost)
        best_cost = cost = self.cost(current)
        steps = int(np.clip(_ROW_STEPS // self._estimator.rows, *_STEPS)) * count // 2
        for step in range(steps):
            heat = _HEAT[0] * (_HEAT[1] / _HEAT[0]) ** (step / steps)
            i = step % count
            trial = (*current[:i], self._vary(current[i]), *current[i + 1 :])
            trial_cost = self.cost(trial)
            if trial_cost < cost - heat * math.log(1 - self._random.random()):
                current, cost = trial, trial_cost
            if cost < best_cost:
                best, best_cost = current, cost
        return best

    def useful(self, layers: Sequence[Layer]) -> tuple[Layer, ...]:
        return tuple(layer for layer in layers if self._valid(layer) and self._estimate(layer, len(layers)).flow)

    def cost(self, layers: Sequence[Layer]) -> float:
        """The log of the rows needed: intact, damaged, and without the worst column; plus penalties."""
        # A layer that marks nothing will be dropped, and its share of p_w will go to the others.
        layers = self.useful(layers) or layers
        estimates = [self._estimate(layer, len(layers)) for layer in layers]
        intact = np.array([estimate.intact for estimate in estimates])
        columns = {column for layer in layers for column in layer.columns}
        survivors = {tuple(column not in layer.columns for layer in layers) for column in columns}
        goal = _GOAL + math.log(len(layer_subsets(range(len(layers)))))
        log_rows = partial(_log_rows, goal)
        worst = max(log_rows(intact[list(alive)].sum(axis=0)) for alive in survivors)
        damaged = log_rows(np.sum([estimate.damaged for estimate in estimates], axis=0))
        rows = log_rows(intact.sum(axis=0)) + _WORST_WEIGHT * worst + _DAMAGED_WEIGHT * damaged
        return rows + _LINKED_WEIGHT * _log_linked_rows(goal, estimates) + _EXCESS_WEIGHT * self._excess(estimates)

    def _excess(self, estimates: Sequence[Estimate]) -> float:
        reference, scale = self._reference, self._p_w / DEFAULT_P_W
        cells, scatter = np.sum([estimate.cells_changed for estimate in estimates], axis=0)
        changed = (cells + _UNLUCKY * math.sqrt(max(scatter, 0))) / max(len(reference.header), NARROWEST)
        shift = growth = 0.0
        for column in {column for estimate in estimates for column in estimate.flow}:
            mean, variance = np.sum([e.flow[column] for e in estimates if column in e.flow], axis=0)
            size = np.maximum(reference.counts[column], _SMALL_LABEL) / reference.rows
            spread = np.sqrt(variance + np.abs(mean) / reference.rows)
            growth = max(growth, float(((mean + 3 * spread) / size).max()))
            shift = max(shift, float(np.hypot(mean, spread).sum() / 2))
        drifting = sorted({column for estimate in estimates for column in estimate.drift})
        drift = worst_shift(np.sum([e.drift[c] for e in estimates if c in e.drift], axis=0) for c in drifting)
        ratios = (changed / MOST_CELLS_CHANGED, shift / MOST_SHIFT, growth / MOST_GROWTH, drift / MOST_DRIFT)
        return sum(math.log(max(ratio / scale, 1)) for ratio in ratios)

    def _estimate(self, layer: Layer, count: int) -> Estimate:
        if (layer, count) not in self._estimates:
            self._estimates[layer, count] = self._estimator.estimate(layer, count)
        return self._estimates[layer, count]

    def _fresh(self, blank: Layer) -> Layer:
        for _ in range(50):
            y = self._random.sample(self._ys, min(self._random.randint(1, 3), len(self._ys)))
            x = self._random.sample(self._xs, self._random.randint(1, 2))
            layer = self._tidy(blank, x, y, self._random.choice(_RAREST))
            if self._valid(layer):
                break
        return layer

    def _vary(self, layer: Layer) -> Layer:
        for _ in range(50):
            x, y, rarest = list(layer.x), list(layer.y), layer.rarest
            move = self._random.random()
            if move < 0.05:
                return self._fresh(layer)
            if move < 0.12 and layer.scheme == "plausible":
                return replace(layer, x_floor=int(self._random.choice(_X_FLOORS) * self._estimator.rows))
            if move < 0.2:
                rarest = self._random.choice(_RAREST)
            else:
                side, other, pool = (x, y, self._xs) if move < 0.6 else (y, x, self._ys)
                kind = self._random.random()
                gone = side.pop(self._random.randrange(len(side))) if kind < 0.7 else None
                if kind > 0.2:
                    side.append(self._random.choice(pool))
                    if side[-1] in other:
                        other.remove(side[-1])
                        other.extend([gone] if gone else [])
            varied = self._tidy(layer, x, y, rarest)
            if varied != layer and self._valid(varied):
                return varied
        return layer

    def _tidy(self, layer: Layer, x: list[str], y: list[str], rarest: int) -> Layer:
        # A follower that may not change is read instead, so that every target leaves it as it is.
        x = [*x, *self._guard.moving(y) & self._guard.pinned]
        x_sorted, y_sorted = (tuple(c for c in self._reference.columns if c in side) for side in (x, y))
        return replace(layer, x=x_sorted, y=y_sorted, rarest=rarest if layer.scheme == "plausible" else 0)

    def _valid(self, layer: Layer) -> bool:
        return (
            0 < len(layer.x) <= _MOST_X
            and 0 < len(layer.y) <= _MOST_Y
            and set(layer.y) <= set(self._ys)
            and not (self._guard.moving(layer.y) - self._guard.pinned) & set(layer.x)
        )


def _log_rows(nats: float, evidence: Floats) -> float:
    """The log of the share of the table that gives `nats`. Past the whole table it rises steeply."""
    logs, goal = np.log(evidence + 1e-2), math.log(nats)
    if logs[-1] < goal:
        return 3 * (goal - float(logs[-1]))
    if logs[0] > goal:
        return math.log(SIZES[0]) + goal - float(logs[0])
    return float(np.interp(goal, logs, np.log(SIZES)))


def _log_linked_rows(nats: float, estimates: Sequence[Estimate]) -> float:
    """The log of the rows that give `nats` in the row test, for a key that makes few edits.

    The paper's schemes have no such estimate, and are planned for their counts alone.
    """
    cells, scatter = np.sum([estimate.cells_changed for estimate in estimates], axis=0)
    luck = math.sqrt(max(scatter, 0)) / max(cells, 1e-9)
    linked = sum(estimate.linked for estimate in estimates)
    return math.log(nats / (linked + 1e-4)) + (luck if linked else 0)


def entropy(reference: Reference, column: str) -> float:
    shares = reference.counts[column][reference.counts[column] > 0] / reference.rows
    return float(-shares @ np.log(shares))

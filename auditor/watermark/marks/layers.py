"""The paper's mark: picked rows take the key's target at their x. Its test knows only counts of (x, y)."""

from collections.abc import Mapping, Sequence

import numpy as np

from auditor.stored import Natural, Stored, from_json
from auditor.watermark.agreement import Agreement, with_layer
from auditor.watermark.bound import Bound, layer_subsets
from auditor.watermark.errors import WatermarkError
from auditor.watermark.grid import Grid, LayerCounts
from auditor.watermark.guard import Guard
from auditor.watermark.marks.base import CountedMark, Editor, Parts, Tested, upward
from auditor.watermark.model import Model
from auditor.watermark.reference import Floats, Rows
from auditor.watermark.ring import Ring
from auditor.watermark.targets import Targets
from auditor.watermark.weights import UNITS_PER_NAT, weigh, weigh_candidates

TRIALS = 100
MOST_MISSES = 5
# A few trials settle it when their mean clears the threshold by this many of their standard deviations.
_QUICK_TRIALS = 10
_CLEAR_MARGIN = 4.0
_MOST_GAINED_BY_EXACT = 2.0

Counts = tuple[LayerCounts | None, ...]  # None for a layer that the suspect lacks columns for


class LayerFigures(Stored, frozen=True):
    layer: int
    x: tuple[str, ...]
    y: tuple[str, ...]
    z: tuple[str, ...]
    scheme: str
    rows_used: int
    rows_set_aside: int
    x_values: int
    log10_p: float | None


class Layers(CountedMark[Counts]):
    kind, test_name = "layers", "distribution"

    def most_tests(self, model: Model, p_w: float) -> int:
        return len(layer_subsets(range(len(model.grids)))) if p_w else 0

    def carriers(self, model: Model, p_w: float) -> list[tuple[str, ...]]:
        return [(*grid.layer.z, *b.x, *b.y) for grid in model.grids for b in grid.branches if p_w]

    def consulted(self, model: Model, guard: Guard) -> set[str]:
        layers = model.plan.layers
        edited = guard.moving(model.plan.guarded)
        objecting = {other for column in edited for other in guard.impossible(column)}
        return {column for layer in layers for column in layer.columns} | edited | objecting

    def edited(self, model: Model, guard: Guard) -> set[str]:
        return guard.moving(model.plan.guarded) | {column for layer in model.plan.layers for column in layer.y}

    def agreement(self, model: Model, rows: Rows, block: int) -> Agreement:
        layers = [with_layer(i, grid, rows, block) for i, grid in enumerate(model.grids)]
        return lambda ring: sum(layer(ring) for layer in layers)

    def editor(self, model: Model, guard: Guard, secret: bytes, p_w: float) -> Editor:
        targets = Targets(model, guard, secret)
        return lambda rows, picks, _: targets.edit(rows, picks)

    def count(self, model: Model, rows: Rows) -> Counts:
        return tuple(grid.count(rows) for grid in model.grids)

    def merge(self, first: Counts, second: Counts) -> Counts:
        return tuple(a + b if a and b else a or b for a, b in zip(first, second, strict=True))

    def restore(self, model: Model, document: object) -> Counts:
        stored = from_json(tuple[dict[str, list[Natural]] | None, ...], document)
        layers = tuple(
            LayerCounts(*(np.array(each[n]) for n in ("at_x", "at_cell"))) if each else None for each in stored
        )
        for grid, counts in zip(model.grids, layers, strict=True):
            if counts and (np.bincount(grid.cell_x, counts.at_cell) > counts.at_x).any():
                raise WatermarkError("a layer's cells hold more rows than their x")
        return layers

    def is_readable(self, counted: Counts, p_w: float) -> bool:
        return p_w > 0 and any(counted)

    def test(self, ring: Ring, counted: Counts, rows: int) -> Tested:
        grids = ring.model.grids
        layers = {i: (grids[i], weigh(grids[i], c, ring.p)) for i, c in enumerate(counted) if c and ring.p_w}
        scores = {i: (ring.chosen[i] @ w).astype(np.int64) for i, (_, w) in layers.items()}
        bound, subsets = Bound(layers), layer_subsets(list(layers))
        log10_p = {subset: bound.log10_p(subset, np.sum([scores[i] for i in subset], 0)) for subset in subsets}
        return Tested(
            log10_p,
            ring.size * len(log10_p),
            lambda subset: np.sum([scores[i] for i in subset], axis=0) / UNITS_PER_NAT,
            lambda: _figures(grids, counted, log10_p, rows) if ring.p_w else (),
        )

    def would_find(self, model: Model, counted: Counts, p_w: float, log10_needed: float, share: float) -> bool:
        at_x = {i: counts.at_x * np.float64(share) for i, counts in enumerate(counted) if counts}
        if p_w == 0 or not at_x:
            return False
        random = np.random.default_rng(model.plan.seed)
        results: list[float] = []
        while len(results) < TRIALS:
            results.append(_trial(model.grids, at_x, model.plan.layer_strength(p_w), log10_needed, random))
            if sum(result > log10_needed for result in results) > MOST_MISSES:
                return False
            if len(results) == _QUICK_TRIALS and np.mean(results) + _CLEAR_MARGIN * np.std(results) < log10_needed:
                break
        return True


def _figures(
    grids: Sequence[Grid], counted: Counts, log10_p: Mapping[Parts, Floats], rows: int
) -> tuple[LayerFigures, ...]:
    return tuple(
        LayerFigures(
            layer=i + 1,
            x=grid.layer.x,
            y=grid.layer.y,
            z=grid.layer.z,
            scheme=grid.layer.scheme,
            rows_used=counts.rows if counts else 0,
            rows_set_aside=rows - (counts.rows if counts else 0),
            x_values=int((counts.at_x[grid.marked_x] > 0).sum()) if counts else 0,
            log10_p=upward(log10_p[i,][0]) if counts else None,
        )
        for i, (grid, counts) in enumerate(zip(grids, counted, strict=True))
    )


def _trial(
    grids: Sequence[Grid], at_x: Mapping[int, Floats], p: float, needed: float, random: np.random.Generator
) -> float:
    layers, score = {}, 0
    for i, expected in at_x.items():
        grid = grids[i]
        n = np.floor(expected + random.random(len(expected))).astype(np.int64)
        # The reference is a sample too, so the true shares lie about its own.
        rows = grid.x_rows[grid.candidate_x]
        shares = random.beta(grid.smoothed * rows + 1e-9, (1 - grid.smoothed) * rows + 1e-9)
        targets = grid.choose(random.integers(2**64, size=len(grid.starts), dtype=np.uint64))
        moved = p * grid.allowed[targets]
        shares *= 1 - moved[grid.owner]
        shares[targets] += moved
        weights = weigh_candidates(grid, n, random.binomial(n[grid.candidate_x], np.minimum(shares, 1)), p)
        layers[i], score = (grid, weights), score + weights[targets].sum()
    bound, scores = Bound(layers), np.array([score])
    rough = float(bound.chernoff(list(layers), scores)[0])
    return float(bound.log10_p(list(layers), scores)[0]) if 0 < rough - needed < _MOST_GAINED_BY_EXACT else rough

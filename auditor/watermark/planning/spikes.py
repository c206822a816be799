"""A shortlist of layers whose spikes a generator would learn, by a quick estimate of their evidence and cost."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from auditor.watermark.errors import WatermarkError
from auditor.watermark.guard import Guard
from auditor.watermark.marks.layers.bound import layer_subsets
from auditor.watermark.marks.layers.grid import Grid
from auditor.watermark.marks.layers.growth import MOST_GROWTH
from auditor.watermark.marks.layers.layout import lay_out, plausible
from auditor.watermark.plan import DEFAULT_P_W, MOST_P_W, Layer
from auditor.watermark.planning import generator
from auditor.watermark.planning.search import editable, entropy, label_floor
from auditor.watermark.reference import Flags, Floats, Reference

_LADDER = np.geomspace(0.004, MOST_P_W, 72)  # strengths of one layer
_GOAL = 32.0  # nats: 21 name one of 1,000 buyers at alpha 1e-6, and the rest is for chance
_RAREST = (0, 16, 10, 6, 4)
_MOST_LAYERS = 6
_MOST_X, _MOST_Y, _MOST_PAIRED = 16, 10, 5
_MOST_X_LABELS = 256
_LEAST_EDITED = 0.4  # of the picked rows
_BEAM = 24
_FATAL_COLUMN = 1.25  # how much dearer a plan may be for having no column whose loss ends the trace


@dataclass(frozen=True, eq=False)
class _Option:
    layer: Layer
    nats: Floats  # at each strength of the ladder
    cells: float  # changed in a picked row
    links: frozenset[tuple[str, str]]  # the pairs of columns between which it plants spikes, both ways


def shortlist(reference: Reference, guard: Guard, keep: Sequence[str]) -> list[tuple[Layer, ...]]:
    """The most promising set of each size, the cheapest first."""
    options = list(_options(reference, guard, keep))
    beam: list[tuple[_Option, ...]] = [()]
    best = []
    for _ in range(_MOST_LAYERS):
        # Two layers between the same columns would each take the other's spikes for noise.
        grown = {
            frozenset((*chosen, option)): (*chosen, option)
            for chosen in beam
            for option in options
            if all(option.links.isdisjoint(other.links) for other in chosen)
        }
        beam = sorted(grown.values(), key=_price)[:_BEAM]
        best += beam[:1]
    best.sort(key=_price)
    return [tuple(option.layer for option in chosen) for chosen in best]


def surcharge(layers: Sequence[Layer]) -> float:
    return _FATAL_COLUMN if set.intersection(*(set(layer.columns) for layer in layers)) else 1.0


def _price(chosen: Sequence[_Option]) -> tuple[float, float]:
    """The nats still missing at the highest p_w, and the cells changed in a row where none are."""
    count, nats = len(chosen), np.sum([option.nats for option in chosen], axis=0)
    goal = _GOAL + math.log(len(layer_subsets(range(count))))
    missing = max(goal - float(np.interp(MOST_P_W / count, _LADDER, nats)), 0)
    strength = float(np.interp(goal, nats, _LADDER))
    return missing, strength * sum(option.cells for option in chosen) * surcharge([option.layer for option in chosen])


def _options(reference: Reference, guard: Guard, keep: Sequence[str]) -> Iterator[_Option]:
    """Layers that edit one column and read one or two: a generator learns little that is more intricate."""
    usable = [column for column in reference.columns if 1 < len(reference.labels[column]) <= _MOST_X_LABELS]
    # Of two columns that say the same, the first stands for both.
    usable = [c for i, c in enumerate(usable) if not any(_twins(guard, c, other) for other in usable[:i])]
    usable.sort(key=lambda column: -entropy(reference, column))
    # A band or a class that follows from another column cannot move without it.
    derived = {c for other in reference.columns for c in guard.followers(other) if not _twins(guard, c, other)}
    ys = [c for c in usable if c not in derived and editable(reference, guard, c, keep)][:_MOST_Y]
    paired = [column for column in usable if not generator.is_quantity(reference, column)][:_MOST_PAIRED]
    floor = label_floor(reference, ys) if ys else 0
    for x in [*combinations(usable[:_MOST_X], 1), *combinations(paired, 2)]:
        for y in (y for y in ys if not guard.moving([y]) & guard.moving(x)):
            try:
                grid = lay_out(reference, guard, Layer(x, (y,), label_floor=floor))
            except WatermarkError:  # no x has two targets
                continue
            yield from _narrowings(reference, guard, grid)


def _twins(guard: Guard, first: str, second: str) -> bool:
    return first in guard.followers(second) and second in guard.followers(first)


def _narrowings(reference: Reference, guard: Guard, grid: Grid) -> Iterator[_Option]:
    """A spike stands out more on a rare label, but fewer candidates say less about the key."""
    rows, every = grid.cell_rows[grid.candidates], np.ones(len(grid.candidates), dtype=bool)
    widest = np.bincount(grid.owner).max()
    for rarest in (rarest for rarest in _RAREST if rarest < widest):
        layer = replace(grid.layer, rarest=rarest)
        if option := _option(reference, guard, grid, layer, plausible(grid.owner, rows, grid.x_rows, every, layer)):
            yield option


def _option(reference: Reference, guard: Guard, grid: Grid, layer: Layer, chosen: Flags) -> _Option | None:
    """None if the guard would bar most edits, or a label would grow by more than marking lets it."""
    x, b, allowed = grid.candidate_x[chosen], grid.smoothed[chosen], grid.allowed[chosen]
    rows, q = grid.x_rows[x].astype(float), 1 / np.bincount(x)[x]
    arriving = rows * allowed * (1 - b)  # if every row were picked
    label_rows, y = grid.branches[0].y_rows, grid.cell_y[grid.candidates[chosen]]
    growth = np.bincount(y, q * arriving, len(label_rows)) / label_rows
    if q @ arriving < _LEAST_EDITED * reference.rows or growth.max() > MOST_GROWTH / DEFAULT_P_W:
        return None
    strength = _LADDER[:, None]
    thinned = np.maximum(b, generator.blurred(grid, grid.smoothed)[chosen]) * (1 - strength * allowed)
    marked = thinned + generator.learned(strength * allowed * rows, generator.half_learned(reference, layer)) / rows
    per_row = marked * np.log(marked / thinned) + (1 - marked) * np.log((1 - marked) / (1 - thinned))
    divergence = rows * per_row / generator.spread(rows, marked)
    nats = -np.log(q + (1 - q) * np.exp(-divergence)) @ q  # one x can give at most log(1/q)
    edited, read = guard.moving(layer.y), guard.moving(layer.x)
    links = frozenset(pair for a in read for b in edited for pair in ((a, b), (b, a)))
    return _Option(layer, np.maximum.accumulate(nats), float(q @ arriving) / reference.rows * len(edited), links)

"""The key test: a suspect's weights, summed at each key's targets."""

from collections.abc import Mapping, Sequence

import numpy as np

from auditor.stored import Stored
from auditor.watermark.key_set import KeySet
from auditor.watermark.marks.base import Parts, Tested, upward
from auditor.watermark.marks.layers.bound import Bound, layer_subsets
from auditor.watermark.marks.layers.grid import Grid, LayerCounts
from auditor.watermark.marks.layers.weights import UNITS_PER_NAT, weigh
from auditor.watermark.reference import Floats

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


def key_test(key_set: KeySet, counted: Counts, rows: int) -> Tested:
    grids = key_set.model.grids
    layers = {i: (grids[i], weigh(grids[i], c, key_set.p)) for i, c in enumerate(counted) if c and key_set.p_w}
    scores = {i: (key_set.chosen[i] @ w).astype(np.int64) for i, (_, w) in layers.items()}
    bound, subsets = Bound(layers), layer_subsets(list(layers))
    log10_p = {subset: bound.log10_p(subset, np.sum([scores[i] for i in subset], 0)) for subset in subsets}
    return Tested(
        log10_p,
        key_set.size * len(log10_p),
        lambda subset: np.sum([scores[i] for i in subset], axis=0) / UNITS_PER_NAT,
        lambda: _figures(grids, counted, log10_p, rows) if key_set.p_w else (),
    )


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

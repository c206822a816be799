"""The layers as a kind of mark."""

import numpy as np

from auditor.stored import Natural, from_json
from auditor.watermark.agreement import Agreement, with_layer
from auditor.watermark.errors import WatermarkError
from auditor.watermark.guard import Guard
from auditor.watermark.key_set import KeySet
from auditor.watermark.marks.base import ColumnUse, Copy, CountedMark, Editor, Tested
from auditor.watermark.marks.layers import reach
from auditor.watermark.marks.layers.bound import layer_subsets
from auditor.watermark.marks.layers.grid import LayerCounts
from auditor.watermark.marks.layers.proof import Counts, key_test
from auditor.watermark.marks.layers.targets import Targets
from auditor.watermark.model import Model
from auditor.watermark.reference import Rows


class Layers(CountedMark[Counts]):
    kind, test_name = "layers", "distribution"

    def most_tests(self, model: Model, p_w: float) -> int:
        return len(layer_subsets(range(len(model.grids)))) if p_w else 0

    def carriers(self, model: Model, p_w: float) -> list[tuple[str, ...]]:
        return [(*grid.layer.z, *b.x, *b.y) for grid in model.grids for b in grid.branches if p_w]

    def columns(self, model: Model, guard: Guard) -> ColumnUse:
        layers, guarded = model.plan.layers, guard.moving(model.plan.guarded)
        objecting = {other for column in guarded for other in guard.impossible(column)}
        consulted = {column for layer in layers for column in layer.columns} | guarded | objecting
        return ColumnUse(consulted, guarded | {column for layer in layers for column in layer.y})

    def agreement(self, model: Model, rows: Rows, block: int) -> Agreement:
        layers = [with_layer(i, grid, rows, block) for i, grid in enumerate(model.grids)]
        return lambda key_set: sum(layer(key_set) for layer in layers)

    def editor(self, copy: Copy) -> Editor:
        targets = Targets(copy.model, copy.guard, copy.secret)
        return lambda batch, _: targets.edit(batch.codes, batch.picks)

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

    def test(self, key_set: KeySet, counted: Counts, rows: int) -> Tested:
        return key_test(key_set, counted, rows)

    def would_find(self, model: Model, counted: Counts, p_w: float, log10_needed: float, share: float) -> bool:
        return reach.would_find(model, counted, p_w, log10_needed, share)

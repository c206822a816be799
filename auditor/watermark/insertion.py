"""Marking rows for one key (the paper's Algorithm 1), then withholding."""

from dataclasses import dataclass

import numpy as np

from auditor.watermark import keyed, withholding
from auditor.watermark.grid import Branch, Grid
from auditor.watermark.guard import Guard
from auditor.watermark.model import Model
from auditor.watermark.reference import Codes, Flags, Ints, Rows, row_count, take_rows
from auditor.watermark.tuples import distinct


@dataclass(frozen=True)
class Edit:
    """What marking does to some rows. `cells` gives, for each column, the rows changed and their new codes."""

    cells: dict[str, tuple[Ints, Codes]]
    kept: Flags
    picked: int
    on_target: int  # picked rows that now hold their target

    def apply(self, rows: Rows) -> dict[str, Codes]:
        edited = dict(rows)
        for column, (which, codes) in self.cells.items():
            edited[column] = rows[column].copy()
            edited[column][which] = codes
        return edited if self.kept.all() else take_rows(edited, self.kept)


class Inserter:
    def __init__(self, model: Model, guard: Guard, secret: bytes, p_w: float) -> None:
        model.plan.check_strength(p_w)
        self._model, self._guard, self._p_w = model, guard, p_w
        self._layer_keys = [keyed.subkey(secret, f"layer/{i}") for i in range(len(model.grids))]
        self._group_keys = [withholding.group_key(secret, j) for j in range(len(model.plan.groups))]
        self._targets = [self._target_of_each_x(i) for i in range(len(model.grids))]

    def edit(self, rows: Rows, random: np.random.Generator) -> Edit:
        count = row_count(rows)
        picked = np.flatnonzero(random.random(count) < self._p_w)
        layer_of = random.integers(max(len(self._model.grids), 1), size=len(picked))
        found: dict[str, list[tuple[Ints, Codes]]] = {}
        on_target = 0
        for layer, grid in enumerate(self._model.grids):
            mine = picked[layer_of == layer]
            chosen = take_rows(rows, mine)
            for branch, which in grid.route(chosen):
                places, values = self._moves(layer, branch, take_rows(chosen, which))
                moved = mine[which][places]
                on_target += len(moved)
                for column, codes in values.items():
                    differs = rows[column][moved] != codes
                    found.setdefault(column, []).append((moved[differs], codes[differs]))
        cells = {
            column: (np.concatenate([which for which, _ in parts]), np.concatenate([c for _, c in parts]))
            for column, parts in found.items()
        }
        edit = Edit(cells, np.ones(count, dtype=bool), len(picked), on_target)
        return Edit(cells, self._kept(edit.apply(rows)), len(picked), on_target) if self._group_keys else edit

    def mark(self, rows: Rows, random: np.random.Generator) -> dict[str, Codes]:
        return self.edit(rows, random).apply(rows)

    def _target_of_each_x(self, layer: int) -> Ints:
        """h(x) as a place among the branch's y tuples, or -1. One more entry serves an x that is absent."""
        grid = self._model.grids[layer]
        targets = np.full(len(grid.x_rows) + 1, -1)
        chosen = grid.choose(keyed.keyed_numbers(self._layer_keys[layer], grid.digests))
        targets[grid.marked_x] = grid.cell_y[grid.candidates[chosen]]
        return targets

    def _moves(self, layer: int, index: int, rows: Rows) -> tuple[Ints, dict[str, Codes]]:
        grid = self._model.grids[layer]
        branch = grid.branches[index]
        x = grid.find_x(index, rows, slice(None))
        y = self._targets[layer][x]
        if grid.layer.scheme != "plausible":
            unseen = (x < 0) & (np.min([rows[column] for column in branch.x], axis=0) >= 0)
            y[unseen] = self._unseen_targets(layer, grid, branch, take_rows(rows, unseen))
        places = np.flatnonzero(y >= 0)
        values = {column: branch.y_tuples[y[places], i] for i, column in enumerate(branch.y)}
        if grid.layer.scheme != "plausible":
            return places, values
        values = {c: codes for c, codes in self._guard.with_followers(values).items() if c in rows}
        allowed = self._guard.allows(take_rows(rows, places), values)
        return places[allowed], take_rows(values, allowed)

    def _unseen_targets(self, layer: int, grid: Grid, branch: Branch, rows: Rows) -> Ints:
        """The paper's schemes also mark an x that the reference lacks, if it knows each of its labels."""
        tuples, places = distinct([rows[column] for column in branch.x])
        numbers = keyed.keyed_numbers(self._layer_keys[layer], branch.digests(grid.labels, tuples))
        running = np.cumsum(branch.y_rows if grid.layer.scheme == "marginal" else np.ones_like(branch.y_rows))
        return np.searchsorted(running, (numbers % np.uint64(running[-1])).astype(np.int64), "right")[places]

    def _kept(self, rows: Rows) -> Flags:
        plan, kept = self._model.plan, np.ones(row_count(rows), dtype=bool)
        for group, key in zip(plan.groups, self._group_keys, strict=True):
            if all(column in rows for column in group):
                values, known, places = withholding.group_values(self._model.labels, group, rows)
                kept[known] &= ~withholding.barred(key, values.tobytes(), plan.bar)[places]
        return kept

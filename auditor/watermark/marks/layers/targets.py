"""Giving picked rows their targets: the paper's Algorithm 1, for one key."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from auditor.watermark import keyed
from auditor.watermark.edit import Edit
from auditor.watermark.guard import Rules
from auditor.watermark.marks.layers.acceptance import Acceptance
from auditor.watermark.marks.layers.grid import Branch, Grid
from auditor.watermark.marks.rows.picks import Picks, rolls_of
from auditor.watermark.model import Model
from auditor.watermark.reference import Codes, Flags, Ints, Rows, take_rows
from auditor.watermark.stock import Stock
from auditor.watermark.tuples import distinct

_ROWS_AT_ONCE, _THREADS = 1 << 16, 2


class Targets:
    def __init__(self, model: Model, guard: Rules, secret: bytes) -> None:
        self._model, self._guard = model, guard
        self._layer_keys = [keyed.subkey(secret, f"layer/{i}") for i in range(len(model.grids))]
        self._chosen = [
            grid.choose(keyed.keyed_numbers(key, grid.digests))
            for grid, key in zip(model.grids, self._layer_keys, strict=True)
        ]
        self._targets = [
            _by_x(grid, grid.cell_y[grid.candidates[chosen]])
            for grid, chosen in zip(model.grids, self._chosen, strict=True)
        ]

    def refusing(self, stock: Stock, which: Ints, picks: Picks, numbers: keyed.Numbers) -> Flags:
        """Which of these rows of the stock, with these picks and numbers, do not accept their targets."""
        refuses = np.zeros(len(which), dtype=bool)

        def decide(acceptance: Acceptance, targets: Ints, some: Ints) -> None:
            refuses[some] = True
            refuses[some[acceptance.accepting(stock, which[some], targets, rolls_of(numbers[some]))]] = False

        with ThreadPoolExecutor(_THREADS) as threads:
            for layer, grid in enumerate(self._model.grids):
                acceptance, mine = Acceptance.of(self._model, layer), np.flatnonzero(picks == layer)
                if acceptance and stock.labels.keys() >= set(grid.layer.columns):
                    parts = np.split(mine, range(_ROWS_AT_ONCE, len(mine), _ROWS_AT_ONCE))
                    list(threads.map(partial(decide, acceptance, _by_x(grid, self._chosen[layer])), parts))
        return refuses

    def edit(self, rows: Rows, picks: Picks) -> Edit:
        found: dict[str, list[tuple[Ints, Codes]]] = {}
        on_target = 0
        for layer, grid in enumerate(self._model.grids):
            mine = np.flatnonzero(picks == layer)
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
        return Edit(cells, np.ones(len(picks), dtype=bool), on_target)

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


def _by_x(grid: Grid, at_marked_x: Ints) -> Ints:
    """With -1 at an unmarked x. One more entry serves an x that is absent."""
    values = np.full(len(grid.x_rows) + 1, -1)
    values[grid.marked_x] = at_marked_x
    return values

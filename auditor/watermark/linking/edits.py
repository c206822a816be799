"""Which differences between two rows some key's edit could have made."""

from collections.abc import Sequence

import numpy as np

from auditor.watermark.linking.index import Pairs
from auditor.watermark.linking.shared import Shared, row_keys, units
from auditor.watermark.marks.layers.grid import Grid
from auditor.watermark.reference import Ints
from auditor.watermark.stock import Stock

PICKED = 1 / 32  # the chance of a pick that linking assumes, whatever a key's strength
IMPOSSIBLE = 2**30


def edit_costs(grid: Grid, stock: Stock, columns: Sequence[Shared], pairs: Pairs) -> Ints:
    """For each pair: how unlikely it is that this layer gave the stock's row the suspect's labels."""
    costs, differs = np.full(len(pairs[0]), IMPOSSIBLE), np.zeros(len(pairs[0]), dtype=bool)
    shown = {column.name: column for column in columns if column.name in grid.moving(stock.guard)}
    for column in shown.values():
        differs |= column.theirs[pairs[0]] != column.ours[pairs[1]]
    asked = np.flatnonzero(differs)
    rows = {c: stock.columns[c][pairs[1][asked]].astype(np.int32) for c in grid.layer.columns if c in stock.labels}
    for index, which in grid.route(rows):
        branch = grid.branches[index]
        mine = np.arange(*np.searchsorted(grid.candidate_x, [branch.first_x, branch.first_x + len(branch.x_tuples)]))
        y = grid.cell_y[grid.candidates[mine]]
        labels = {column: branch.y_tuples[y, i] for i, column in enumerate(branch.y)}
        labels = stock.guard.with_followers(labels) if grid.layer.scheme == "plausible" else labels
        names = [name for name in shown if name in labels]
        if not names or not len(mine):
            continue
        cells, places = np.unique(
            row_keys(["", *names], [grid.candidate_x[mine], *(labels[name] for name in names)]), return_inverse=True
        )
        theirs = [shown[name].theirs[pairs[0][asked[which]]] for name in names]
        wanted = row_keys(["", *names], [grid.find_x(index, rows, which), *theirs])
        at = np.minimum(np.searchsorted(cells, wanted), len(cells) - 1)
        known = -units(PICKED * np.bincount(places, grid.q[mine]))
        costs[asked[which]] = np.where(cells[at] == wanted, known[at], IMPOSSIBLE)
    return costs

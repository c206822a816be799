"""How well each block of a table's rows agrees with each key, in nats. It guides a search, and bounds nothing."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from auditor.watermark.key_set import KeySet
from auditor.watermark.marks.layers.grid import Grid
from auditor.watermark.reference import Codes, Floats, Ints, Rows, row_count

Agreement = Callable[[KeySet], Floats | float]  # blocks by keys
_ROWS_AT_ONCE = 1 << 20


def by_block(places: Codes | Ints, block: int, width: int) -> csr_array:
    """Blocks by places: how many of the block's rows have that place. A row at -1 has none."""
    rows = np.flatnonzero(places >= 0)
    return csr_array((np.ones(len(rows), np.float32), (rows // block, places[rows])), (-(-len(places) // block), width))


def with_layer(layer: int, grid: Grid, rows: Rows, block: int) -> Agreement:
    """A row at its key's target gains, by the target's rarity. Every row at a marked x pays for its chance of that."""
    x, cell = _places(grid, rows)
    candidate = np.full(len(grid.cell_x) + 1, -1, dtype=np.int32)
    candidate[grid.candidates] = np.arange(len(grid.candidates))
    hits = by_block(candidate[cell], block, len(grid.candidates))
    at_x = np.bincount(x + 1, minlength=len(grid.x_rows) + 1)[1:]
    # The table may differ from the reference, and what is common in all of it is no mark.
    usual = np.maximum(grid.smoothed, hits.sum(axis=0) / np.maximum(at_x[grid.candidate_x], 1))
    exposed, each = by_block(x, block, len(grid.x_rows)), np.arange(len(grid.candidates))
    allowed = csr_array((grid.allowed, (each, grid.candidate_x)), (len(each), len(grid.x_rows)))

    def agreement(key_set: KeySet) -> Floats:
        gains = key_set.chosen[layer].multiply(np.log1p(key_set.p * grid.allowed / usual)).T.toarray()
        nats: Floats = hits @ gains - key_set.p * (exposed @ (key_set.chosen[layer] @ allowed).T.toarray())
        return nats

    return agreement


def _places(grid: Grid, rows: Rows) -> tuple[Codes, Codes]:
    x, cell = np.full((2, row_count(rows)), -1, dtype=np.int32)
    for start in range(0, len(x), _ROWS_AT_ONCE):
        span = slice(start, start + _ROWS_AT_ONCE)
        some = {column: codes[span].astype(np.int32) for column, codes in rows.items()}
        for branch, which in grid.route(some):
            x[span][which] = found = grid.find_x(branch, some, which)
            cell[span][which] = grid.find_cell(branch, some, which, found)
    return x, cell

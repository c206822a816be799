"""A stand-in for a good neural generator: what it keeps of a layer's counts, with no training.

It learns the more of a spike, the more rows were moved into it, and it misses every count by more than sampling would.
The constants are rounded from a fit to TabularARGN on three tables (docs/planning.md).
"""

import numpy as np

from auditor.watermark.marks.layers.grid import Grid, LayerCounts
from auditor.watermark.plan import Layer
from auditor.watermark.reference import Floats, Ints, Reference

# The rows in a spike that is half learned.
_HALF_LEARNED = 40.0
_HALF_LEARNED_AT_A_PAIR = 100.0
_HALF_LEARNED_AT_A_QUANTITY = 150.0
_COMMON_SHARE = 0.002
_BLURRING_ROWS = 60  # the law at each x is drawn towards Y's own, as if by this many rows
# A count of mean m has the variance 3.2 m + 0.016 m². The reference, the copy and the sample each add m.
_DISPERSION, _MISFIT = 3.2, 0.016


def half_learned(reference: Reference, layer: Layer) -> float:
    if any(is_quantity(reference, column) for column in layer.x):
        return _HALF_LEARNED_AT_A_QUANTITY
    return _HALF_LEARNED if len(layer.x) == 1 else _HALF_LEARNED_AT_A_PAIR


def is_quantity(reference: Reference, column: str) -> bool:
    """Numbers are read by size or by digit, which blurs neighbours, unless each is common, like a day of the month."""
    return reference.is_measure(column) and bool(reference.counts[column].min() < _COMMON_SHARE * reference.rows)


def blurred(grid: Grid, shares: Floats) -> Floats:
    """What becomes of the candidates' `shares` where there is no mark."""
    label_rows, rows = grid.branches[0].y_rows, grid.x_rows[grid.candidate_x]
    overall = label_rows[grid.cell_y[grid.candidates]] / label_rows.sum()
    drawn: Floats = (shares * rows + overall * _BLURRING_ROWS) / (rows + _BLURRING_ROWS)
    return drawn


def learned(moved: Floats, half: float) -> Floats:
    """What is left of the rows `moved` into a cell. Rows moved out of one stay out."""
    return np.where(moved > 0, moved * moved / (np.abs(moved) + half), moved)


def spread(rows: Floats, share: Floats) -> Floats:
    """The variance of a generated count, as a multiple of the binomial's."""
    return _DISPERSION + _MISFIT * rows * share * (1 - share)


def generated(
    grid: Grid, unmarked: LayerCounts, copy: LayerCounts, half: float, random: np.random.Generator
) -> tuple[Ints, Ints]:
    """The rows at each x, and at each candidate, in a sample as large as the copy."""
    rows = copy.at_x[grid.candidate_x]
    before = unmarked.at_cell[grid.candidates] / np.maximum(unmarked.at_x[grid.candidate_x], 1)
    mean = rows * blurred(grid, before) + learned(copy.at_cell[grid.candidates] - rows * before, half)
    share = np.clip(mean / np.maximum(rows, 1), 1e-6, 1 - 1e-6)
    # A beta-binomial's variance is 1 + (n - 1) / (c + 1) times the binomial's.
    concentration = np.maximum((rows - 1) / (spread(rows.astype(float), share) - 1) - 1, 1e-3)
    return copy.at_x, random.binomial(rows, random.beta(share * concentration, (1 - share) * concentration))

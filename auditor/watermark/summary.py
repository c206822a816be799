"""All that the tests need of a suspect. It takes no key to make, and summaries of parts merge."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from auditor.watermark.grid import Grid
from auditor.watermark.model import Model
from auditor.watermark.reference import Ints, Rows, row_count
from auditor.watermark.withholding import MOST_VALUES, Digests, group_values


@dataclass(frozen=True, eq=False)
class LayerCounts:
    """A row counts if the reference has its x and knows each of its y labels, even if not as a cell."""

    at_x: Ints
    at_cell: Ints

    @property
    def rows(self) -> int:
        return int(self.at_x.sum())


@dataclass(frozen=True, eq=False)
class Summary:
    """A layer or group that the suspect lacks columns for is None."""

    rows: int
    layers: tuple[LayerCounts | None, ...]
    groups: tuple[Digests | None, ...]

    @classmethod
    def of(cls, model: Model, rows: Rows) -> "Summary":
        cap = _cap(len(model.plan.groups))
        groups = [
            np.sort(group_values(model.labels, group, rows)[0])[:cap] if set(group) <= rows.keys() else None
            for group in model.plan.groups
        ]
        return cls(row_count(rows), tuple(_count(grid, rows) for grid in model.grids), tuple(groups))

    def merge(self, other: "Summary") -> "Summary":
        layers = [
            LayerCounts(a.at_x + b.at_x, a.at_cell + b.at_cell) if a and b else a or b
            for a, b in zip(self.layers, other.layers, strict=True)
        ]
        groups = [
            b if a is None else a if b is None else np.union1d(a, b)[: _cap(len(self.groups))]
            for a, b in zip(self.groups, other.groups, strict=True)
        ]
        return Summary(self.rows + other.rows, tuple(layers), tuple(groups))


def merge_all(summaries: Iterable[Summary]) -> Summary:
    return reduce(Summary.merge, summaries)


def _cap(groups: int) -> int:
    return MOST_VALUES // max(groups, 1)


def _count(grid: Grid, rows: Rows) -> LayerCounts | None:
    counts = None
    for index, which in grid.route(rows):
        x = grid.find_x(index, rows, which)
        cell = grid.find_cell(index, rows, which, x)
        for column in grid.branches[index].y:
            if rows[column].min(initial=0) < 0:
                x[rows[column][which] < 0] = -1
        at_x = np.bincount(x + 1, minlength=len(grid.x_rows) + 1)[1:]
        at_cell = np.bincount(cell + 1, minlength=len(grid.cell_x) + 1)[1:]
        counts = LayerCounts(counts.at_x + at_x, counts.at_cell + at_cell) if counts else LayerCounts(at_x, at_cell)
    return counts

"""What each claimed stock row could have become, and how well each outcome explains the suspect's row. No key."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from auditor.watermark.grid import Grid
from auditor.watermark.linking import Links
from auditor.watermark.linking.index import is_first, ragged
from auditor.watermark.linking.shared import units
from auditor.watermark.model import Model
from auditor.watermark.picks import bar_of
from auditor.watermark.reference import Flags, Floats, Ints, Rows, take_rows


@dataclass(frozen=True, eq=False)
class LayerOutcomes:
    """One entry for each claim at a marked x, and each candidate there."""

    claims: Ints  # those at a marked x
    x: Ints  # for each of them, its place among the marked x
    offset: Ints  # and what to add to a candidate's place to find its entry
    claim: Ints
    candidate: Ints
    likelihood: Floats
    shown: Flags  # the outcome changes cells that the suspect has, and the suspect holds just those changes


class Outcomes:
    def __init__(self, model: Model, links: Links, p: float) -> None:
        self.links, self.grids = links, model.grids
        self.p = bar_of(p) / 2**64
        self.starts = np.flatnonzero(is_first(links.t))
        rows = links.stock.codes(links.j)
        self.layers = [_lay_out(grid, links, rows) for grid in model.grids]

    @cached_property
    def averaged(self) -> Floats:
        """Claims by picks, the last being none: the likelihood, averaged over the targets."""
        unedited, columns = self.links.unedited, []
        for grid, layer in zip(self.grids, self.layers, strict=True):
            means = np.bincount(layer.claim, grid.q[layer.candidate] * layer.likelihood, len(unedited))
            columns.append(unedited.copy())
            columns[-1][layer.claims] = means[layer.claims]
        return np.column_stack([*columns, unedited])

    @cached_property
    def expected(self) -> Floats:
        """For each tested row: b plus its claims' likelihoods, averaged over the picks too."""
        chances = [*[self.p] * len(self.layers), 1 - self.p * len(self.layers)]
        return self.links.otherwise + np.add.reduceat(self.averaged @ chances, self.starts)


def _lay_out(grid: Grid, links: Links, rows: Rows) -> LayerOutcomes:
    marked = np.full(len(grid.x_rows) + 1, -1)
    marked[grid.marked_x] = np.arange(len(grid.marked_x))
    x, branch = np.full((2, len(links.j)), -1)
    for index, which in grid.route(rows):
        x[which], branch[which] = marked[grid.find_x(index, rows, which)], index
    widths = np.diff(grid.starts, append=len(grid.candidates))
    claims = np.flatnonzero(x >= 0)
    x = x[claims]
    run, place = ragged(widths[x])
    claim, candidate = claims[run], grid.starts[x][run] + place
    likelihood, shown = links.unedited[claim], np.zeros(len(claim), dtype=bool)
    for index in np.unique(branch[claims]).tolist():
        mine = np.flatnonzero(branch[claim] == index) if grid.layer.z else slice(None)
        ratios, shown[mine] = _compare(grid, index, links, rows, claim[mine], candidate[mine])
        likelihood[mine] *= ratios
    offset = np.cumsum(widths[x]) - widths[x] - grid.starts[x]
    return LayerOutcomes(claims, x, offset, claim, candidate, likelihood, shown)


def _compare(grid: Grid, index: int, links: Links, rows: Rows, claim: Ints, candidate: Ints) -> tuple[Floats, Flags]:
    """K(t | the row with the candidate's labels) over K(t | the row as it is)."""
    branch, guard = grid.branches[index], links.stock.guard
    y = grid.cell_y[grid.candidates][candidate]
    values = {column: branch.y_tuples[:, i][y] for i, column in enumerate(branch.y)}
    allowed = np.ones(len(claim), dtype=bool)
    if grid.layer.scheme == "plausible":
        values = {column: codes for column, codes in guard.with_followers(values).items() if column in rows}
        asked = {other for column in values for other in guard.impossible(column)} - values.keys()
        if asked := asked & rows.keys():
            allowed = guard.allows(take_rows({column: rows[column] for column in asked}, claim), values)
    gain = np.zeros(len(claim), dtype=np.int64)
    changes, agrees = np.zeros(len(claim), dtype=bool), allowed.copy()
    for column, level in zip(links.columns, links.noise, strict=True):
        if column.name in values:
            theirs = column.theirs[links.t]
            was, becomes = (theirs == rows[column.name])[claim], theirs[claim] == values[column.name]
            gain += (column.agreeing(level) - units(level))[links.t][claim] * (becomes.view("i1") - was.view("i1"))
            changes |= ~was
            agrees &= becomes
    return np.exp(np.minimum(gain * allowed, 4000) / 16), changes & agrees

"""What each source could have become under a key, and how well each outcome explains the suspect's row. No key."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from auditor.watermark.arrays import ragged
from auditor.watermark.linkage import Linkage, likelihood
from auditor.watermark.marks.layers.acceptance import Acceptance
from auditor.watermark.marks.layers.grid import Grid
from auditor.watermark.marks.layers.logit import CERTAIN
from auditor.watermark.marks.rows.picks import bar_of
from auditor.watermark.model import Model
from auditor.watermark.reference import Codes, Flags, Floats, Ints, Rows, take_rows

MOST_GAIN = 4000  # of an edit over the source as it is, in sixteenths of a nat
# Where a buyer's columns do not give the target: the chances that a pick changes nothing, or makes this change.
NO_CHANGE, THIS_CHANGE = 1 / 4, 1 / 8
IF_INHERITED = 1 / 512  # the likelihood of a pick over that of none


@dataclass(frozen=True, eq=False)
class LayerOutcomes:
    """A source at a marked x has an *entry* for each candidate target there."""

    links: Ints  # those at a marked x
    x: Ints  # for each of them, its place among the marked x
    offset: Ints  # and what to add to a candidate's place to find its entry
    link: Ints  # for each entry
    candidate: Ints
    likelihood: Floats  # of a pick, averaged over the row's roll
    shown: Flags  # the outcome changes cells that the suspect has, and the suspect holds just those changes
    untargeted: Floats  # for every link, the likelihood of a pick if no target is known
    shown_untargeted: Flags
    chance: Codes | None = None  # with the acceptance step: for each entry, the rolls that accept
    swing: Floats | None = None  # and what such a roll adds to the likelihood, over one that refuses

    def given(self, entries: Ints, rolls: NDArray[np.uint16]) -> Floats:
        """The likelihood of a pick with these rolls."""
        if self.chance is None or self.swing is None:
            return self.likelihood[entries]
        chance = self.chance[entries]
        given: Floats = self.likelihood[entries] + self.swing[entries] * ((rolls < chance) - chance / CERTAIN)
        return given


class Outcomes:
    def __init__(self, model: Model, linkage: Linkage, p: float) -> None:
        self.linkage, self.grids = linkage, model.grids
        self.p = bar_of(p) / 2**64
        sources = linkage.sources.codes(slice(None))
        self.layers = [_lay_out(grid, linkage, sources) for grid in model.grids]
        for i, layer in enumerate(self.layers):
            if acceptance := Acceptance.of(model, i):
                self.layers[i] = _accepting(layer, self.grids[i], acceptance, linkage, max(model.plan.boosts))

    @cached_property
    def averaged(self) -> Floats:
        """Links by picks, the last being none: the likelihood, averaged over the targets."""
        unedited, columns = self.linkage.unedited, []
        for grid, layer in zip(self.grids, self.layers, strict=True):
            means = np.bincount(layer.link, grid.q[layer.candidate] * layer.likelihood, len(unedited))
            columns.append(layer.untargeted.copy())
            columns[-1][layer.links] = means[layer.links]
        return np.column_stack([*columns, unedited])

    @cached_property
    def expected(self) -> Floats:
        """E(t): b plus the likelihoods of the row's sources, averaged over the picks too."""
        chances = [*[self.p] * len(self.layers), 1 - self.p * len(self.layers)]
        return self.linkage.stranger + np.add.reduceat(self.averaged @ chances, self.linkage.starts)


def _lay_out(grid: Grid, linkage: Linkage, sources: Rows) -> LayerOutcomes:
    marked = np.full(len(grid.x_rows) + 1, -1)
    marked[grid.marked_x] = np.arange(len(grid.marked_x))
    x, branch = np.full((2, len(linkage.row)), -1)
    for index, which in grid.route(sources):
        x[which], branch[which] = marked[grid.find_x(index, sources, which)], index

    moving = [column for column in linkage.weights if column in grid.moving(linkage.sources.guard)]
    untargeted, shown_untargeted = linkage.unedited.copy(), np.zeros(len(x), dtype=bool)
    if moving and not set(grid.layer.columns) <= sources.keys():
        gain = sum(linkage.weights[c][linkage.row] * (linkage.cells[c][linkage.row] != sources[c]) for c in moving)
        shown_untargeted = (branch < 0) & np.greater(gain, 0)
        if_picked = NO_CHANGE + THIS_CHANGE * shown_untargeted * likelihood(np.minimum(gain, MOST_GAIN))
        untargeted *= np.where(branch < 0, if_picked, 1)

    # Leaving out a row whose edit another stock took in would leave just the rows that its key did not pick.
    is_inherited = np.any([np.zeros(len(x), dtype=bool), *map(linkage.is_inherited, moving)], axis=0)
    untargeted[is_inherited] = IF_INHERITED * linkage.unedited[is_inherited]
    links = np.flatnonzero((x >= 0) & ~is_inherited)

    x, widths = x[links], np.diff(grid.starts, append=len(grid.candidates))[x[links]]
    run, place = ragged(widths)
    link, candidate = links[run], grid.starts[x][run] + place
    likelihoods, shown = linkage.unedited[link], np.zeros(len(link), dtype=bool)
    for index in np.unique(branch[links]).tolist():
        mine = np.flatnonzero(branch[link] == index) if grid.layer.z else slice(None)
        ratios, shown[mine] = _compare(grid, index, linkage, sources, link[mine], candidate[mine])
        likelihoods[mine] *= ratios
    offset = np.cumsum(widths) - widths - grid.starts[x]
    return LayerOutcomes(
        links, x, offset, link, candidate, likelihoods, shown, untargeted, shown_untargeted & ~is_inherited
    )


def _accepting(
    layer: LayerOutcomes, grid: Grid, acceptance: Acceptance, linkage: Linkage, boost: float
) -> LayerOutcomes:
    """A picked source takes its target only if its roll accepts."""
    unedited, sources = linkage.unedited, linkage.sources
    is_inherited = layer.untargeted == IF_INHERITED * unedited
    untargeted = np.where(is_inherited, layer.untargeted, unedited + (layer.untargeted - unedited) / max(boost, 1))
    if not len(layer.link):
        return replace(layer, untargeted=untargeted)
    # A source that lacks a cell which marking may have read gets its candidate's mean chance, whatever its roll.
    is_known, own = acceptance.is_known(sources)[layer.link], acceptance.own(sources)[layer.link]
    mean = np.minimum(grid.allowed / boost * CERTAIN, CERTAIN).astype(np.int32)[layer.candidate]
    chance = mean * ((own >= 0) & (own != layer.candidate))
    if is_known.any():
        chance = np.where(is_known, acceptance.chances(sources, layer.link, layer.candidate), chance)
    gain = layer.likelihood - unedited[layer.link]
    return replace(
        layer,
        likelihood=unedited[layer.link] + gain * (chance / CERTAIN),
        untargeted=untargeted,
        chance=chance,
        swing=gain * is_known,
    )


def _compare(
    grid: Grid, index: int, linkage: Linkage, sources: Rows, link: Ints, candidate: Ints
) -> tuple[Floats, Flags]:
    """K(t | the source with the candidate's labels) over K(t | the source as it is)."""
    branch, guard = grid.branches[index], linkage.sources.guard
    y = grid.cell_y[grid.candidates][candidate]
    target = {column: branch.y_tuples[:, i][y] for i, column in enumerate(branch.y)}
    allowed = np.ones(len(link), dtype=bool)
    if grid.layer.scheme == "plausible":
        target = {column: codes for column, codes in guard.with_followers(target).items() if column in sources}
        objecting = {other for column in target for other in guard.impossible(column)} - target.keys()
        if objecting := objecting & sources.keys():
            allowed = guard.allows(take_rows({column: sources[column] for column in objecting}, link), target)
    gain = np.zeros(len(link), dtype=np.int64)
    is_changed, is_target = np.zeros(len(link), dtype=bool), allowed.copy()
    for column in target.keys() & linkage.weights.keys():
        read, weight = linkage.cells[column][linkage.row], linkage.weights[column][linkage.row]
        agreed, agrees = (read == sources[column])[link], read[link] == target[column]
        gain += weight[link] * (agrees.view("i1") - agreed.view("i1"))
        is_changed |= ~agreed
        is_target &= agrees
    return likelihood(np.minimum(gain * allowed, MOST_GAIN)), is_changed & is_target

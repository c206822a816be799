"""The acceptance step: a picked row takes its target with the chance that Metropolis and Hastings would give it.

Targets are proposed evenly among the candidates at x, so that chance is min(1, P(y' | rest) / P(y | rest)). Over keys,
as many rows then go from y to y' as from y' to y among rows that are otherwise alike, and P stays as it was.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from auditor.watermark.marks.layers.grid import Grid
from auditor.watermark.marks.layers.logit import Logit, Scores, chance_of, fit_of, is_likely
from auditor.watermark.reference import Codes, Flags, Ints

if TYPE_CHECKING:
    from auditor.watermark.model import Model
    from auditor.watermark.stock import Stock


@dataclass(frozen=True, eq=False)
class Judged:
    """What one column's logit says of some rows, from their cells outside Y. The arrays are rows by classes."""

    logit: Logit
    scores: Scores
    likely: Flags

    @classmethod
    def of(cls, logit: Logit, stock: "Stock", y: Sequence[str], *, floored: bool = True) -> "Judged":
        scores = logit.scores(stock, without=y)
        return cls(logit, scores, is_likely(scores) if floored else np.ones(scores.shape, dtype=bool))


def chances(
    judged: Mapping[str, Judged], labels: Mapping[str, Codes | Ints], fit: Ints, row: Ints, own: Ints, candidate: Ints
) -> Codes:
    """That each `row` goes from its `own` candidate to another, in parts of CERTAIN. `labels` are the candidates'."""
    is_open, gain = (own >= 0) & (own != candidate), np.zeros(len(row), np.int32)
    within = np.zeros((2, len(next(iter(labels.values())))), np.int32)
    for column, each in judged.items():
        classes, first = each.logit.classes.take(labels[column]), row * each.scores.shape[1]
        within += each.logit.between(labels, classes)
        old, new = first + classes.take(own), first + classes.take(candidate)
        gain += each.scores.take(new) - each.scores.take(old)
        is_open &= (old == new) | (each.likely.take(old) & each.likely.take(new))
    # A pair of Y's own labels is in the logits of both, so it counts half.
    first = fit * within.shape[1]
    accepted: Codes = chance_of(2 * gain + within.take(first + candidate) - within.take(first + own)) * is_open
    return accepted


class Acceptance:
    """Of one layer. `share` thins it, so that all layers edit equally many rows."""

    def __init__(self, grid: Grid, logits: Mapping[str, Logit], share: float = 1.0) -> None:
        self._grid, self._share = grid, share
        self._logits = {column: logits[column] for column in grid.layer.y}
        tuples = grid.branches[0].y_tuples[grid.cell_y[grid.candidates]]
        self.labels = dict(zip(grid.layer.y, tuples.T, strict=True))
        self._candidate_of_cell = np.full(len(grid.cell_x) + 1, -1)
        self._candidate_of_cell[grid.candidates] = np.arange(len(grid.candidates))

    @classmethod
    def of(cls, model: "Model", layer: int) -> "Acceptance | None":
        boosts = model.plan.boosts
        return cls(model.grids[layer], model.logits, boosts[layer] / max(boosts)) if boosts else None

    def own(self, stock: "Stock") -> Ints:
        """The candidate that each row holds, or -1. No key could lead back to any other row, so it is never edited."""
        rows, every = {column: stock.columns[column] for column in self._grid.layer.columns}, slice(None)
        return self._candidate_of_cell[self._grid.find_cell(0, rows, every, self._grid.find_x(0, rows, every))]

    def is_known(self, stock: "Stock") -> Flags:
        """The rows that have every cell which P reads."""
        known = np.ones(stock.rows, dtype=bool)
        for predictor in (predictor for logit in self._logits.values() for predictor in logit.predictors):
            known &= ~stock.is_blank(predictor.column) if predictor.is_in(stock) else False
        return known

    def chances(self, stock: "Stock", row: Ints, candidate: Ints, *, floored: bool = True) -> Codes:
        """In parts of CERTAIN. Unless `floored`, no label is ruled out for being unlikely."""
        judged = {c: Judged.of(logit, stock, self._grid.layer.y, floored=floored) for c, logit in self._logits.items()}
        full = chances(judged, self.labels, fit_of(stock)[row], row, self.own(stock)[row], candidate)
        return (full * self._share).astype(np.int32)

    def accepting(self, stock: "Stock", which: Ints, targets: Ints, rolls: NDArray[np.uint16]) -> Ints:
        """The places in `which` of the rows that accept. `targets` gives the candidate at each x.

        Most refuse, so the cheaper reasons for that are tried first.
        """
        own = self.own(stock.with_columns(self._grid.layer.columns).take(which))
        candidate, places = targets[self._grid.candidate_x[own]], np.flatnonzero(own >= 0)
        for floored in (False, True):
            found = self.chances(stock.take(which[places]), np.arange(len(places)), candidate[places], floored=floored)
            places = places[rolls[places] < found]
        return places

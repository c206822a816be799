"""A quick estimate of how many of a layer's edits the acceptance step would let through."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from auditor.watermark.arrays import is_first
from auditor.watermark.marks.layers.acceptance import Judged, chances
from auditor.watermark.marks.layers.logit import CERTAIN, fit_of
from auditor.watermark.planning.logits import LogitFitter
from auditor.watermark.reference import Flags, Floats, Ints

TRIED_ROWS = 2000
_FITTED_ROWS = 6000
_PSEUDO_ROWS = 5
_MOST_KEPT = 256


@dataclass(frozen=True)
class Overlap:
    accepted: Floats  # for each candidate, the share of all rows at its x that would go to it
    changes: dict[str, float]  # of the edits, the share that change each column
    surprise: float  # the mean over edits of -ln(q times the chance of acceptance)


class Overlaps:
    """If only x told anything of y, min(P(y|x), P(y'|x)) of the rows would go from y to y'.

    The rest of the row tells more. A sample, with one proposal for each row, shows by how much for each label.
    """

    def __init__(self, fitter: LogitFitter, editable: Sequence[str]) -> None:
        self._sample = fitter.sample.take(np.arange(min(fitter.sample.rows, TRIED_ROWS)))
        self._logits = {column: fitter.fit(column, editable, _FITTED_ROWS) for column in editable}
        self._fit, self._draws = fit_of(self._sample), np.random.default_rng(0).random(self._sample.rows)
        self._judged: dict[tuple[str, ...], Judged] = {}

    def of(self, x: Ints, b: Floats, labels: Mapping[str, Ints], own: Ints, allowed: Mapping[str, Flags]) -> Overlap:
        """Candidates come sorted by `x`, with their shares `b`. `own` gives each sampled row's, or -1."""
        first = is_first(x)
        starts, owner = np.flatnonzero(first), np.cumsum(first) - 1
        widths = np.diff(starts, append=len(x))[owner]
        row = np.flatnonzero(own >= 0)
        own = own[row]
        # Any candidate but the row's own, so that a row stands for all but one of the proposals at its x.
        candidate = starts[owner[own]] + (self._draws[row] * (widths[own] - 1)).astype(np.int64)
        candidate += candidate >= own
        judged = {column: self._judge(column, tuple(labels)) for column in labels}
        found = chances(judged, labels, self._fit[row], row, own, candidate) / CERTAIN
        for column, may_take in allowed.items():
            found *= may_take[row, labels[column][candidate]]
        weight = 1 - 1 / widths[own]
        edits, if_by_x = weight * found, weight * np.minimum(b[candidate] / b[own], 1)
        total = float(edits.sum()) + 1e-9
        ratio = total / (if_by_x.sum() + 1)
        accepted, changes = _overlaps(owner, starts, widths, b) * ratio, {}
        for column, label in labels.items():
            seen, expected = (np.bincount(label[candidate], each, label.max() + 1) for each in (edits, if_by_x))
            accepted *= ((seen / ratio + _PSEUDO_ROWS) / (expected + _PSEUDO_ROWS))[label] ** (1 / len(labels))
            changes[column] = float(edits @ (label[own] != label[candidate])) / total
        return Overlap(accepted, changes, float(edits @ np.log(widths[own] / np.maximum(found, 1e-9))) / total)

    def _judge(self, column: str, y: tuple[str, ...]) -> Judged:
        if (key := (column, *y)) not in self._judged:
            if len(self._judged) >= _MOST_KEPT:
                del self._judged[next(iter(self._judged))]
            self._judged[key] = Judged.of(self._logits[column], self._sample, y)
        return self._judged[key]


def _overlaps(owner: Ints, starts: Ints, widths: Ints, b: Floats) -> Floats:
    """For each candidate, the sum of min(its b, another's) over the others at its x."""
    order = np.argsort(owner + b / 2)
    before = np.cumsum(b[order]) - b[order]
    overlaps = np.empty(len(b))
    overlaps[order] = before - before[starts][owner] + b[order] * (starts[owner] + widths - 1 - np.arange(len(b)))
    return overlaps

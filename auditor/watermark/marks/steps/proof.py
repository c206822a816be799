"""The test of steps: how likely each step makes the number that the suspect holds."""

import numpy as np

from auditor.stored import Stored
from auditor.watermark.linkage import Linkage
from auditor.watermark.marks import biases
from auditor.watermark.marks.draws import DrawFactors, believed
from auditor.watermark.marks.steps.room import ladder_of
from auditor.watermark.marks.steps.tolerance import MOST_STEPS, Ladder, part_of, step_bars
from auditor.watermark.model import Model
from auditor.watermark.reference import Floats, Ints
from auditor.watermark.stock import widened

SHARES = (0.97, 0.5, 0.2, 0.05)  # of the rows, that hold this buyer's very step
# If copies were blended or rounded: this buyer's weight in the blend, and how far the blend is drawn from the row's
# mean towards its true value, as a midrange is.
LEANS = ((0.6, 0.0), (0.25, 0.0), (0.1, 0.0), (0.1, 0.5), (0.04, 0.5))
ON_A_STEP = 0.25
MOST_OWN, MOST_SEEN, MOST_COUNTED = 2.0, 3.0, 20.0  # standard deviations


class StepFigures(Stored, frozen=True):
    columns: tuple[str, ...]
    tolerances: tuple[str, ...]
    numbers_tested: int
    edits_seen: int
    log10_p: float


def step_factors(model: Model, linkage: Linkage) -> list[DrawFactors]:
    parts = []
    for i, tolerance in enumerate(model.plan.tolerances):
        if tolerance.column not in linkage.cells:
            continue
        links, belief = believed(linkage)
        ours = widened(linkage.sources.columns[tolerance.column][links])
        theirs = linkage.cells[tolerance.column][linkage.row[links]]
        theirs = np.where(linkage.is_inherited(tolerance.column)[links], ours, theirs)
        ladder = ladder_of(model.plan, tolerance, linkage.sources, links)
        kept = (ladder.count > 0) & np.isfinite(theirs.view(np.float64))
        identities, count = linkage.sources.identities[links[kept]], ladder.count[kept]
        seen = (tolerance.in_units(theirs) - tolerance.in_units(ours))[kept] / ladder.size[kept] + count
        bars, nearest = step_bars(model.bias(part_of(i)), identities, count), np.rint(seen)
        is_step = (np.abs(seen - nearest) <= ON_A_STEP) & (nearest >= 0) & (nearest <= 2 * count)
        held = np.where(is_step, nearest, -1).astype(np.int64)
        likely = _likelihoods(biases.chances_of(bars), Ladder(ladder.size[kept], count), seen, held)
        parts.append(
            DrawFactors.of(part_of(i), identities, bars, likely, belief[kept], np.where(held == count, -1, held))
        )
    return parts


def _likelihoods(chances: Floats, ladder: Ladder, seen: Floats, held: Ints) -> Floats:
    """Rows by values by decoders. The suspect's number lies at `seen` among the places, and `held` is its own."""
    places = np.arange(2 * MOST_STEPS + 1)
    is_held = places == held[:, None]
    chance = np.where(held >= 0, (chances * is_held).sum(axis=1), 1)[:, None]
    mean = (chances @ places)[:, None]
    spread = np.sqrt((chances * (places - mean) ** 2).sum(axis=1, keepdims=True))
    own, likely = np.clip((places - mean) / spread, -MOST_OWN, MOST_OWN), []
    # Rounding blurs short ladders most, so the leak's scatter is measured apart for each length.
    alike = np.frexp(ladder.size * ladder.count)[1]
    for weight, pull in LEANS:
        lean = (seen - (1 - pull) * mean[:, 0] - pull * ladder.count) / spread[:, 0]
        squares = np.bincount(alike, np.minimum(np.abs(lean), MOST_COUNTED) ** 2)
        scatter = np.sqrt((squares + 1) / (np.bincount(alike) + 1))[alike]
        likely.append(np.exp(weight * (np.clip(lean / scatter, -MOST_SEEN, MOST_SEEN) / scatter)[:, None] * own))
    return np.stack([*(1 - share + share * is_held / chance for share in SHARES), *likely], axis=2)

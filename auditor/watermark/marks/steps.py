"""Each number within its tolerance takes one of up to nine steps, drawn by the key under the row's bias."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from auditor.stored import Stored
from auditor.watermark import biases
from auditor.watermark.edit import Edit
from auditor.watermark.guard import Guard
from auditor.watermark.keyed import Numbers, throwaway_secrets
from auditor.watermark.linkage import Linkage
from auditor.watermark.linking import Sample, link
from auditor.watermark.marks.base import LinkedMark, Varier
from auditor.watermark.model import Model
from auditor.watermark.plan import Plan
from auditor.watermark.reach import rounded_up
from auditor.watermark.reference import Floats, Ints
from auditor.watermark.ring import Ring
from auditor.watermark.selection import Selection
from auditor.watermark.stock import Stock, widened
from auditor.watermark.tolerance import MOST_STEPS, Ladder, part_of, step_bars
from auditor.watermark.wagers import DrawTest, Wagers, believed

SHARES = (0.97, 0.5, 0.2, 0.05)  # of the rows, that hold this buyer's very step
# If copies were blended or rounded: this buyer's weight in the blend, and how far the blend is drawn from the row's
# mean towards its true value, as a midrange is.
LEANS = ((0.6, 0.0), (0.25, 0.0), (0.1, 0.0), (0.1, 0.5), (0.04, 0.5))
ON_A_STEP = 0.25
MOST_OWN, MOST_SEEN, MOST_COUNTED = 2.0, 3.0, 20.0  # standard deviations
_TRIED_ROWS = 1500
_MARGIN = 2.0  # standard deviations: 95 in 100, and a little for the trial's own error


class StepFigures(Stored, frozen=True):
    columns: tuple[str, ...]
    tolerances: tuple[str, ...]
    numbers_tested: int
    edits_seen: int
    log10_p: float


class Steps(LinkedMark[DrawTest]):
    kind = "steps"

    def most_tests(self, model: Model, p_w: float) -> int:
        return int(bool(model.plan.tolerances))

    def carriers(self, model: Model, p_w: float) -> list[tuple[str, ...]]:
        return [(tolerance.column,) for tolerance in model.plan.tolerances]

    def edited(self, model: Model, guard: Guard) -> set[str]:
        return {tolerance.column for tolerance in model.plan.tolerances}

    def varier(self, model: Model, key: tuple[bytes, float], stock: Stock, selection: Selection) -> Varier:
        moving = [
            (part_of(i), tolerance)
            for i, tolerance in enumerate(model.plan.tolerances)
            if tolerance.column in stock.columns and tolerance.column not in selection.keep | selection.asked
        ]

        def move(which: Ints, edit: Edit) -> Edit:
            moves, identities = {}, stock.identities[which]
            for part, tolerance in moving:
                ladder = tolerance.ladder(widened(stock.columns[tolerance.column][which]))
                bars = step_bars(model.bias(part), identities, ladder.count)
                units = (biases.draws(key[0], part, identities, bars) - ladder.count) * ladder.size
                moves[tolerance.column] = np.flatnonzero(units), units[units != 0]
            return replace(edit, moves=moves)

        return move

    def test(self, ring: Ring, linkage: Linkage) -> DrawTest | None:
        parts = self.wagers(ring.model, linkage)
        return DrawTest(ring, parts) if parts else None

    def wagers(self, model: Model, linkage: Linkage) -> list[Wagers]:
        parts = []
        for i, tolerance in enumerate(model.plan.tolerances):
            if tolerance.column not in linkage.cells:
                continue
            links, belief = believed(linkage)
            ours = widened(linkage.sources.columns[tolerance.column][links])
            theirs = linkage.cells[tolerance.column][linkage.row[links]]
            theirs = np.where(linkage.is_inherited(tolerance.column)[links], ours, theirs)
            ladder = tolerance.ladder(ours)
            kept = (ladder.count > 0) & np.isfinite(theirs.view(np.float64))
            identities, count = linkage.sources.identities[links[kept]], ladder.count[kept]
            seen = (tolerance.in_units(theirs) - tolerance.in_units(ours))[kept] / ladder.size[kept] + count
            bars, nearest = step_bars(model.bias(part_of(i)), identities, count), np.rint(seen)
            is_step = (np.abs(seen - nearest) <= ON_A_STEP) & (nearest >= 0) & (nearest <= 2 * count)
            held = np.where(is_step, nearest, -1).astype(np.int64)
            likely = _likelihoods(biases.chances_of(bars), Ladder(ladder.size[kept], count), seen, held)
            parts.append(
                Wagers.of(part_of(i), identities, bars, likely, belief[kept], np.where(held == count, -1, held))
            )
        return parts

    def reach(
        self,
        model: Model,
        stock: Stock,
        p_w: float,
        log10_needed: float,
        columns: Collection[str],
        selection: Selection,
    ) -> int | None:
        """From the mean and the spread of one row's evidence, for a throwaway key."""
        shown = [column for column in stock.columns if column in columns and selection.shows(column)]
        if not set(model.plan.moved) & set(shown):
            return None
        among = np.arange(stock.rows) if selection.rows is None else np.flatnonzero(selection.rows)
        which = np.random.default_rng(model.plan.seed).choice(among, min(_TRIED_ROWS, len(among)), replace=False)
        (secret,), codes = throwaway_secrets("reach", 1), stock.codes(which)
        edit = self.varier(model, (secret, p_w), stock, selection)(which, Edit.none(len(which)))
        values = moved_values(model.plan, stock, which, edit)
        sample = Sample({c: codes[c] for c in shown if c in codes}, {c: values[c] for c in shown if c in values})
        gains = [np.zeros(0)]
        for part in self.wagers(model, linkage) if (linkage := link(model, stock, sample).linkage) else ():
            places = biases.draws(secret, part.part, part.identities, part.bars)
            gains.append(part.logs[np.arange(len(places)), places, 0])
        mean, square = (float((np.concatenate(gains) ** power).sum()) / len(which) for power in (1, 2))
        if mean <= 0:
            return None
        needed, spread = math.log(len(SHARES) + len(LEANS)) - log10_needed * math.log(10), _MARGIN * math.sqrt(square)
        rows = ((spread + math.sqrt(spread**2 + 4 * mean * needed)) / (2 * mean)) ** 2
        return rounded_up(rows) if rows <= len(among) else None

    def figures(self, model: Model, test: DrawTest, log10_p: float) -> StepFigures:
        parts = test.parts
        by_part = {part_of(i): tolerance for i, tolerance in enumerate(model.plan.tolerances)}
        return StepFigures(
            columns=tuple(by_part[part.part].column for part in parts),
            tolerances=tuple(str(by_part[part.part]) for part in parts),
            numbers_tested=sum(len(part.bars) for part in parts),
            edits_seen=test.edits_seen(0),
            log10_p=log10_p,
        )

    def parts(self, plan: Plan) -> dict[str, tuple[str, ...]]:
        return {part_of(i): (column,) for i, column in enumerate(plan.moved)}


def moved_values(plan: Plan, stock: Stock, which: Ints, edit: Edit) -> dict[str, Numbers]:
    """The cell values of the columns that are not categorical, as a copy of these rows would hold them."""
    values = {column: widened(cells[which]) for column, cells in stock.columns.items() if column not in stock.labels}
    for tolerance in (tolerance for tolerance in plan.tolerances if tolerance.column in edit.moves):
        rows, units = edit.moves[tolerance.column]
        values[tolerance.column].view(np.float64)[rows] += units * float(tolerance.unit)
    return values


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

"""Some rows have a variant that most buyers hold, so colluders who compare their copies cannot see it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from auditor.stored import Stored
from auditor.watermark import biases
from auditor.watermark.clashes import clashing
from auditor.watermark.edit import Edit
from auditor.watermark.guard import Guard
from auditor.watermark.linking import Links
from auditor.watermark.marks.base import Varier
from auditor.watermark.marks.drawn import Drawn
from auditor.watermark.model import Model
from auditor.watermark.plan import Plan
from auditor.watermark.reference import Floats, Ints
from auditor.watermark.ring import Ring
from auditor.watermark.selection import Selection
from auditor.watermark.stock import Stock
from auditor.watermark.variants import LEVELS, PART
from auditor.watermark.wagers import Wagers, believed

NOISE = 0.04


class VariantFigures(Stored, frozen=True):
    columns: tuple[str, ...]
    rows_tested: int
    edits_seen: int
    log10_p: float


class LabelVariants(Drawn):
    """A key of strength 0 is for a buyer who accepts no changed label, so it draws none."""

    kind = "variants"

    def most_tests(self, model: Model, p_w: float) -> int:
        return int(model.plan.variants is not None and p_w > 0)

    def edited(self, model: Model, guard: Guard) -> set[str]:
        return set(model.plan.variants.columns if model.plan.variants else ())

    def consulted(self, model: Model, guard: Guard) -> set[str]:
        return self.edited(model, guard)

    def varier(self, model: Model, key: tuple[bytes, float], stock: Stock, selection: Selection) -> Varier:
        variants = model.plan.variants
        if variants is None or not key[1]:
            return super().varier(model, key, stock, selection)
        held = {
            column: stock.counts(column, selection.rows) > 0
            for column in variants.columns
            if column in stock.labels and column not in selection.keep
        }

        def vary(which: Ints, edit: Edit) -> Edit:
            offered = variants.offered(model.bias(PART), stock.identities, stock.columns, which, stock.guard)
            is_open = offered.column >= 0
            for edited, _ in edit.cells.values():  # two edits of one row could be impossible together
                is_open[edited] = False
            rows = np.flatnonzero(is_open)
            rows = rows[biases.draws(key[0], PART, stock.identities[which[rows]], offered.bars(rows)) == 1]
            cells = {}
            for column, labels in held.items():
                mine = rows[offered.column[rows] == variants.columns.index(column)]
                mine = mine[labels[offered.label[mine]]]
                cells[column] = mine, offered.label[mine]
            clashes = clashing(model.plan, stock, which, replace(edit, cells=cells))
            cells = {column: (at[~clashes[at]], new[~clashes[at]]) for column, (at, new) in cells.items()}
            return replace(edit, cells=edit.cells | cells)

        return vary

    def wagers(self, model: Model, links: Links) -> list[Wagers]:
        variants, stock = model.plan.variants, links.stock
        shown = [column for column in links.columns if variants and column.name in variants.columns]
        if not variants or not shown:
            return []
        claims, belief = believed(links)
        t, j = links.t[claims], links.j[claims]
        offered = variants.offered(model.bias(PART), stock.identities, stock.columns, j, stock.guard)
        held = np.full(len(claims), -1)
        for column in shown:
            mine = offered.column == variants.columns.index(column.name)
            held[mine & (column.theirs[t] == column.ours[j])] = 0
            held[mine & (column.theirs[t] == offered.label)] = 1
        rows = np.flatnonzero(held >= 0)
        variant = _chances_of_leaking(offered.level[rows] / LEVELS, model.plan.colluders)
        likely = np.where(held[rows, None, None] == 1, variant, 1 - variant)
        changed = np.where(held[rows] == 1, 1, -1)
        return [Wagers.of(PART, stock.identities[j[rows]], offered.bars(rows), likely, belief[rows], changed)]

    def figures(self, ring: Ring, parts: Sequence[Wagers], log10_p: float) -> VariantFigures:
        assert ring.model.plan.variants
        return VariantFigures(ring.model.plan.variants.columns, len(parts[0].bars), parts[0].matched(ring, 0), log10_p)

    def parts(self, plan: Plan) -> dict[str, tuple[str, ...]]:
        return {PART: plan.variants.columns} if plan.variants else {}


def _chances_of_leaking(bias: Floats, colluders: int) -> Floats:
    """Rows by what one colluder drew by decoders: the chance that the leak holds the variant."""
    ways = [(1, _mixing), *((size, way) for size in (colluders // 2 + 1, colluders) for way in _WAYS)]
    chances = np.zeros((len(bias), 2, len(ways)))
    for decoder, (size, way) in enumerate(ways):
        for others in range(size):
            chance = math.comb(size - 1, others) * bias**others * (1 - bias) ** (size - 1 - others)
            chances[:, :, decoder] += np.outer(chance, [way(others, size), way(others + 1, size)])
    return NOISE / 2 + (1 - NOISE) * chances


def _mixing(holders: int, size: int) -> float:
    return holders / size


def _voting(holders: int, size: int) -> float:
    return 0.5 if 2 * holders == size else float(2 * holders > size)


def _telling_the_original(holders: int, size: int) -> float:
    return float(holders == size)


_WAYS = (_mixing, _voting, _telling_the_original)

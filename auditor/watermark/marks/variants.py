"""Some rows have a variant that most buyers hold, so colluders who compare their copies cannot see it."""

import math
from dataclasses import replace

import numpy as np

from auditor.stored import Stored
from auditor.watermark import biases
from auditor.watermark.clashes import clashing
from auditor.watermark.edit import Edit
from auditor.watermark.guard import Guard
from auditor.watermark.linkage import Linkage
from auditor.watermark.marks.base import LinkedMark, Varier
from auditor.watermark.model import Model
from auditor.watermark.plan import Plan
from auditor.watermark.reference import Floats, Ints
from auditor.watermark.ring import Ring
from auditor.watermark.selection import Selection
from auditor.watermark.stock import Stock
from auditor.watermark.variants import LEVELS, PART
from auditor.watermark.wagers import DrawTest, Wagers, believed

NOISE = 0.04


class VariantFigures(Stored, frozen=True):
    columns: tuple[str, ...]
    rows_tested: int
    edits_seen: int
    log10_p: float


class LabelVariants(LinkedMark[DrawTest]):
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

    def test(self, ring: Ring, linkage: Linkage) -> DrawTest | None:
        model, variants, sources = ring.model, ring.model.plan.variants, linkage.sources
        if not variants or not linkage.cells.keys() & set(variants.columns):
            return None
        links, belief = believed(linkage)
        offered = variants.offered(model.bias(PART), sources.identities, sources.columns, links, sources.guard)
        held = np.full(len(links), -1)
        for place, column in enumerate(variants.columns):
            if column in linkage.cells:
                read, is_offered = linkage.cells[column][linkage.row[links]], offered.column == place
                held[is_offered & (read == offered.label)] = 1
                held[is_offered & ((read == sources.columns[column][links]) | linkage.is_inherited(column)[links])] = 0
        rows = np.flatnonzero(held >= 0)
        variant = _chances_of_leaking(offered.level[rows] / LEVELS, model.plan.colluders)
        likely = np.where(held[rows, None, None] == 1, variant, 1 - variant)
        changed = np.where(held[rows] == 1, 1, -1)
        identities = sources.identities[links[rows]]
        return DrawTest(ring, [Wagers.of(PART, identities, offered.bars(rows), likely, belief[rows], changed)])

    def figures(self, model: Model, test: DrawTest, log10_p: float) -> VariantFigures:
        assert model.plan.variants
        return VariantFigures(model.plan.variants.columns, len(test.parts[0].bars), test.edits_seen(0), log10_p)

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

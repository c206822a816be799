"""Variants as a kind of mark."""

from dataclasses import replace

import numpy as np

from auditor.watermark.edit import Edit
from auditor.watermark.guard import Guard
from auditor.watermark.key_set import KeySet
from auditor.watermark.linkage import Linkage
from auditor.watermark.marks import biases
from auditor.watermark.marks.base import Batch, ColumnUse, Copy, Editor, LinkedMark
from auditor.watermark.marks.draws import DrawTest
from auditor.watermark.marks.steps.clashes import clashing
from auditor.watermark.marks.variants.choice import PART
from auditor.watermark.marks.variants.proof import VariantFigures, variant_test
from auditor.watermark.model import Model
from auditor.watermark.plan import Plan
from auditor.watermark.rules.breaking import breaking


class LabelVariants(LinkedMark[DrawTest]):
    """A key of strength 0 is for a buyer who accepts no changed label, so it draws none."""

    kind = "variants"

    def most_tests(self, model: Model, p_w: float) -> int:
        return int(model.plan.variants is not None and p_w > 0)

    def columns(self, model: Model, guard: Guard) -> ColumnUse:
        columns = model.plan.variants.columns if model.plan.variants else ()
        return ColumnUse(columns, columns)

    def editor(self, copy: Copy) -> Editor | None:
        model, variants, stock, selection = copy.model, copy.model.plan.variants, copy.stock, copy.selection
        if variants is None or stock is None or not copy.p_w:
            return None
        held = {
            column: stock.counts(column, selection.rows) > 0
            for column in variants.columns
            if column in stock.labels and column not in selection.keep
        }

        def vary(batch: Batch, edit: Edit) -> Edit:
            which = batch.in_stock
            offered = variants.offered(model.bias(PART), stock.identities, stock.columns, which, stock.guard)
            is_open = offered.column >= 0
            for edited, _ in edit.cells.values():  # two edits of one row could be impossible together
                is_open[edited] = False
            rows = np.flatnonzero(is_open)
            rows = rows[biases.draws(copy.secret, PART, stock.identities[which[rows]], offered.bars(rows)) == 1]
            cells = {}
            for column, labels in held.items():
                mine = rows[offered.column[rows] == variants.columns.index(column)]
                mine = mine[labels[offered.label[mine]]]
                cells[column] = mine, offered.label[mine]
            varied = replace(edit, cells=cells)
            clashes = clashing(model.plan, stock, which, varied) | breaking(model.plan, stock, which, varied)
            cells = {column: (at[~clashes[at]], new[~clashes[at]]) for column, (at, new) in cells.items()}
            return replace(edit, cells=edit.cells | cells)

        return vary

    def test(self, key_set: KeySet, linkage: Linkage) -> DrawTest | None:
        return variant_test(key_set, linkage)

    def figures(self, model: Model, test: DrawTest, log10_p: float) -> VariantFigures:
        assert model.plan.variants
        return VariantFigures(model.plan.variants.columns, len(test.parts[0].bars), test.edits_seen(0), log10_p)

    def secret_parts(self, plan: Plan) -> dict[str, tuple[str, ...]]:
        return {PART: plan.variants.columns} if plan.variants else {}

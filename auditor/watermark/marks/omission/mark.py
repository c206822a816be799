"""Withholding by identity as a kind of mark."""

import math
from dataclasses import replace

import numpy as np

from auditor.watermark.edit import Edit
from auditor.watermark.guard import Guard
from auditor.watermark.key_set import KeySet
from auditor.watermark.linkage import Linkage
from auditor.watermark.linking import Sample, link
from auditor.watermark.marks import biases
from auditor.watermark.marks.base import Batch, ColumnUse, Copy, Editor, Leak, LinkedMark
from auditor.watermark.marks.draws import DrawTest
from auditor.watermark.marks.omission.proof import PART, SHARES, OmissionFigures, omission_bars, omission_factors
from auditor.watermark.marks.rows.reach import rounded_up
from auditor.watermark.model import Model
from auditor.watermark.stock import widened

_TRIED_ROWS = 1000
_TESTED_ROWS = 4096  # linking keeps no more of those that show no edit
_MARGIN = 1.05


class Omission(LinkedMark[DrawTest]):
    kind, test_name = "omission", "withholding"

    def most_tests(self, model: Model, p_w: float) -> int:
        return int(model.plan.withholds_by_identity)

    def carriers(self, model: Model, p_w: float) -> list[tuple[str, ...]]:
        return [()] if model.plan.withholds_by_identity else []

    def columns(self, model: Model, guard: Guard) -> ColumnUse:
        """Leaving rows out moves every column's shares."""
        return ColumnUse(consulted=guard.columns if model.plan.withholds_by_identity else ())

    def editor(self, copy: Copy) -> Editor | None:
        plan, stock = copy.model.plan, copy.stock
        if stock is None or not plan.withholds_by_identity:
            return None

        def withhold(batch: Batch, edit: Edit) -> Edit:
            identities = stock.identities[batch.in_stock]
            is_barred = biases.draws(copy.secret, PART, identities, omission_bars(plan, len(identities))) == 1
            return replace(edit, kept=edit.kept & ~is_barred)

        return withhold

    def test(self, key_set: KeySet, linkage: Linkage) -> DrawTest | None:
        factors = omission_factors(key_set.model.plan, linkage)
        return DrawTest(key_set, [factors]) if len(factors.identities) else None

    def figures(self, model: Model, test: DrawTest, log10_p: float) -> OmissionFigures:
        rows = len(test.parts[0].identities)
        return OmissionFigures(rows, round(rows * model.plan.withhold, 1), test.edits_seen(0), log10_p)

    def reach(self, leak: Leak) -> int | None:
        """Each row of an intact copy gives the same evidence, but for how surely it is linked."""
        model, stock, selection = leak.model, leak.stock, leak.selection
        shown = [column for column in stock.columns if column in leak.columns and selection.shows(column)]
        if not model.plan.withholds_by_identity or not shown:
            return None
        among = np.arange(stock.rows) if selection.rows is None else np.flatnonzero(selection.rows)
        which = np.random.default_rng(model.plan.seed).choice(among, min(_TRIED_ROWS, len(among)), replace=False)
        codes = {column: cells for column, cells in stock.codes(which).items() if column in shown}
        sample = Sample(codes, {c: widened(stock.columns[c][which]) for c in shown if c not in codes})
        linkage = link(model, stock, sample).linkage
        gain = float(omission_factors(model.plan, linkage).logs[:, 0, 0].sum()) / len(which) if linkage else 0.0
        needed = _MARGIN * (math.log(len(SHARES)) - leak.log10_needed * math.log(10))
        most = min(len(among) * (1 - model.plan.withhold), _TESTED_ROWS)
        return rounded_up(needed / gain) if gain * most >= needed else None

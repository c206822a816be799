"""Withholding as a kind of mark."""

import math
from dataclasses import replace

import numpy as np

from auditor.stored import from_json
from auditor.watermark import keyed
from auditor.watermark.agreement import Agreement, by_block
from auditor.watermark.edit import Edit
from auditor.watermark.errors import WatermarkError
from auditor.watermark.guard import Guard
from auditor.watermark.key_set import KeySet
from auditor.watermark.marks.base import Batch, ColumnUse, Copy, CountedMark, Editor, Tested
from auditor.watermark.marks.withholding.proof import (
    DIGEST,
    Counts,
    barred,
    group_subsets,
    group_values,
    withholding_test,
)
from auditor.watermark.model import Model
from auditor.watermark.reference import Floats, Rows

MOST_VALUES = 60_000
_NATS_IF_BARRED = 10.0


class Withholding(CountedMark[Counts]):
    kind, test_name = "groups", "withholding"

    def most_tests(self, model: Model, p_w: float) -> int:
        return len(group_subsets(range(len(model.plan.groups))))

    def carriers(self, model: Model, p_w: float) -> list[tuple[str, ...]]:
        return list(model.plan.groups)

    def columns(self, model: Model, guard: Guard) -> ColumnUse:
        """Leaving rows out moves every column's shares."""
        return ColumnUse(consulted=guard.columns if model.plan.groups else ())

    def agreement(self, model: Model, rows: Rows, block: int) -> Agreement:
        """A copy is a long run of rows with no barred value."""
        groups, gain = {}, -math.log1p(-model.plan.bar / 2**64)
        for j, group in enumerate(model.plan.groups):
            if set(group) <= rows.keys():
                values, known, places = group_values(model.labels, group, {c: rows[c].astype(np.int32) for c in group})
                everywhere = np.full(len(known), -1)
                everywhere[known] = places
                groups[j] = values.tobytes(), by_block(everywhere, block, len(values))

        def of_key(j: int, key: bytes) -> Floats:
            nats: Floats = groups[j][1] @ np.where(barred(key, groups[j][0], model.plan.bar), -_NATS_IF_BARRED, gain)
            return nats

        return lambda key_set: sum(
            np.transpose([of_key(j, key) for key in key_set.subkeys(f"group/{j}")]) for j in groups
        )

    def editor(self, copy: Copy) -> Editor | None:
        model, plan = copy.model, copy.model.plan
        keys = [keyed.subkey(copy.secret, f"group/{j}") for j in range(len(plan.groups))]

        def withhold(batch: Batch, edit: Edit) -> Edit:
            edited, kept = edit.apply(batch.codes), edit.kept.copy()
            for group, key in zip(plan.groups, keys, strict=True):
                if all(column in edited for column in group):
                    values, known, places = group_values(model.labels, group, edited)
                    kept[known] &= ~barred(key, values.tobytes(), plan.bar)[places]
            return replace(edit, kept=kept)

        return withhold if keys else None

    def count(self, model: Model, rows: Rows) -> Counts:
        groups = model.plan.groups
        return tuple(
            np.sort(group_values(model.labels, group, rows)[0])[: MOST_VALUES // len(groups)]
            if set(group) <= rows.keys()
            else None
            for group in groups
        )

    def merge(self, first: Counts, second: Counts) -> Counts:
        return tuple(
            b if a is None else a if b is None else np.union1d(a, b)[: MOST_VALUES // len(first)]
            for a, b in zip(first, second, strict=True)
        )

    def restore(self, model: Model, document: object) -> Counts:
        stored = zip(model.plan.groups, from_json(tuple[list[bytes] | None, ...], document), strict=True)
        groups = tuple(None if values is None else np.frombuffer(b"".join(values), DIGEST) for _, values in stored)
        if any(values is not None and len(np.unique(values)) < len(values) for values in groups):
            raise WatermarkError("a group's value is counted twice")
        return groups

    def is_readable(self, counted: Counts, p_w: float) -> bool:
        return any(values is not None for values in counted)

    def test(self, key_set: KeySet, counted: Counts, rows: int) -> Tested:
        return withholding_test(key_set, counted, rows)

    def would_find(self, model: Model, counted: Counts, p_w: float, log10_needed: float, share: float) -> bool:
        """The key of an intact copy bars none of its values."""
        values = sum(len(group) for group in counted if group is not None)
        return values * math.log10(1 - model.plan.bar / 2**64) <= log10_needed

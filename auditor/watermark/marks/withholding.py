"""The mark that edits nothing: a key bars some values, and rows that hold one are left out."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from auditor.stored import Stored, from_json
from auditor.watermark import keyed
from auditor.watermark.agreement import Agreement, by_block
from auditor.watermark.edit import Edit
from auditor.watermark.errors import WatermarkError
from auditor.watermark.grid import Labels
from auditor.watermark.guard import Guard
from auditor.watermark.marks.base import CountedMark, Editor, Parts, Tested, upward
from auditor.watermark.model import Model
from auditor.watermark.picks import Picks
from auditor.watermark.reference import Flags, Floats, Ints, Rows
from auditor.watermark.ring import Ring
from auditor.watermark.tuples import distinct

MOST_VALUES = 60_000
_NATS_IF_BARRED = 10.0
_MOST_GROUPS_FOR_EVERY_SUBSET = 2

Digests = NDArray[np.void]
DIGEST = np.dtype((np.void, keyed.DIGEST_BYTES))
Counts = tuple[Digests | None, ...]  # each group's distinct values; None if the suspect lacks its columns


class GroupFigures(Stored, frozen=True):
    group: int
    columns: tuple[str, ...]
    values: int
    barred: int
    expected: float
    log10_p: float | None


class Withholding(CountedMark[Counts]):
    kind, test_name = "groups", "withholding"

    def most_tests(self, model: Model, p_w: float) -> int:
        return len(group_subsets(range(len(model.plan.groups))))

    def carriers(self, model: Model, p_w: float) -> list[tuple[str, ...]]:
        return list(model.plan.groups)

    def consulted(self, model: Model, guard: Guard) -> set[str]:
        """Leaving rows out moves every column's shares."""
        return set(guard.columns) if model.plan.groups else set()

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

        return lambda ring: sum(np.transpose([of_key(j, key) for key in ring.subkeys(f"group/{j}")]) for j in groups)

    def editor(self, model: Model, guard: Guard, secret: bytes, p_w: float) -> Editor:
        plan = model.plan
        keys = [keyed.subkey(secret, f"group/{j}") for j in range(len(plan.groups))]

        def withhold(rows: Rows, picks: Picks, edit: Edit) -> Edit:
            edited, kept = edit.apply(rows) if keys else rows, edit.kept.copy()
            for group, key in zip(plan.groups, keys, strict=True):
                if all(column in rows for column in group):
                    values, known, places = group_values(model.labels, group, edited)
                    kept[known] &= ~barred(key, values.tobytes(), plan.bar)[places]
            return replace(edit, kept=kept)

        return withhold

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

    def test(self, ring: Ring, counted: Counts, rows: int) -> Tested:
        plan = ring.model.plan
        blocks = {j: values.tobytes() for j, values in enumerate(counted) if values is not None}
        counts = {
            j: np.array([np.count_nonzero(barred(key, data, plan.bar)) for key in ring.subkeys(f"group/{j}")])
            for j, data in blocks.items()
        }

        def size(subset: Parts) -> int:
            return sum(len(blocks.get(j, b"")) for j in subset) // keyed.DIGEST_BYTES

        def total(subset: Parts) -> Ints:
            return sum((counts[j] for j in subset), np.zeros(ring.size, dtype=np.int64))

        def score(subset: Parts) -> Floats:
            return size(subset) * plan.bar / 2**64 - total(subset).astype(np.float64)

        def figures() -> tuple[GroupFigures, ...]:
            return tuple(
                GroupFigures(
                    group=j + 1,
                    columns=columns,
                    values=size((j,)),
                    barred=int(counts[j][0]) if j in counts else 0,
                    expected=round(size((j,)) * plan.bar / 2**64, 1),
                    log10_p=upward(log10_p[j,][0]) if j in counts else None,
                )
                for j, columns in enumerate(plan.groups)
            )

        log10_p = {s: log10_lower_tail(size(s), total(s), plan.bar) for s in group_subsets(list(counts))}
        return Tested(log10_p, ring.size * len(log10_p), score, figures)

    def would_find(self, model: Model, counted: Counts, p_w: float, log10_needed: float, share: float) -> bool:
        """The key of an intact copy bars none of its values."""
        values = sum(len(group) for group in counted if group is not None)
        return values * math.log10(1 - model.plan.bar / 2**64) <= log10_needed


def bar_for(withhold: float, groups: int) -> int:
    """r' 2^64, where (1 - r')^G = 1 - r."""
    return int(-math.expm1(math.log1p(-withhold) / groups) * 2**64)


def group_values(labels: Labels, group: Sequence[str], rows: Rows) -> tuple[Digests, Flags, Ints]:
    """The digests of a group's distinct values, which rows have a value, and which value each of those has."""
    known = np.min([rows[column] for column in group], axis=0) >= 0
    tuples, places = distinct([rows[column][known] for column in group])
    return np.frombuffer(keyed.digests([labels[column] for column in group], tuples), DIGEST), known, places


def barred(group_key: bytes, blocks: bytes, bar: int) -> Flags:
    return keyed.keyed_numbers(group_key, blocks) < np.uint64(bar)


def group_subsets(present: Sequence[int]) -> list[tuple[int, ...]]:
    """All groups together, and each alone: an overwritten column turns its groups into noise."""
    if len(present) <= _MOST_GROUPS_FOR_EVERY_SUBSET:
        return [s for size in range(len(present), 0, -1) for s in combinations(present, size)]
    return [tuple(present), *((group,) for group in present)]


def log10_lower_tail(values: int, barred_counts: Ints, bar: int) -> Floats:
    """log10 Pr(Binomial(values, r') <= count), summed in logs."""
    rate, top = bar / 2**64, int(barred_counts.max(initial=0))
    steps = np.log((values - np.arange(top)) / np.arange(1, top + 1)) + math.log(rate / (1 - rate))
    log_mass = values * math.log1p(-rate) + np.concatenate(([0.0], np.cumsum(steps)))
    tail: Floats = np.minimum(np.logaddexp.accumulate(log_mass), 0)[barred_counts] / math.log(10)
    return tail

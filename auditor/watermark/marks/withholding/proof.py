"""The test of withholding: how few of the suspect's values a key bars."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from auditor.stored import Stored
from auditor.watermark import keyed
from auditor.watermark.key_set import KeySet
from auditor.watermark.marks.base import Parts, Tested, upward
from auditor.watermark.marks.layers.grid import Labels
from auditor.watermark.reference import Flags, Floats, Ints, Rows
from auditor.watermark.tuples import distinct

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


def withholding_test(key_set: KeySet, counted: Counts, rows: int) -> Tested:
    plan = key_set.model.plan
    blocks = {j: values.tobytes() for j, values in enumerate(counted) if values is not None}
    counts = {
        j: np.array([np.count_nonzero(barred(key, data, plan.bar)) for key in key_set.subkeys(f"group/{j}")])
        for j, data in blocks.items()
    }

    def size(subset: Parts) -> int:
        return sum(len(blocks.get(j, b"")) for j in subset) // keyed.DIGEST_BYTES

    def total(subset: Parts) -> Ints:
        return sum((counts[j] for j in subset), np.zeros(key_set.size, dtype=np.int64))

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
    return Tested(log10_p, key_set.size * len(log10_p), score, figures)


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

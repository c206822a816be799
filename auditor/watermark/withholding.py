"""The mark that edits nothing: a key bars some values, and rows that hold one are left out."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from auditor.watermark import keyed
from auditor.watermark.grid import Labels
from auditor.watermark.reference import Flags, Floats, Ints, Rows
from auditor.watermark.tuples import distinct

MOST_VALUES = 60_000
_MOST_GROUPS_FOR_EVERY_SUBSET = 2

Digests = NDArray[np.void]
DIGEST = np.dtype((np.void, keyed.DIGEST_BYTES))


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


def group_key(secret: bytes, group: int) -> bytes:
    return keyed.subkey(secret, f"group/{group}")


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

"""Choosing the column groups for withholding: many rare values in each, and no column in all of them."""

from collections.abc import Sequence

import numpy as np

from auditor.watermark.reference import Reference, take_rows
from auditor.watermark.tuples import ranks

Groups = tuple[tuple[str, ...], ...]

_SAMPLES, _SAMPLE_ROWS = 4, 1000
_ENOUGH_DISTINCT = 0.72  # of a sample's rows, which a collision probability of 0.0007 gives
_AMPLE_DISTINCT = 0.97
_MOST_FOLDS = 6
_MOST_COLUMNS = 30
_ENOUGH_VALUES = 2000


def find_groups(reference: Reference) -> Groups:
    """Two groups that share no column if the table allows; else groups that each lack one fold; else one."""
    variety = _Variety(reference)
    columns = sorted((c for c in reference.columns if len(reference.labels[c]) > 1), key=lambda c: -variety([c]))
    columns = columns[:_MOST_COLUMNS]
    if not columns:
        return ()
    for count in range(2, min(_MOST_FOLDS, len(columns)) + 1):
        groups = _leave_one_fold_out(columns, count, variety)
        if min(map(variety, groups)) >= _ENOUGH_DISTINCT:
            break
    else:
        groups = [columns]
    trimmed = (_trim(group, variety) for group in groups)
    return tuple(dict.fromkeys(tuple(c for c in reference.columns if c in group) for group in trimmed))


def needs_identities(reference: Reference, groups: Groups) -> bool:
    """Whether labels would withhold rows in a few great blocks, while other columns could tell the rows apart."""
    values = max((len(ranks([reference.codes[column] for column in group])[1]) for group in groups), default=0)
    return len(reference.columns) < len(reference.header) and values < min(_ENOUGH_VALUES, reference.rows / 2)


class _Variety:
    """The share of a small sample's rows that are distinct in some columns."""

    def __init__(self, reference: Reference) -> None:
        order = np.random.default_rng(0).permutation(reference.rows)[: _SAMPLES * _SAMPLE_ROWS]
        self._rows = take_rows(reference.codes, order)
        self._sample = (np.arange(len(order)) // _SAMPLE_ROWS).astype(np.int32)

    def __call__(self, columns: Sequence[str]) -> float:
        return len(ranks([self._sample, *(self._rows[c] for c in columns)])[1]) / len(self._sample)


def _leave_one_fold_out(columns: Sequence[str], count: int, variety: _Variety) -> list[list[str]]:
    def groups(folds: dict[str, int]) -> list[list[str]]:
        return [[column for column in columns if folds[column] != fold] for fold in range(count)]

    def quality(folds: dict[str, int]) -> float:
        shares = [variety(group) for group in groups(folds)]
        return min(shares) + sum(shares) / count

    folds = {column: i % count for i, column in enumerate(columns)}
    best = quality(folds)
    for _ in range(2):
        for i, column in enumerate(columns):
            moves = [{column: fold} for fold in range(count) if fold != folds[column]]
            swaps = [{column: folds[o], o: folds[column]} for o in columns[i + 1 : i + 4] if folds[o] != folds[column]]
            for change in moves + swaps:
                if (trial := quality(folds | change)) > best:
                    folds, best = folds | change, trial
    return groups(folds)


def _trim(group: list[str], variety: _Variety) -> list[str]:
    """Each column is one more way to lose the group, so those that add next to nothing go."""
    wanted = min(_AMPLE_DISTINCT, variety(group) - 0.01)
    for column in reversed(group):
        rest = [other for other in group if other != column]
        if rest and variety(rest) >= wanted:
            group = rest
    return group

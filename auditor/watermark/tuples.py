"""Numbering tuples of codes, exactly and fast."""

from collections.abc import Sequence

import numpy as np

from auditor.watermark.reference import Codes, Ints

_LARGEST_TABLE = 1 << 21
_LARGEST_KEY = 1 << 62

ABSENT = -1


def ranks(columns: Sequence[Codes | Ints]) -> tuple[Ints, Ints]:
    """Give each row the rank of its tuple among the distinct ones, and each rank one row that has it."""
    keys, size = np.zeros(len(columns[0]), dtype=np.int64), 1
    for codes in columns:
        radix = int(codes.max(initial=0)) + 2
        if size * radix > _LARGEST_KEY:
            keys, size = _compact(keys, size)
        keys = keys * radix + (codes + 1)
        size *= radix
    keys, size = _compact(keys, size)
    examples = np.empty(size, dtype=np.int64)
    examples[keys] = np.arange(len(keys))
    return keys, examples


def distinct(columns: Sequence[Codes]) -> tuple[Codes, Ints]:
    """The distinct tuples in code order, one a row, and each row's place among them."""
    places, examples = ranks(columns)
    return np.stack([codes[examples] for codes in columns], axis=1), places


def _compact(keys: Ints, size: int) -> tuple[Ints, int]:
    if size <= 8 * len(keys):
        rank = np.cumsum(np.bincount(keys, minlength=size) > 0)
        return rank[keys] - 1, int(rank[-1])
    values, places = np.unique(keys, return_inverse=True)
    return places, len(values)


class Lookup:
    """Finds rows among known, distinct tuples. A row with a negative code is ABSENT."""

    def __init__(self, tuples: Codes, sizes: Sequence[int]) -> None:
        # Columns are folded in a few at a time, so that a table of all their combinations stays small.
        self._radices = [size + 1 for size in sizes]
        self._stages: dict[int, _Stage] = {}
        keys, span = np.zeros(len(tuples), dtype=np.int64), 1
        for i, radix in enumerate(self._radices):
            keys, span = keys * radix + tuples[:, i] + 1, span * radix
            if i + 1 == len(sizes):
                self._stages[i] = _Stage(keys, np.arange(len(keys)), span, ABSENT)
            elif span * self._radices[i + 1] > _LARGEST_TABLE:
                known, places = np.unique(keys, return_inverse=True)
                self._stages[i] = _Stage(known, np.arange(1, len(known) + 1), span, 0)
                keys, span = places + 1, len(known) + 1

    def find(self, columns: Sequence[Codes | Ints]) -> Ints:
        keys = np.zeros(len(columns[0]), dtype=np.int64)
        for i, (codes, radix) in enumerate(zip(columns, self._radices, strict=True)):
            keys *= radix
            keys += codes
            keys += 1
            if i in self._stages:
                keys = self._stages[i].map(keys)
        return keys


class _Stage:
    def __init__(self, keys: Ints, values: Ints, span: int, default: int) -> None:
        self._default = default
        self._table: Ints | None = None
        if span <= _LARGEST_TABLE:
            self._table = np.full(span, default)
            self._table[keys] = values
        order = np.argsort(keys)
        self._keys, self._values = np.append(keys[order], span), np.append(values[order], default)

    def map(self, keys: Ints) -> Ints:
        if self._table is not None:
            return self._table.take(keys)
        at = np.searchsorted(self._keys, keys)
        return np.where(self._keys[at] == keys, self._values[at], self._default)

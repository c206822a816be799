"""A suspect's columns as labels and counts, in an order that owes nothing to the order of the rows."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa

from auditor.tables.cells import is_varied
from auditor.watermark.reference import MOST_LABELS, Codes, Ints

# Room for every label in several spellings, and for strays.
MOST_SOURCE_LABELS = 4 * MOST_LABELS
_PROBED_CELLS = 100


def split_dictionary(values: pa.Array) -> tuple[pa.Array, Codes]:
    """Give a column's dictionary and each row's position in it."""
    if not pa.types.is_dictionary(values.type):
        values = values.dictionary_encode()
    if len(values) == 0:
        return values.dictionary, np.zeros(0, dtype=np.int32)
    # Array.to_numpy would import pandas.
    return values.dictionary, np.from_dlpack(values.indices).astype(np.int32, copy=False)


def split_repeats(values: pa.Array) -> tuple[pa.Array, Codes]:
    """The same, but cells that mostly differ stay as they are, since finding their few repeats would save nothing."""
    if pa.types.is_dictionary(values.type) or not is_varied(values[:_PROBED_CELLS].to_pylist()):
        return split_dictionary(values)
    return values, np.arange(len(values), dtype=np.int32)


def labels_at(dictionary: pa.Array, positions: Ints) -> list[str]:
    """Read the entries in use. A slice of a large table can carry the whole table's dictionary."""
    if len(dictionary) > 4 * len(positions):
        return [dictionary[position].as_py() for position in positions.tolist()]
    labels = dictionary.to_pylist()
    return [labels[position] for position in positions.tolist()]


class Profile:
    """One column of a suspect's head. `labels` are its commonest, sorted by code point."""

    def __init__(self, index: int, name: str, values: pa.Array) -> None:
        self.index = index
        self.name = name
        self.rows = len(values)
        dictionary, self._positions = split_dictionary(values)
        counts = np.bincount(self._positions, minlength=len(dictionary))
        used = np.flatnonzero(counts)
        if len(used) > MOST_SOURCE_LABELS:
            used = np.flatnonzero(counts > np.sort(counts)[-MOST_SOURCE_LABELS - 1])
        found = labels_at(dictionary, used)
        self.labels = tuple(sorted(set(found)))
        place = {label: i for i, label in enumerate(self.labels)}
        self._recode = np.full(len(dictionary), len(self.labels))
        self._recode[used] = [place[label] for label in found]
        self.counts: Ints = np.bincount(self._recode[used], counts[used], len(self.labels)).astype(np.int64)

    @cached_property
    def codes(self) -> Ints:
        """Each row's position in `labels`, or `len(labels)` for a label too rare to be listed."""
        return self._recode.take(self._positions)

    def translate(self, targets: Sequence[int] | Ints, unlisted: int) -> Codes:
        """Give each row the target of its label."""
        table = np.append(targets, unlisted).astype(np.int32)
        translated: Codes = table[self._recode].take(self._positions)
        return translated

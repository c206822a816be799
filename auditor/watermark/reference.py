"""The owner's table as labels and codes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Codes = NDArray[np.int32]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

# Rows of any table, by column name, in the reference's codes. A column that the table lacks is absent.
Rows = Mapping[str, Codes]
UNKNOWN = -1

MOST_LABELS = 1024
MOST_EDITABLE_NUMBERS = 20


@dataclass(frozen=True, eq=False)
class Reference:
    """`header` names every column. `labels` and `codes` hold the categorical ones, in the same order.

    A column's labels are sorted by code point, and a code is a position among them.
    """

    header: tuple[str, ...]
    labels: Mapping[str, tuple[str, ...]]
    codes: Rows
    size: int = 0  # the rows, if no column is categorical

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.labels)

    @property
    def rows(self) -> int:
        return row_count(self.codes) or self.size

    @cached_property
    def counts(self) -> dict[str, Ints]:
        return {c: np.bincount(self.codes[c], minlength=len(self.labels[c])) for c in self.columns}

    def pair_counts(self, first: str, second: str, rows: Rows | None = None) -> Ints:
        """Cross-tabulate two columns of the reference, or of `rows`. Unknown labels are left out."""
        rows = self.codes if rows is None else rows
        height, width = len(self.labels[first]) + 1, len(self.labels[second]) + 1
        cells = (rows[first].astype(np.int64) + 1) * width + rows[second] + 1
        return np.bincount(cells, minlength=height * width).reshape(height, width)[1:, 1:]

    def numbers(self, column: str) -> Floats:
        """Each label as a number, or NaN."""
        return np.array([float(label) if _is_number(label) else np.nan for label in self.labels[column]])

    def is_measure(self, column: str) -> bool:
        """Whether a column holds many numbers, like an age. A planned mark reads those and edits none."""
        return sum(map(_is_number, self.labels[column])) > MOST_EDITABLE_NUMBERS


def row_count(rows: Rows) -> int:
    return len(next(iter(rows.values()), ()))


def take_rows(rows: Rows, which: Ints | Flags | slice) -> dict[str, Codes]:
    return {column: codes[which] for column, codes in rows.items()}


def is_categorical(distinct: int, rows: int) -> bool:
    """Identifiers, free text and continuous columns have too many values, or too few rows for each."""
    return distinct <= MOST_LABELS and distinct <= max(2, rows // 3)


def sort_labels(labels: Sequence[str], codes: NDArray[np.integer]) -> tuple[tuple[str, ...], Codes]:
    """Recode a column so that it lists each label in use once, in code point order."""
    used = np.flatnonzero(np.bincount(codes, minlength=len(labels)))
    ordered = tuple(sorted({labels[i] for i in used.tolist()}))
    position = {label: i for i, label in enumerate(ordered)}
    recode = np.array([position.get(label, UNKNOWN) for label in labels], dtype=np.int32)
    return ordered, recode[codes]


def _is_number(label: str) -> bool:
    try:
        return math.isfinite(float(label))
    except ValueError:
        return False

"""Some rows as a rule reads them."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from auditor.watermark.reference import Flags, Floats

BLANK_VALUE = np.uint64(0x7FFA1C3E0A5A377B)  # an empty cell's value
_BLANK_LABELS = ("", "na", "n/a", "#n/a", "<na>", "nan", "nat", "none", "null")
_DRESS = re.compile(r"[\s$€£¥%']|(?<=\d),(?=\d{3}(?!\d))")


@dataclass(frozen=True, eq=False)
class Cells:
    """Held as in a stock: codes in a column that has `labels`, and cell values in any other."""

    columns: Mapping[str, NDArray[Any]]
    labels: Mapping[str, tuple[str, ...]]

    @property
    def rows(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def numbers(self, column: str) -> Floats:
        """NaN where a cell is no number."""
        cells = self.columns[column]
        if column in self.labels:
            numbers: Floats = _label_numbers(self.labels[column])[cells]
            return numbers
        return cells.view(np.float64) if cells.dtype == np.uint64 else cells.astype(np.float64)

    def is_blank(self, column: str) -> Flags:
        cells = self.columns[column]
        if column in self.labels:
            blanks = [code for code, label in enumerate(self.labels[column]) if label.strip().lower() in _BLANK_LABELS]
            return np.isin(cells, blanks)
        return cells == BLANK_VALUE if cells.dtype == np.uint64 else np.zeros(len(cells), dtype=bool)

    def differs(self, other: "Cells", column: str) -> Flags:
        ours, theirs = self.columns[column], other.columns[column]
        if ours.dtype != theirs.dtype and column not in self.labels:
            ours, theirs = (cells.numbers(column).view(np.uint64) for cells in (self, other))
        differs: Flags = ours != theirs
        return differs


@lru_cache(256)
def _label_numbers(labels: tuple[str, ...]) -> Floats:
    """One more entry serves a label that the reference lacks."""
    return np.array([*map(_number, labels), math.nan])


def _number(label: str) -> float:
    try:
        number = float(_DRESS.sub("", label).replace(",", "."))
    except ValueError:
        return math.nan
    return number if math.isfinite(number) else math.nan

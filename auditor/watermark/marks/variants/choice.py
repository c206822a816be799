"""Variants: for some rows, another label in one cell, the same for every buyer who draws it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from auditor.watermark.guard import Rules
from auditor.watermark.keyed import Numbers
from auditor.watermark.marks import biases
from auditor.watermark.reference import Codes, Ints

PART = "variants"  # the name of their biases, and of the subkey that draws by them
LEVELS = 256


@dataclass(frozen=True, eq=False)
class RowVariants:
    """For each row asked about: a place among the columns, or -1 if it has no variant; the label; and the bias."""

    column: Ints
    label: Codes
    level: Ints

    def bars(self, which: Ints) -> biases.Bars:
        """Place 0 is the row as it is, and place 1 its variant."""
        return biases.bars_of(np.column_stack([LEVELS - self.level[which], self.level[which]]))


@dataclass(frozen=True)
class Variants:
    """`weights` give each column's labels their chances, and a label of weight 0 neither comes nor goes.

    A row is tried with the chance `bar` / 2^32. Its bias is one of `levels`, in 256ths.
    """

    columns: tuple[str, ...]
    weights: tuple[tuple[int, ...], ...]
    bar: int
    levels: tuple[int, ...]

    def offered(
        self, secret: bytes, identities: Numbers, cells: Mapping[str, NDArray[Any]], rows: Ints, guard: Rules
    ) -> RowVariants:
        """For these `rows` of a stock. Labels are drawn by their own shares, so no share drifts."""
        words = biases.bias_bytes(secret, identities[rows]).view(">u4").astype(np.int64)
        column, label = np.full(len(rows), -1), np.zeros(len(rows), dtype=np.int32)
        for place, (name, weights) in enumerate(zip(self.columns, self.weights, strict=True)):
            if name not in cells:
                continue
            tried = np.flatnonzero((words[:, 0] < self.bar) & (words[:, 1] % len(self.columns) == place))
            running, old = np.cumsum(weights), cells[name][rows[tried]]
            new = np.searchsorted(running, words[tried, 2] % running[-1], "right").astype(np.int32)
            asked = {c: cells[c][rows[tried]] for c in (name, *guard.impossible(name)) if c in cells}
            fits = (new != old) & (np.append(weights, 0)[old] > 0) & guard.allows(asked, {name: new})
            column[tried[fits]], label[tried[fits]] = place, new[fits]
        return RowVariants(column, label, np.array(self.levels)[words[:, 3] % len(self.levels)])

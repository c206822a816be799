"""How many rows a table really has, once repeats are discounted."""

import numpy as np

from auditor.watermark.reference import Ints, Reference, Rows, row_count, take_rows
from auditor.watermark.tuples import ranks

# A table this close to the reference's variety is taken to repeat nothing.
_NEARLY = 0.9
_MOST_ROWS = 100_000


class Repeats:
    """Honest tables repeat rows too, so distinct rows are read against the reference's own curve."""

    def __init__(self, reference: Reference) -> None:
        self._reference = reference
        self._curves: dict[tuple[str, ...], Ints] = {}

    def effective_rows(self, sample: Rows, rows: int) -> int:
        """`sample` is the whole table of `rows` rows, or spread evenly over it."""
        if not row_count(sample):
            return 0
        counts = np.bincount(ranks(list(sample.values()))[0])
        if row_count(sample) == rows and len(counts) > 1:
            rows //= int(np.gcd.reduce(counts))
        curve = self._curve(tuple(sample))
        if len(counts) < _NEARLY * curve[min(rows, row_count(sample), len(curve)) - 1]:
            return min(rows, int(np.searchsorted(curve, len(counts))) + 1)
        return min(rows, int(len(curve) * max(1, len(counts) / curve[-1])))

    def _curve(self, columns: tuple[str, ...]) -> Ints:
        """The distinct rows among the first n of the shuffled reference."""
        if columns not in self._curves:
            order = np.random.default_rng(0).permutation(self._reference.rows)[:_MOST_ROWS]
            rows = take_rows({column: self._reference.codes[column] for column in columns}, order)
            _, firsts = np.unique(ranks(list(rows.values()))[0], return_index=True)
            self._curves = {columns: np.cumsum(np.bincount(firsts, minlength=len(order)))}
        return self._curves[columns]

"""Categorical columns that can be read off a number or a text in the same row, as a size band off a head count.

The guard sees only categorical columns. An edit of one of these would contradict its row, and give itself away.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from auditor.tables.table import Table
from auditor.watermark.reference import Ints, Reference

_PROBED_ROWS, _LEAST_ROWS = 20_000, 200
_NUMBER = r"^-?\d+(\.\d+)?$"
_WORDS = (r"^[^\pL]*(?P<word>\pL+)", r"(?P<word>\pL+)[^\pL]*$")  # a text's first and its last
_MOSTLY = 0.8  # of the rows must be numbers, or share their word with another row
_MOST_MISSES = 0.05  # of those of a blind guess


def told_columns(table: Table, reference: Reference) -> dict[str, str]:
    """Each such column, and the one that tells it. `reference` was read from `table`."""
    rows = min(len(table.head[0]), _PROBED_ROWS, reference.rows)
    told: dict[str, str] = {}
    for teller, cells in zip(table.names, table.head, strict=True):
        if teller in reference.labels or rows < _LEAST_ROWS:
            continue
        for first, second in _alike_rows(cells[:rows].cast(pa.string())):
            for column in reference.columns:
                codes = reference.codes[column][:rows]
                blind = 1 - np.sum((np.bincount(codes) / rows) ** 2)
                if blind * rows > _LEAST_ROWS / 4 and np.mean(codes[first] != codes[second]) < _MOST_MISSES * blind:
                    told.setdefault(column, teller)
    return told


def _alike_rows(cells: pa.Array) -> Iterator[tuple[Ints, Ints]]:
    """Pairs of rows with neighbouring numbers, or with the same word at one end."""
    # Shuffled, so that a sorted table does not make rows with equal cells look alike.
    shuffle = np.random.default_rng(0).permutation(len(cells))
    cells = cells.take(shuffle)
    is_number = pc.match_substring_regex(cells, _NUMBER)
    if pc.sum(is_number).as_py() > _MOSTLY * len(cells):
        numbers = cells.filter(is_number).cast(pa.float64())
        order = shuffle[np.flatnonzero(is_number.to_pylist())][np.argsort(np.from_dlpack(numbers), kind="stable")]
        yield order[:-1], order[1:]
        return
    for pattern in _WORDS:
        words = pc.struct_field(pc.extract_regex(cells, pattern), 0).fill_null("").dictionary_encode()
        codes = np.from_dlpack(words.indices)
        order = np.argsort(codes, kind="stable")
        same = np.flatnonzero(codes[order][:-1] == codes[order][1:])
        if len(same) > _MOSTLY * len(cells):
            yield shuffle[order[same]], shuffle[order[same + 1]]

"""Second sets of a reference's columns in one table, such as last month's joined on as `prev_*`."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from auditor.tables.matching.forms import folded, name_key
from auditor.tables.table import Chunk, Table
from auditor.watermark.reference import Reference

Places = dict[str, int]  # the table's column for each of the reference's
_PROBED_ROWS = 2000
_MOSTLY = 0.5


def find_twins(table: Table, reference: Reference, matched: Mapping[str, int]) -> list[tuple[Places, list[str]]]:
    """Each other way to read the table, with the names of the columns that it reads in place of the `matched`."""
    keys = {column: name_key(column) for column in reference.header}
    own = {
        column: i
        for i, name in reversed(list(enumerate(table.names)))
        for column in keys
        if keys[column] == name_key(name)
    }
    own |= matched
    sets: dict[str | int, Places] = defaultdict(dict)
    for i, name in enumerate(table.names):
        inside = max((c for c, key in keys.items() if key and key in name_key(name)), key=len, default=None)
        if inside and keys[inside] == name_key(name) and own[inside] == i:
            continue
        if inside and (inside not in reference.labels or _share_known(table.head[i], reference, inside)):
            sets[name_key(name).replace(keys[inside], "", 1)].setdefault(inside, i)
        elif i not in own.values() and (column := _by_labels(table.head[i], reference)):
            sets[next(n for n in count() if column not in sets[n])][column] = i
    others = ({c: i for c, i in places.items() if own.get(c) != i} for places in sets.values())
    return [
        (
            {**{c: i for c, i in own.items() if i not in other.values()}, **other},
            [table.names[i] for i in other.values()],
        )
        for other in others
        if other.keys() & reference.labels.keys()
    ]


def read_as(table: Table, places: Places) -> Table:
    chunks = (_Chosen(chunk, list(places.values())) for chunk in table.chunks())
    return replace(table, names=list(places), has_header=True, source=chunks, layout=None)


class _Chosen(Chunk):
    def __init__(self, chunk: Chunk, places: Sequence[int]) -> None:
        self._chunk, self._places = chunk, places

    def parse(self, columns: Sequence[int]) -> list[pa.Array]:
        return self._chunk.parse([self._places[i] for i in columns])

    def cells(self) -> list[Any]:
        cells = self._chunk.cells()
        return [cells[place] for place in self._places]


def _by_labels(cells: pa.Array, reference: Reference) -> str | None:
    shares = {column: _share_known(cells, reference, column) for column in reference.columns}
    return max((column for column in shares if shares[column] >= _MOSTLY), key=shares.__getitem__, default=None)


def _share_known(cells: pa.Array, reference: Reference, column: str) -> float:
    """How far the cells' labels have the column's own shares. Blanks, which a join leaves, are passed over."""
    probed = cells.take(pa.array(range(0, len(cells), max(len(cells) // _PROBED_ROWS, 1)))).cast(pa.string())
    theirs = {folded(row["values"]): row["counts"] for row in pc.value_counts(probed).to_pylist() if row["values"]}
    ours = zip(reference.labels[column], reference.counts[column] / reference.rows, strict=True)
    total = max(sum(theirs.values()), 1)
    return float(sum(min(share, theirs.get(folded(label), 0) / total) for label, share in ours))

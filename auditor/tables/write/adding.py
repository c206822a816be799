"""Rows that a copy gains. They are put into its chunks, so that writers treat them as they do the table's own."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from auditor.tables.cells import take, text_array
from auditor.tables.read.formats.delimited import TextChunk
from auditor.tables.table import Chunk
from auditor.tables.write.change import Change, Coded, Order
from auditor.tables.write.lines import LINE_ENDS, Lines
from auditor.tables.write.merging import keys_of
from auditor.tables.write.sorting import SortKey, joined
from auditor.tables.write.speller import Speller
from auditor.tables.write.values import taken, with_labels
from auditor.watermark.keyed import Numbers
from auditor.watermark.reference import Ints


@dataclass(frozen=True, eq=False)
class NewRows:
    rows: Sequence[Sequence[str]]  # labels, for every column of the table
    numbers: Numbers  # uniform; each gives a row its place, as far as the order of the table leaves that open
    sorted_by: Sequence[SortKey]


def with_rows(changes: Iterable[Change], new: NewRows | None, names: Sequence[str], total: int) -> Iterator[Change]:
    """`total` is the number of the table's rows."""
    if not new or not new.rows:
        yield from changes
        return
    near, wanted = (new.numbers % np.uint64(total)).astype(np.int64), np.zeros(len(new.rows), "S1")
    if new.sorted_by:
        wanted = joined(new.sorted_by, [Coded.of(text_array([r[k.column] for r in new.rows])) for k in new.sorted_by])
    waiting, first = np.lexsort((near, wanted)), 0
    for change in changes:
        end, is_last = first + len(change.kept), first < first + len(change.kept) == total
        if new.sorted_by and not change.order and len(waiting) and len(kept := np.flatnonzero(change.kept)):
            labels = change.chunk.parse(range(len(names)))
            keys = keys_of(labels, list(new.sorted_by))[kept]
            low, high = (np.searchsorted(keys, wanted[waiting], side) for side in ("left", "right"))
            is_due = (high < len(kept)) | ((low < high) & (near[waiting] < end)) | is_last
            at = np.append(kept, kept[-1] + 1)[low + near[waiting] % (np.maximum(high - low, 0) + 1)]
        else:
            is_due = ((near[waiting] < end) & (first < end) & bool(change.order or not new.sorted_by)) | is_last
            at = (near[waiting] - first).clip(0, len(change.kept))
        order = np.argsort(at[is_due], kind="stable")
        due, waiting, first = waiting[is_due][order], waiting[~is_due], end
        rows = [new.rows[i] for i in due.tolist()]
        yield _extended(change, at[is_due][order], rows, new.numbers[due], names) if rows else change


def _extended(
    change: Change, at: Ints, rows: Sequence[Sequence[str]], numbers: Numbers, names: Sequence[str]
) -> Change:
    """Each new row goes before the chunk's row `at`."""
    chunk, size = change.chunk, len(change.kept)
    return Change(
        _with_records(chunk, size, at, rows)
        if isinstance(chunk, TextChunk)
        else _Extended(chunk, size, at, rows, names),
        np.insert(change.kept, at, True),
        {i: (old + np.searchsorted(at, old, "right"), labels) for i, (old, labels) in change.labels.items()},
        change.order and Order(np.insert(change.order.numbers, at, numbers), change.order.sort),
        np.insert(np.zeros(size, dtype=bool), at, True),
    )


def _with_records(chunk: TextChunk, size: int, at: Ints, rows: Sequence[Sequence[str]]) -> TextChunk:
    """Each is quoted and padded as its neighbour is."""
    lines, dialect, block = Lines.as_read(chunk, size), chunk.layout.dialect, chunk.block
    speller, pieces, done = Speller([], dialect), [], 0
    for place, labels in zip(at.tolist(), rows, strict=True):
        neighbour = min(place, size - 1)
        start, end = lines.bounds[lines.rows[neighbour] :][:2].tolist()
        like = lines.cells(neighbour)
        like += [b""] * (len(labels) - len(like))
        cells = [speller.cell(i, label, like, i) for i, label in enumerate(labels)] + [b""] * (len(like) - len(labels))
        record, cut = dialect.separator.encode().join(cells), start if place < size else end
        own_end = block[start:end][len(block[start:end].rstrip(LINE_ENDS)) :]
        usual = re.search(rb"(\r\n|\n|\r)?\Z", (chunk.layout.preamble + block[max(start - 2, 0) : start])[-2:])
        line_end = own_end or (usual and usual[0]) or b"\n"
        pieces += [block[done:cut], record + line_end if place < size or own_end else line_end + record]
        done = cut
    return type(chunk)(b"".join([*pieces, block[done:]]), chunk.layout)


class _Extended(Chunk):
    def __init__(self, base: Chunk, size: int, at: Ints, rows: Sequence[Sequence[str]], names: Sequence[str]) -> None:
        self._base, self._names = base, names
        self._labels = [text_array(column) for column in zip(*rows, strict=True)]
        self._size, self._at = size, at

    def parse(self, columns: Sequence[int]) -> list[pa.Array]:
        order = np.insert(np.arange(self._size), self._at, self._size + np.arange(len(self._at)))
        pairs = zip(self._base.parse(columns), columns, strict=True)
        return [take(pa.concat_arrays([own.cast(pa.string()), self._labels[i]]), order) for own, i in pairs]

    def cells(self) -> list[Any]:
        columns = []
        for own, labels, name in zip(self._base.cells(), self._labels, self._names, strict=True):
            column, places = with_labels(own, labels, name)
            order = np.insert(np.arange(self._size), self._at, places)
            columns.append([column[row] for row in order.tolist()] if isinstance(own, list) else taken(column, order))
        return columns

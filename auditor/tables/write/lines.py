"""A chunk as delimited text, whose records can be edited, dropped and cut without touching another byte."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from auditor.tables.formats.delimited import TextChunk
from auditor.tables.formats.dialect import Dialect
from auditor.tables.table import Chunk
from auditor.tables.write.change import Coded
from auditor.tables.write.values import as_text
from auditor.watermark.reference import Flags, Ints

LINE_ENDS = b"\r\n"
Spell = Callable[[int, str, list[bytes], int], bytes]  # from a column, a label, the row's cells and the place there


class ColumnEdits(NamedTuple):
    place: int  # of the column in the copy
    column: int  # and in the table
    rows: Ints
    labels: Sequence[str]


@dataclass(frozen=True)
class Lines:
    block: bytes
    bounds: Ints  # of the records
    rows: Ints  # the records that are rows, unlike blank lines, footers and repeated headers
    dialect: Dialect

    @classmethod
    def as_read(cls, chunk: TextChunk, rows: int) -> "Lines":
        block, dialect = chunk.block, chunk.layout.dialect
        bounds = record_bounds(block, dialect)
        records = np.arange(len(bounds) - 1)
        if len(records) != rows:
            records = np.flatnonzero([record is not None for record in chunk.records()])
        return cls(block, bounds, records, dialect)

    @classmethod
    def of_cells(cls, chunk: Chunk, dialect: Dialect) -> "Lines":
        columns = []
        for column in map(Coded.of, map(as_text, chunk.cells())):
            cells = np.array([dialect.write(label).encode() for label in column.labels], dtype=object)
            columns.append(cells[column.codes].tolist())
        separator = dialect.separator.encode()
        records = [(separator.join(row) or b'""') + b"\n" for row in zip(*columns, strict=True)]
        return cls.of_records(records, np.arange(len(records)), dialect)

    @classmethod
    def of_records(cls, records: list[bytes], rows: Ints, dialect: Dialect) -> "Lines":
        return cls(b"".join(records), np.cumsum([0, *map(len, records)]), rows, dialect)

    def cells(self, row: int) -> list[bytes]:
        record = self.rows[row]
        return self.dialect.split(self.block[self.bounds[record] : self.bounds[record + 1]].rstrip(LINE_ENDS))

    @cached_property
    def _split(self) -> list[tuple[list[bytes], bytes]]:
        bounds = self.bounds.tolist()
        records = [self.block[start:end] for start, end in pairwise(bounds)]
        return [(self.dialect.split(bare := record.rstrip(LINE_ENDS)), record[len(bare) :]) for record in records]

    def narrowed(self, columns: Sequence[int], width: int) -> "Lines":
        is_row = np.zeros(len(self.bounds) - 1, dtype=bool)
        is_row[self.rows] = True
        records = [
            (narrow_row if row or (len(cells) > 1 and all(cells[:2])) else narrow_title)(
                cells, columns, width, self.dialect
            )
            + end
            for row, (cells, end) in zip(is_row.tolist(), self._split, strict=True)
        ]
        return self.of_records(records, self.rows, self.dialect)

    def spliced(self, edits: Sequence[ColumnEdits], kept: Flags, spell: Spell) -> "Lines":
        """A dropped row stays as a record of no length."""
        dropped = self.rows[~kept]
        spans = [(dropped, self.bounds[dropped], self.bounds[dropped + 1], [b""] * len(dropped))]
        awkward: dict[int, list[tuple[int, int, str]]] = defaultdict(list)
        for place, column, rows, labels in edits:
            is_plain, starts, ends = self._cell_spans(self.rows[rows], place, max(edit.place for edit in edits))
            for i in np.flatnonzero(~is_plain & kept[rows]).tolist():
                awkward[int(rows[i])].append((place, column, labels[i]))
            if len(plain := np.flatnonzero(is_plain & kept[rows])):
                some, like = list(map(labels.__getitem__, plain.tolist())), self.cells(rows[plain[0]])
                cells = {label: spell(column, label, like, place) for label in set(some)}
                spans.append((self.rows[rows[plain]], starts[plain], ends[plain], list(map(cells.__getitem__, some))))
        if awkward:
            records = self.rows[list(awkward)]
            new = [self._rewritten(row, own, spell) for row, own in awkward.items()]
            spans.append((records, self.bounds[records], self._ends(records), new))
        records, starts, ends = (np.concatenate([span[i] for span in spans]) for i in range(3))
        new, order = [cell for span in spans for cell in span[3]], np.argsort(starts)
        shifts = np.zeros(len(self.bounds), dtype=np.int64)
        np.add.at(shifts, records + 1, np.fromiter(map(len, new), np.int64, len(new)) - (ends - starts))
        block, parts = self.block, [b""] * (2 * len(new) + 1)
        parts[::2] = [
            block[a:b] for a, b in zip([0, *ends[order].tolist()], [*starts[order].tolist(), None], strict=True)
        ]
        parts[1::2] = map(new.__getitem__, order.tolist())
        return Lines(b"".join(parts), self.bounds + np.cumsum(shifts), self.rows, self.dialect)

    @cached_property
    def _marks(self) -> tuple[Ints, Ints]:
        """Where the separators are, and the characters that can hide one. Both end past the block."""
        data, dialect = np.frombuffer(self.block, np.uint8), self.dialect
        hiding = [c for c in (dialect.quote + "\\" * dialect.backslash).encode() if c in self.block]
        hidden = np.flatnonzero(np.isin(data, hiding)) if hiding else np.zeros(0, np.int64)
        return np.append(np.flatnonzero(data == ord(dialect.separator)), len(data)), np.append(hidden, len(data))

    def _ends(self, records: Ints) -> Ints:
        """Before the line ends."""
        data, ends = np.frombuffer(self.block, np.uint8), self.bounds[records + 1]
        for character in LINE_ENDS[::-1]:
            ends = ends - (data[ends - 1] == character)
        return ends

    def _cell_spans(self, records: Ints, place: int, furthest: int) -> tuple[Flags, Ints, Ints]:
        """Which records can be cut at their separators with no more ado, and where this cell is in those."""
        (separators, hiding), starts, ends = self._marks, self.bounds[records], self._ends(records)
        first = np.searchsorted(separators, starts)
        is_plain = separators.take(first + max(furthest, 1) - 1, mode="clip") < ends
        is_plain &= hiding[np.searchsorted(hiding, starts)] >= ends
        starts = separators.take(first + place - 1, mode="clip") + 1 if place else starts
        return is_plain, starts, np.minimum(separators.take(first + place, mode="clip"), ends)

    def _rewritten(self, row: int, edits: list[tuple[int, int, str]], spell: Spell) -> bytes:
        cells = self.cells(row)
        for place, column, label in edits:
            if place >= len(cells):
                cells += [b""] * (place + 1 - len(cells))
            cells[place] = spell(column, label, cells, place)
        return self.dialect.separator.encode().join(cells) or self.dialect.quote.encode() * 2

    def as_array(self) -> pa.Array:
        buffers = [None, pa.py_buffer(self.bounds.astype(np.int64)), pa.py_buffer(self.block)]
        return pa.Array.from_buffers(pa.large_binary(), len(self.bounds) - 1, buffers)


def record_bounds(block: bytes, dialect: Dialect) -> Ints:
    ends = dialect.ends(block)
    return np.concatenate([[0], ends, [len(block)] * int(len(block) > ends.max(initial=0))]).astype(np.int64)


def narrow_row(cells: list[bytes], columns: Sequence[int], width: int, dialect: Dialect) -> bytes:
    if len(cells) < width:
        cells = cells + [b""] * (width - len(cells))
    record = dialect.separator.encode().join([cells[i] for i in columns] + cells[width:])
    return (record.lstrip(b" ") if dialect.padded and columns[0] else record) or dialect.quote.encode() * 2


def narrow_title(cells: list[bytes], columns: Sequence[int], width: int, dialect: Dialect) -> bytes:
    """A title keeps its words, and loses the empty cells that filled it up to the table's width."""
    while len(cells) > len(columns) and not cells[-1].strip():
        cells = cells[:-1]
    return dialect.separator.encode().join(cells)

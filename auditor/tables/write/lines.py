"""A chunk as delimited text, whose records can be edited, dropped and cut without touching another byte."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from auditor.tables.cells import all_bytes, as_flags, as_ints, take, text_array
from auditor.tables.read.formats.delimited import TextChunk
from auditor.tables.read.formats.dialect import Dialect
from auditor.tables.table import Chunk
from auditor.tables.write.change import Coded
from auditor.tables.write.values import as_text
from auditor.watermark.reference import Flags, Ints

LINE_ENDS = b"\r\n"


class Spell(Protocol):
    """From a column, new labels, a row's cells and the column's place there."""

    def cell(self, column: int, label: str, row: list[bytes], place: int) -> bytes: ...

    def cells(self, column: int, labels: pa.Array, like: list[bytes], place: int) -> pa.Array: ...


class Spans(NamedTuple):
    """Where some rows have their cells of one column. It holds only for the plain ones."""

    starts: Ints
    ends: Ints
    is_plain: Flags  # bare, or in quotes that it does not need
    is_quoted: Flags


class _Patch(NamedTuple):
    records: Ints
    starts: Ints
    ends: Ints
    cells: pa.Array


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
        spans = [self.spans(edit.rows, edit.place) for edit in edits]
        is_awkward = np.zeros(len(kept), dtype=bool)
        for edit, span in zip(edits, spans, strict=True):
            is_awkward[edit.rows[~span.is_plain]] = True
        dropped = self.rows[~kept]
        patches = [_Patch(dropped, self.bounds[dropped], self.bounds[dropped + 1], byte_array([b""] * len(dropped)))]
        awkward: dict[int, list[tuple[int, int, str]]] = defaultdict(list)
        for (place, column, rows, labels), span in zip(edits, spans, strict=True):
            texts, is_whole = text_array(labels), is_awkward[rows]
            some = np.flatnonzero(kept[rows] & is_whole)
            for row, label in zip(rows[some].tolist(), take(texts, some).to_pylist(), strict=True):
                awkward[row].append((place, column, label))
            for quoted in (False, True):
                if len(some := np.flatnonzero(kept[rows] & ~is_whole & (span.is_quoted == quoted))):
                    cells = spell.cells(column, take(texts, some), self.cells(rows[some[0]]), place)
                    patches.append(_Patch(self.rows[rows[some]], span.starts[some], span.ends[some], cells))
        if awkward:
            records = self.rows[list(awkward)]
            new = byte_array([self._rewritten(row, own, spell) for row, own in awkward.items()])
            patches.append(_Patch(records, self.bounds[records], self._ends(records), new))
        return self._patched(patches)

    def _patched(self, patches: list[_Patch]) -> "Lines":
        records, starts, ends = (np.concatenate([patch[i] for patch in patches]) for i in range(3))
        order = np.argsort(starts, kind="stable")
        # The block is cut into what stays and what goes, by turns, and the new cells take the place of the latter.
        cuts = np.concatenate([[0], np.column_stack([starts, ends])[order].ravel(), [len(self.block)]])
        pieces = pa.concat_arrays([_cut(self.block, cuts), *(patch.cells for patch in patches)])
        chosen = np.arange(len(cuts) - 1)
        chosen[1::2] = len(chosen) + order
        shifts = np.zeros(len(self.bounds), dtype=np.int64)
        np.add.at(shifts, records + 1, as_ints(pc.binary_length(pieces[len(chosen) :])) - (ends - starts))
        return Lines(bytes(all_bytes(take(pieces, chosen))), self.bounds + np.cumsum(shifts), self.rows, self.dialect)

    @cached_property
    def _marks(self) -> tuple[Ints, Ints, bool]:
        """Where the separators and the characters that can hide one are, and whether the hidden ones are left out."""
        data, dialect = np.frombuffer(self.block, np.uint8), self.dialect
        separators = np.flatnonzero(data == ord(dialect.separator))
        hiding = [c for c in (dialect.quote + "\\" * dialect.backslash).encode() if c in self.block]
        quotes = dialect.paired_quotes(self.block) if hiding and not dialect.padded else None
        if quotes is None:
            return separators, np.flatnonzero(np.isin(data, hiding)) if hiding else separators[:0], False
        return separators[np.searchsorted(quotes, separators) % 2 == 0], quotes, True

    def _ends(self, records: Ints) -> Ints:
        """Before the line ends."""
        data, ends = np.frombuffer(self.block, np.uint8), self.bounds[records + 1]
        for character in LINE_ENDS[::-1]:
            ends = ends - (data[ends - 1] == character)
        return ends

    def spans(self, rows: Ints, place: int) -> Spans:
        separators, hiding, are_counted = self._marks
        if not len(separators):
            return Spans(rows, rows, rows < 0, rows < 0)
        row_starts, row_ends = self.bounds[self.rows[rows]], self._ends(self.rows[rows])
        first = np.searchsorted(separators, row_starts)
        count = np.searchsorted(separators, row_ends) - first
        starts = separators.take(first + place - 1, mode="clip") + 1 if place else row_starts
        ends = np.where(count > place, separators.take(first + place, mode="clip"), row_ends)
        is_there, is_quoted = count >= max(place, 1), np.zeros(len(rows), dtype=bool)
        quotes = np.diff(np.searchsorted(hiding, (starts, ends) if are_counted else (row_starts, row_ends)), axis=0)[0]
        if are_counted and len(pairs := np.flatnonzero(is_there & (quotes == 2))):
            pairs = pairs[np.argsort(starts[pairs], kind="stable")]
            cells = take(_cut(self.block, np.column_stack([starts, ends])[pairs].ravel()), 2 * np.arange(len(pairs)))
            is_quoted[pairs] = as_flags(pc.match_substring_regex(cells, f"^{needless_quotes(self.dialect)}$"))
        return Spans(starts, ends, is_there & (is_quoted | (quotes == 0)), is_quoted)

    def _rewritten(self, row: int, edits: list[tuple[int, int, str]], spell: Spell) -> bytes:
        cells = self.cells(row)
        for place, column, label in edits:
            if place >= len(cells):
                cells += [b""] * (place + 1 - len(cells))
            cells[place] = spell.cell(column, label, cells, place)
        return self.dialect.separator.encode().join(cells) or self.dialect.quote.encode() * 2

    def as_array(self) -> pa.Array:
        return _cut(self.block, self.bounds)


def _cut(block: bytes, bounds: Ints) -> pa.Array:
    buffers = [None, pa.py_buffer(bounds.astype(np.int64)), pa.py_buffer(block)]
    return pa.Array.from_buffers(pa.large_binary(), len(bounds) - 1, buffers)


def byte_array(cells: list[bytes]) -> pa.Array:
    return _cut(b"".join(cells), np.cumsum([0, *map(len, cells)]))


def needless_quotes(dialect: Dialect) -> str:
    """A pattern for a cell in quotes that it could do without."""
    quote, separator = (f"\\x{ord(character):02x}" for character in (dialect.quote, dialect.separator))
    return rf"{quote}[^{quote}{separator}\r\n]*{quote}"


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

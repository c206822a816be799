"""A chunk as delimited text, whose records can be edited, dropped and cut without touching another byte."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pyarrow as pa

from auditor.tables.formats.delimited import TextChunk
from auditor.tables.formats.dialect import Dialect
from auditor.tables.table import Chunk
from auditor.tables.write.change import Coded
from auditor.tables.write.values import as_text
from auditor.watermark.reference import Ints

LINE_ENDS = b"\r\n"
_EXAMPLES = 8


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

    def spliced(self, edits: Mapping[int, list[tuple[int, int, str]] | None], speller: "Speller") -> "Lines":
        """`edits` has None for a row to drop, else each new label with its place and its column in the table.

        A dropped row stays as a record of no length.
        """
        block, dialect, separator = self.block, self.dialect, self.dialect.separator.encode()
        is_plain = not dialect.backslash and dialect.quote.encode() not in block
        order = sorted(edits)
        records = self.rows[order]
        parts, growth, at = [], [], 0
        for row, start, end in zip(
            order, self.bounds[records].tolist(), self.bounds[records + 1].tolist(), strict=True
        ):
            parts.append(block[at:start])
            at, new = end, b""
            if edit := edits[row]:
                record = block[start:end].rstrip(LINE_ENDS)
                cells, at = record.split(separator) if is_plain else dialect.split(record), start + len(record)
                for place, column, label in edit:
                    if place >= len(cells):
                        cells += [b""] * (place + 1 - len(cells))
                    cells[place] = speller.cell(column, label, cells, place)
                parts.append(new := separator.join(cells) or dialect.quote.encode() * 2)
            growth.append(len(new) - (at - start))
        shifts = np.zeros(len(self.bounds), dtype=np.int64)
        shifts[records + 1] = growth
        return Lines(b"".join([*parts, block[at:]]), self.bounds + np.cumsum(shifts), self.rows, dialect)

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


class Speller:
    """Writes a label with the very bytes that it has elsewhere in its column."""

    def __init__(self, head: Sequence[TextChunk], dialect: Dialect) -> None:
        self._head, self._dialect, self._quote = head, dialect, dialect.quote.encode()
        self._columns: dict[tuple[int, int], tuple[dict[str, int], Ints]] = {}
        self._lines: dict[int, Lines] = {}
        self._cells: dict[tuple[int, str, bool, bool], bytes] = {}
        q, s = re.escape(self._quote), re.escape(dialect.separator.encode())
        self._needless = re.compile(b" *%s[^%s%s\r\n]*%s" % (q, q, s, q)).fullmatch

    def cell(self, column: int, label: str, row: list[bytes], place: int) -> bytes:
        # Quotes that only the old label needed would give the edit away.
        old = row[place]
        quoted = self._quote[0] in old and old.lstrip(b" ")[:1] == self._quote and any(map(self._needless, row))
        key = column, label, quoted, place == 0
        if (cell := self._cells.get(key)) is None:
            cell = self._copied(column, label, quoted)
            cell = self._composed(column, label, quoted, old) if cell is None else cell
            cell = self._cells[key] = cell.lstrip(b" ") if self._dialect.padded and column and not place else cell
        return cell

    def _copied(self, column: int, label: str, quoted: bool) -> bytes | None:
        for number, chunk in enumerate(self._head):
            if (number, column) not in self._columns:
                coded = Coded.of(chunk.parse([column])[0])
                self._columns[number, column] = {name: code for code, name in enumerate(coded.labels)}, coded.codes
            codes, rows = self._columns[number, column]
            if label in codes and len(found := np.flatnonzero(rows == codes[label])):
                lines = self._lines.get(number) or self._lines.setdefault(number, Lines.as_read(chunk, len(rows)))
                some = found[:: max(len(found) // _EXAMPLES, 1)].tolist()
                cells = [b"".join(lines.cells(row)[column : column + 1]) for row in some]
                return max(cells, key=lambda c: (c.lstrip(b" ").startswith(self._quote) == quoted, cells.count(c)))
        return None

    def _composed(self, column: int, label: str, quoted: bool, old: bytes) -> bytes:
        dialect = self._dialect
        is_formula = old.lstrip(b" ").startswith(b'="') and re.fullmatch(
            f'="[^{re.escape(dialect.separator)}\r\n]*"', label
        )
        cell = (label if is_formula else dialect.write(label, quoted)).encode()
        if dialect.padded and old.startswith(b"  "):  # aligned to the right
            return b" " * max(len(old.decode()) - len(cell.decode()), 1) + cell
        return b" " + cell if dialect.padded and column and dialect.separator != " " else cell

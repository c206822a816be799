"""Copies as delimited text. Text in its own format keeps every byte outside the edits."""

import bz2
import gzip
import lzma
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, BinaryIO

import numpy as np

from auditor.tables.cells import all_bytes
from auditor.tables.limits import TableError
from auditor.tables.read.formats.delimited import TextChunk, TextLayout
from auditor.tables.read.formats.dialect import Dialect
from auditor.tables.table import Chunk
from auditor.tables.write.change import Change, Copy
from auditor.tables.write.lines import LINE_ENDS, ColumnEdits, Lines, narrow_row, narrow_title, record_bounds
from auditor.tables.write.merging import Written
from auditor.tables.write.placing import Placing
from auditor.tables.write.speller import Speller
from auditor.tables.write.values import taken


def write_text(copy: Copy, changes: Iterable[Change], stream: BinaryIO, kind: str, compression: str | None) -> None:
    table = copy.table
    layout = table.layout if isinstance(table.layout, TextLayout) and table.format == kind else None
    text = _Text(copy, layout, layout.dialect if layout else Dialect("\t" if kind == "tsv" else ","))
    with _compressed(stream, compression) as out:
        out.write((layout.decoder.mark if layout else b"") + text.encoded(text.preamble()))
        for block in text.blocks(Placing(copy, changes)):
            out.write(text.encoded(block))


@contextmanager
def _compressed(stream: BinaryIO, compression: str | None) -> Iterator[Any]:
    if compression is None:
        yield stream
    elif compression == "gz":
        with gzip.GzipFile("", "wb", 6, stream, mtime=0) as packed:
            yield packed
    else:
        with (bz2.open if compression == "bz2" else lzma.open)(stream, "wb") as other:
            yield other


class _Text:
    """`layout` is None for a table from another format, which is written as plain UTF-8."""

    def __init__(self, copy: Copy, layout: TextLayout | None, dialect: Dialect) -> None:
        self._copy, self._layout, self._dialect = copy, layout, dialect
        self._width = len(copy.table.names)
        self._added_end = b""

    def encoded(self, data: bytes) -> bytes:
        encoding = self._layout.decoder.encoding if self._layout else "utf-8"
        try:
            return data if encoding == "utf-8" else data.decode().encode(encoding)
        except UnicodeEncodeError:
            raise TableError(
                f"a label of the reference cannot be written in {encoding}; give --encoding, or save the table as UTF-8"
            ) from None

    def preamble(self) -> bytes:
        copy, dialect = self._copy, self._dialect
        if not self._layout:
            header = dialect.separator.join(map(dialect.write, copy.names)) + "\n"
            return header.encode(errors="backslashreplace") if copy.table.has_header else b""
        whole, parts = self._layout.preamble, []
        if not copy.is_narrowed:
            return whole
        for start, end in pairwise(record_bounds(whole, dialect).tolist()):
            record = whole[start:end].rstrip(LINE_ENDS)
            cells, columns = dialect.split(record), copy.columns
            if end < len(whole) or not copy.table.has_header:
                parts.append(narrow_title(cells, columns, self._width, dialect))
            elif len(cells) < self._width:  # R writes row names under no heading
                parts.append(dialect.separator.encode().join(cells[i - 1] for i in columns if i))
            else:
                parts.append(narrow_row(cells, columns, self._width, dialect))
            parts.append(whole[start + len(record) : end])
        return b"".join(parts)

    def blocks(self, placing: Placing) -> Iterator[bytes]:
        copy, head = self._copy, self._copy.table.head_chunks
        if not head:
            return
        speller = copy.once(head[0], ("speller", self._dialect), self._speller)
        if placing.is_needed:
            held = b""
            for (records,) in placing.placed(lambda change: self._written(change, speller)):
                if len(records):
                    yield held
                    held = bytes(all_bytes(records))
            yield held.removesuffix(self._added_end)
        else:
            yield from (self._edited(change, speller).block for change in placing.changes)
        notes = copy.table.remarks.notes
        if self._layout and (copy.is_narrowed or placing.drops_rows) and any("passed over" in note for note in notes):
            copy.warn("the lines above or below the table are kept, and may speak of rows or columns that are left out")

    def _speller(self) -> Speller:
        # Text of its own, for a speller that held the table's chunks would keep itself from being forgotten.
        head = [TextChunk(c.block, c.layout) for c in self._copy.table.head_chunks if isinstance(c, TextChunk)]
        return Speller(head if self._layout else [], self._dialect)

    def _lines(self, chunk: Chunk, rows: int) -> Lines:
        if self._layout and isinstance(chunk, TextChunk):
            return Lines.as_read(chunk, rows)
        return Lines.of_cells(chunk, self._dialect)

    def _edited(self, change: Change, speller: Speller) -> Lines:
        copy = self._copy
        lines = copy.once(change.chunk, ("lines", self._dialect), lambda: self._lines(change.chunk, len(change.kept)))
        if copy.is_narrowed:
            lines = lines.narrowed(copy.columns, self._width)
        edits = [ColumnEdits(copy.columns.index(i), i, *edit) for i, edit in copy.edits(change).items()]
        return lines.spliced(edits, change.kept, speller)

    def _written(self, change: Change, speller: Speller) -> Written:
        lines = self._edited(change, speller)
        if lines.block and lines.block[-1] not in LINE_ENDS:  # the file's last row may not stay the last
            known = re.search(rb"(\r\n|\n|\r)[^\r\n]*\Z", lines.block[-65536:])
            known = known or re.search(rb"(\r\n|\n|\r)", self._layout.preamble if self._layout else b"")
            self._added_end = known[1] if known else b"\n"
            bounds = np.where(lines.bounds == len(lines.block), lines.bounds + len(self._added_end), lines.bounds)
            lines = Lines(lines.block + self._added_end, bounds, lines.rows, lines.dialect)
        records = np.flatnonzero(np.diff(lines.bounds))
        places = np.searchsorted(lines.rows, records) - 0.5 * ~np.isin(records, lines.rows)
        return Written([taken(lines.as_array(), records)], places)

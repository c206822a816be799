"""Delimited text, cut into blocks of whole records so that each can be parsed, or edited, by itself."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from auditor.tables.cells import is_varied, text_array
from auditor.tables.limits import Limits, TableError
from auditor.tables.read.formats.dialect import Dialect, sniff
from auditor.tables.read.formats.encoding import Decoder
from auditor.tables.read.formats.header import SAMPLE_ROWS, filled, find_start, is_header
from auditor.tables.table import Chunk, Remarks, Table

_LABELS = pa.dictionary(pa.int32(), pa.string())
_MOST_LEADING_ROWS = 5000
_LONGEST_RECORD_IN_CELLS = 16


@dataclass(frozen=True)
class TextLayout:
    dialect: Dialect
    decoder: Decoder
    preamble: bytes  # titles and the header, as written
    header: Sequence[str] | None
    width: int
    remarks: Remarks
    limits: Limits
    types: Sequence[pa.DataType | None] = ()  # those that a database declared, if the text is its rows
    varied: frozenset[int] = frozenset()  # columns whose cells mostly differ, and are not worth a dictionary

    def parsed_types(self, columns: Sequence[int]) -> dict[str, pa.DataType]:
        return {str(i): pa.string() if i in self.varied else _LABELS for i in columns}


def varied_columns(rows: Sequence[Sequence[str]]) -> frozenset[int]:
    return frozenset(i for i, cells in enumerate(zip(*rows, strict=False)) if is_varied(cells))


def read_delimited(pieces: Iterator[bytes], decoder: Decoder, remarks: Remarks, limits: Limits) -> Table:
    """`pieces` are UTF-8, cut anywhere."""
    start = next(pieces, b"")
    dialect = sniff(start)
    blocks = _blocks(chain([start], pieces), dialect, remarks, limits)
    first = next(blocks, b"")
    bounds = [0, *dialect.ends(first)[:_MOST_LEADING_ROWS].tolist()]
    if len(bounds) <= _MOST_LEADING_ROWS and bounds[-1] < len(first):
        bounds.append(len(first))
    rows = dialect.rows(first[: bounds[min(SAMPLE_ROWS, len(bounds) - 1)]].decode())
    if not any(map(filled, rows)):
        rows = dialect.rows(first[: bounds[-1]].decode())
    if not any(map(filled, rows)):
        raise TableError("the file holds no rows")
    if re.fullmatch("(?i)sep=.?", "".join(rows[0])):
        rows[0] = []
    top = find_start(rows)
    below = [row for row in rows[top + 1 :] if filled(row)]
    has_header = is_header(rows[top], below)
    if any(map(filled, rows[:top])):
        remarks.note(f"{top} line(s) above the table were passed over")
        remarks.skipped.append(first[: bounds[min(top, len(bounds) - 1)]].decode())
    width = _width(rows[top], below)
    names = [*rows[top], *[""] * width][:width] if has_header else [""] * width
    cut = bounds[min(top + has_header, len(bounds) - 1)]
    header = names if has_header else None
    layout = TextLayout(dialect, decoder, first[:cut], header, width, remarks, limits, varied=varied_columns(below))
    chunks = (TextChunk(block, layout) for block in chain([first[cut:]], blocks) if block)
    return Table("tsv" if dialect.separator == "\t" else "csv", names, has_header, chunks, limits, remarks, layout)


def _width(first: list[str], below: list[list[str]]) -> int:
    if below and all(len(row) == len(first) + 1 and row[-1] for row in below):
        first.insert(0, "")  # R writes row names under no heading
    return len(first)


def _blocks(pieces: Iterator[bytes], dialect: Dialect, remarks: Remarks, limits: Limits) -> Iterator[bytes]:
    left, ahead = b"", next(pieces, None)
    while ahead is not None:
        block, ahead = left + ahead, next(pieces, None)
        if ahead is None and dialect.last_end(block + b"\n") > len(block):
            if block:
                yield block
            return
        end = dialect.last_end(block)
        if end:
            yield block[:end]
        left = block[end:]
        if len(left) > _LONGEST_RECORD_IN_CELLS * limits.cell_bytes:
            raise limits.passed("cell_bytes", "bytes in a cell, or a quote is never closed")
    if len(left.splitlines()) > 2:
        raise TableError(f"a quote is opened and never closed, {len(left.splitlines()):,} lines from the end")
    remarks.doubt_about("the last row ends inside a quote, so the file seems cut")


class TextChunk(Chunk):
    def __init__(self, block: bytes, layout: TextLayout) -> None:
        self.block, self.layout = block, layout

    def parse(self, columns: Sequence[int]) -> list[pa.Array]:
        arrays = self._parse_fast(columns)
        if arrays is not None:
            return arrays
        rows = [row for row in self.records() if row is not None]
        return [text_array([row[i] for row in rows]) for i in columns]

    def cells(self) -> list[Any]:
        return [array.cast(pa.string()) for array in self.parse(range(self.layout.width))]

    def text(self, columns: Sequence[int]) -> bytes:
        return self.block if len(columns) == self.layout.width else super().text(columns)

    def records(self) -> list[list[str] | None]:
        """One entry for each record, with None for those that are no rows: blanks, footers, repeated headers."""
        layout, width = self.layout, self.layout.width
        records: list[list[str] | None] = []
        skipped: list[str] = []
        for row in layout.dialect.rows(self.block.decode()):
            if len(row) != width or not row[-1].strip():
                size = filled(row)
                if size == 0 or (size == 1 and len(row) == 1 and width > 2):
                    if size:
                        layout.remarks.note("lines of a single cell were passed over")
                        skipped += row
                    records.append(None)
                    continue
                if filled(row[width:]):
                    layout.remarks.doubt_about(f"some rows have more cells than the header's {width}")
                    skipped.append("\t".join(row))
                elif len(row) < width:
                    layout.remarks.note("short rows were filled up with blanks")
                row = [*row, *[""] * width][:width]
            records.append(None if row == layout.header else row)
        if len(self.block) > layout.limits.cell_bytes < max((len(c) for r in records if r for c in r), default=0):
            raise layout.limits.passed("cell_bytes", "bytes in a cell")
        self.skipped = "\n".join(skipped).encode()
        return records

    def _parse_fast(self, columns: Sequence[int]) -> list[pa.Array] | None:
        """None if the block holds anything but regular rows."""
        layout, dialect = self.layout, self.layout.dialect
        has_quotes = dialect.quote.encode() in self.block
        if dialect.backslash or dialect.separator == " " or (dialect.padded and has_quotes) or self._has_long_line():
            return None
        if self.block.startswith("\ufeff".encode()):
            return None
        types, names = layout.parsed_types(columns), [str(i) for i in columns]
        try:
            table = csv.read_csv(
                pa.BufferReader(self.block),
                csv.ReadOptions(
                    use_threads=False, block_size=len(self.block) + 1, column_names=list(map(str, range(layout.width)))
                ),
                csv.ParseOptions(delimiter=dialect.separator, quote_char=has_quotes and dialect.quote),
                csv.ConvertOptions(column_types=types, include_columns=names, check_utf8=False),
            )
        except pa.ArrowInvalid:
            return None
        if not table.num_rows:
            return None
        arrays = [column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns]
        if dialect.padded:
            arrays = list(map(_unpadded, arrays))
        if _has_row(arrays, [""] * len(arrays)):
            return None
        if layout.header and _has_row(arrays, [layout.header[i].strip() for i in columns]):
            return None
        return arrays

    def _has_long_line(self) -> bool:
        step = max(self.layout.limits.cell_bytes // 2, 1)
        probes = range(0, len(self.block) - step, step)
        return any(
            self.block.find(b"\n", at, at + step) < 0 and self.block.find(b"\r", at, at + step) < 0 for at in probes
        )


def _unpadded(array: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(array.type):
        return pa.DictionaryArray.from_arrays(array.indices, _unpadded(array.dictionary))
    return pc.ascii_ltrim(array, " ")


def _has_row(arrays: Sequence[pa.Array], labels: Sequence[str]) -> bool:
    """Whether some row holds these labels, spaces aside. The first dictionary usually says no."""
    found = None
    for array, label in sorted(zip(arrays, labels, strict=True), key=lambda each: each[0].type != _LABELS):
        is_coded = array.type == _LABELS
        equal = pc.equal(pc.utf8_trim_whitespace(array.dictionary if is_coded else array), text_array([label])[0])
        if not equal.true_count:
            return False
        here = equal.take(array.indices) if is_coded else equal
        found = here if found is None else pc.and_(found, here)
    return bool(found is not None and found.true_count)

"""Writing a marked copy. Cells that were not edited leave as they came."""

import bz2
import gzip
import lzma
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from auditor.errors import AuditorError
from auditor.tables.cells import cell_like, label_of, labels_from_array
from auditor.tables.formats.delimited import TextChunk, TextLayout
from auditor.tables.formats.dialect import Dialect
from auditor.tables.formats.sheets import SheetLayout
from auditor.tables.limits import TableError
from auditor.tables.table import Chunk, Table
from auditor.watermark.reference import Flags, Ints

FORMATS = ("csv", "tsv", "xlsx", "parquet")
COMPRESSIONS = ("gz", "bz2", "xz")
_SHEET_ROWS, _SHEET_CELL = 1_048_576, 32_767
_DATE_FORMATS = {datetime: "yyyy-mm-dd hh:mm:ss", date: "yyyy-mm-dd", time: "hh:mm:ss", timedelta: "[h]:mm:ss"}


@dataclass(frozen=True)
class Change:
    """A chunk, which of its rows stay, and for some columns the rows that get new labels."""

    chunk: Chunk
    kept: Flags
    labels: Mapping[int, tuple[Ints, Sequence[str]]]


def output_format(path: Path) -> tuple[str, str | None]:
    *_, before, last = ["", *path.name.lower().split(".")]
    if last in COMPRESSIONS and before in ("csv", "tsv"):
        return before, last
    if last not in FORMATS or "." not in path.name:
        raise AuditorError(
            f"{path}: a copy's name must end in .csv, .tsv (either with .gz, .bz2 or .xz), .xlsx or .parquet"
        )
    return last, None


def write_copy(table: Table, changes: Iterable[Change], stream: BinaryIO, name: Path) -> None:
    kind, compression = output_format(name)
    if kind == "xlsx":
        _write_sheet(table, changes, stream)
    elif kind == "parquet":
        _write_parquet(table, changes, stream)
    else:
        with _compressed(stream, compression) as text:
            for data in _spliced(table.layout, changes) if table.format == kind else _as_text(table, changes, kind):
                text.write(data)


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


def _spliced(layout: TextLayout, changes: Iterable[Change]) -> Iterator[bytes]:
    def encoded(data: bytes) -> bytes:
        encoding = layout.decoder.encoding
        try:
            return data if encoding == "utf-8" else data.decode().encode(encoding)
        except UnicodeEncodeError:
            raise TableError(
                f"a label of the reference cannot be written in {encoding}; give --encoding, or save the table as UTF-8"
            ) from None

    yield layout.decoder.mark + encoded(layout.preamble)
    for change in changes:
        yield encoded(_splice(change, layout.dialect))


def _splice(change: Change, dialect: Dialect) -> bytes:
    chunk = change.chunk
    assert isinstance(chunk, TextChunk)
    block, separator, quote = chunk.block, dialect.separator.encode(), dialect.quote.encode()
    bounds = np.unique(np.concatenate([[0], dialect.ends(block), [len(block)]]))
    records = np.arange(len(bounds) - 1)
    if len(records) != len(change.kept):
        records = np.flatnonzero([record is not None for record in chunk.records()])
    edits: dict[int, list[tuple[int, str]] | None] = {}
    for column, (rows, labels) in change.labels.items():
        for row, label in zip(rows.tolist(), labels, strict=True):
            edits[row] = [*(edits.get(row) or ()), (column, label)]
    edits.update(dict.fromkeys(np.flatnonzero(~change.kept).tolist()))
    order = sorted(edits)
    written: dict[tuple[str, bool], bytes] = {}
    needlessly_quoted = re.compile(
        b" *%s[^%s%s\r\n]*%s" % tuple(map(re.escape, (quote, quote, separator, quote)))
    ).fullmatch
    parts, at = [], 0
    for row, start, end in zip(
        order, bounds[records[order]].tolist(), bounds[records[order] + 1].tolist(), strict=True
    ):
        parts.append(block[at:start])
        at = end
        if edit := edits[row]:
            record = block[start:end].rstrip(b"\r\n")
            cells, at = dialect.split(record), start + len(record)
            for column, label in edit:
                cells += [b""] * (column + 1 - len(cells))
                # Quotes that only the old label needed would give the edit away.
                key = label, cells[column].lstrip(b" ").startswith(quote) and any(map(needlessly_quoted, cells))
                cell = written.get(key) or written.setdefault(key, dialect.write(*key).encode())
                cells[column] = b" " + cell if dialect.padded and column and separator != b" " else cell
            parts.append(separator.join(cells))
    return b"".join([*parts, block[at:]])


def _as_text(table: Table, changes: Iterable[Change], kind: str) -> Iterator[bytes]:
    dialect = Dialect("\t" if kind == "tsv" else ",")

    def lines(rows: Iterable[Iterable[Any]]) -> bytes:
        text = "".join(dialect.separator.join(dialect.write(label_of(c)) for c in row) + "\n" for row in rows)
        return text.encode(errors="backslashreplace")

    if table.has_header:
        yield lines([table.names])
    for change in changes:
        yield lines(_rows(change))


def _rows(change: Change) -> Iterator[tuple[Any, ...]]:
    return zip(*(c if isinstance(c, list) else c.to_pylist() for c in _columns(change)), strict=True)


def _columns(change: Change) -> list[Any]:
    columns = change.chunk.cells()
    for i, (rows, labels) in change.labels.items():
        columns[i] = (_edit_list if isinstance(columns[i], list) else _edit_array)(columns[i], rows, labels)
    kept = np.flatnonzero(change.kept)
    return [[column[row] for row in kept] if isinstance(column, list) else column.take(kept) for column in columns]


def _edit_list(cells: list[Any], rows: Ints, labels: Sequence[str]) -> list[Any]:
    examples = {label_of(cell): cell for cell in cells}
    for row, label in zip(rows.tolist(), labels, strict=True):
        cells[row] = examples[label] if label in examples else cell_like(label, cells[row])
    return cells


def _edit_array(array: pa.Array, rows: Ints, labels: Sequence[str]) -> pa.Array:
    """A new cell is copied from a row that has its label. Only a label that no row has is converted."""
    examples = {label: row for row, label in enumerate(labels_from_array(array).to_pylist())}
    absent = sorted(set(labels) - examples.keys())
    if absent:
        examples.update({label: len(array) + i for i, label in enumerate(absent)})
        plain = array.type.value_type if pa.types.is_dictionary(array.type) else array.type
        try:
            added = pa.array([label or None for label in absent], pa.string()).cast(plain)
        except pa.ArrowException:
            raise TableError(f"a label of the reference does not fit a column of type {plain}") from None
        array = pa.concat_arrays([array, added if plain == array.type else added.dictionary_encode().cast(array.type)])
    order = np.arange(len(array) - len(absent))
    order[rows] = [examples[label] for label in labels]
    return array.take(order)


def _write_parquet(table: Table, changes: Iterable[Change], stream: BinaryIO) -> None:
    import pyarrow.parquet as pq

    if not isinstance(table.layout, pa.Schema | TextLayout):
        # Loose cells show their type only when all of them have been seen.
        rows = [row for change in changes for row in _rows(change)]
        arrays = [_typed([row[i] for row in rows]) for i in range(len(table.names))]
        pq.write_table(pa.table(arrays, names=list(table.names)), stream)
        return
    schema = table.layout if isinstance(table.layout, pa.Schema) else pa.schema((n, pa.string()) for n in table.names)
    with pq.ParquetWriter(stream, schema) as writer:
        for change in changes:
            writer.write_batch(pa.record_batch(_columns(change), schema=schema))


def _typed(cells: list[Any]) -> pa.Array:
    if all(isinstance(cell, str | None) for cell in cells):
        return pa.array(cells, pa.string())
    whole = all(type(c) is not float or label_of(c).lstrip("-").isdigit() for c in cells)
    try:
        return pa.array([None if c == "" else int(c) if whole and type(c) is float else c for c in cells])
    except (pa.ArrowException, OverflowError):
        return pa.array([None if cell is None else label_of(cell) for cell in cells], pa.string())


def _write_sheet(table: Table, changes: Iterable[Change], stream: BinaryIO) -> None:
    import xlsxwriter

    layout = table.layout if isinstance(table.layout, SheetLayout) else SheetLayout("Sheet1", [])
    rows: list[Sequence[Any]] = [*layout.titles, *([table.names] if table.has_header else [])]
    for change in changes:
        rows.extend(_rows(change))
        if len(rows) > _SHEET_ROWS:
            raise TableError(f"a sheet holds only {_SHEET_ROWS:,} rows; write .csv or .parquet")
    # In memory, because xlsxwriter's other modes would leave the table in temporary files.
    workbook = xlsxwriter.Workbook(stream, {"in_memory": True, "remove_timezone": True})
    try:
        sheet = workbook.add_worksheet(layout.name)
    except xlsxwriter.exceptions.InvalidWorksheetName:
        sheet = workbook.add_worksheet()
    formats = {kind: workbook.add_format({"num_format": code}) for kind, code in _DATE_FORMATS.items()}
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            if isinstance(cell, bool):
                sheet.write_boolean(r, c, cell)
            elif isinstance(cell, int | float) and abs(cell) < (1e15 if isinstance(cell, int) else float("inf")):
                sheet.write_number(r, c, cell)
            elif type(cell) in formats:
                sheet.write_datetime(r, c, cell, formats[type(cell)])
            elif (text := label_of(cell)) and _write_text(sheet, r, c, text):
                raise TableError(f"row {r + 1:,} has a cell longer than a sheet's {_SHEET_CELL:,} characters")
    workbook.close()


def _write_text(sheet: Any, row: int, column: int, text: str) -> int:
    """Never a formula, number or link. Returns xlsxwriter's error code."""
    if text.startswith("<r>") and text.endswith("</r>"):  # xlsxwriter would take it for its own markup
        return int(sheet.write_rich_string(row, column, text[0], text[1], text[2:]))
    return int(sheet.write_string(row, column, text))

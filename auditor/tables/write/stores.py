"""Copies as SQLite or DuckDB files of one table."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa

from auditor.tables.cells import label_of
from auditor.tables.limits import TableError
from auditor.tables.read.formats.delimited import TextLayout
from auditor.tables.values import MOST_DIGITS
from auditor.tables.write.change import Change, Copy
from auditor.tables.write.placing import Placing
from auditor.tables.write.typed import Batches, refuse_repeated_names, typed_batches
from auditor.tables.write.values import as_cells

KINDS = {"sqlite": "SQLite", "duckdb": "DuckDB"}
_SQLITE_TYPES = (
    (pa.types.is_integer, "INTEGER"),
    (pa.types.is_boolean, "BOOLEAN"),
    (pa.types.is_floating, "REAL"),
    (lambda kind: pa.types.is_decimal(kind) and kind.precision <= MOST_DIGITS, "REAL"),
    (pa.types.is_date, "DATE"),
    (pa.types.is_timestamp, "TIMESTAMP"),
    # Such a column converts nothing, so a decimal that is too long for a float can stay text in it.
    (lambda kind: pa.types.is_decimal(kind) or pa.types.is_binary(kind) or pa.types.is_large_binary(kind), "BLOB"),
)


def write_store(copy: Copy, changes: Iterable[Change], stream: BinaryIO, kind: str) -> None:
    refuse_repeated_names(copy, KINDS[kind], str.lower)
    types, batches = typed_batches(copy, Placing(copy, changes))
    # Both engines want a file with a name.
    with tempfile.TemporaryDirectory(".partial", ".", copy.folder) as folder:
        path = Path(folder, f"copy.{kind}")
        (_write_sqlite if kind == "sqlite" else _write_duckdb)(path, copy, types, batches)
        with path.open("rb") as written:
            shutil.copyfileobj(written, stream)


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _table_name(copy: Copy) -> str:
    """A database's table keeps its name."""
    table = copy.table
    is_stored = table.format in KINDS or (isinstance(table.layout, TextLayout) and table.layout.types)
    return quoted(table.member if is_stored and table.member else "data")


def _write_sqlite(path: Path, copy: Copy, types: list[pa.DataType], batches: Batches) -> None:
    plain = [kind.value_type if pa.types.is_dictionary(kind) else kind for kind in types]
    declared = [next((name for fits, name in _SQLITE_TYPES if fits(kind)), "TEXT") for kind in plain]
    columns = ", ".join(f"{quoted(name)} {kind}" for name, kind in zip(copy.names, declared, strict=True))
    insert = f"INSERT INTO {_table_name(copy)} VALUES ({', '.join('?' * len(types))})"
    try:
        with closing(sqlite3.connect(path)) as database, database:
            database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
            database.execute(f"CREATE TABLE {_table_name(copy)} ({columns})")
            for batch in batches:
                database.executemany(insert, zip(*map(_sqlite_cells, batch), strict=True))
    except (sqlite3.Error, OverflowError) as error:
        raise TableError(f"its copy cannot be written as SQLite: {error}") from None


def _sqlite_cells(column: pa.Array) -> list[Any]:
    if pa.types.is_timestamp(column.type):  # with its time of day, even at midnight
        return [cell and str(cell) for cell in as_cells(column)]
    if column.type in (pa.string(), pa.int64(), pa.float64()):
        return list(column.to_pylist())
    return [c if c is None or isinstance(c, int | float | str | bytes) else label_of(c) for c in as_cells(column)]


def _write_duckdb(path: Path, copy: Copy, types: list[pa.DataType], batches: Batches) -> None:
    import duckdb

    schema = pa.schema(zip(copy.names, types, strict=True))
    try:
        with duckdb.connect(path, config={"autoinstall_known_extensions": False, "threads": 1}) as database:
            database.begin()
            database.from_arrow(schema.empty_table()).create(_table_name(copy))
            for columns in batches:
                database.from_arrow(pa.table(columns, schema=schema)).insert_into(_table_name(copy))
            database.commit()
    except duckdb.Error as error:
        raise TableError(f"its copy cannot be written as DuckDB: {str(error).splitlines()[0]}") from None

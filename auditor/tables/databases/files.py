"""A query on the vendor's own SQLite or DuckDB file, which is opened read-only."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from auditor.tables.cells import label_of
from auditor.tables.databases.snapshot import Snapshot, as_csv, kept
from auditor.tables.limits import Limits, TableError
from auditor.tables.read.kinds import SQLITE
from auditor.tables.table import ROWS_PER_CHUNK
from auditor.tables.write.values import as_text

_DUCKDB_START = rb"(?s).{8}DUCK"
_NO_ROWS = "the query must be one SELECT"


def query_file(path: Path, query: str, limits: Limits) -> AbstractContextManager[Snapshot]:
    with path.open("rb") as file:
        start = file.read(16)
    if re.match(SQLITE.start, start):
        return _query_sqlite(path, query, limits)
    if re.match(_DUCKDB_START, start):
        return _query_duckdb(path, query, limits)
    raise TableError("--query needs a database: a SQLite or DuckDB file, or a postgresql:// URL")


@contextmanager
def _query_sqlite(path: Path, query: str, limits: Limits) -> Iterator[Snapshot]:
    def blocks() -> Iterator[bytes]:
        while rows := cursor.fetchmany(ROWS_PER_CHUNK):
            columns = list(zip(*rows, strict=True))
            for i, cells in enumerate(columns):  # SQLite types its cells, not its columns
                types[i] = types[i] or (pa.string() if str in map(type, cells) else None)
            texts = ([None if cell is None else label_of(cell) for cell in cells] for cells in columns)
            yield as_csv([pa.array(column, pa.string()) for column in texts])

    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
            database.setlimit(sqlite3.SQLITE_LIMIT_ATTACHED, 0)  # ATTACH and VACUUM INTO could write other files
            cursor = database.execute(query)
            if not cursor.description:
                raise TableError(_NO_ROWS)
            names = [column[0] for column in cursor.description]
            types: list[pa.DataType | None] = [None] * len(names)
            with kept(str(path), None, names, types, blocks(), limits) as snapshot:
                database.close()
                yield snapshot
    except sqlite3.Error as error:
        raise TableError(str(error)) from None


@contextmanager
def _query_duckdb(path: Path, query: str, limits: Limits) -> Iterator[Snapshot]:
    import duckdb

    try:
        with duckdb.connect(path, read_only=True, config={"enable_external_access": False}) as database:
            if [statement.type for statement in database.extract_statements(query)] != [duckdb.StatementType.SELECT]:
                raise TableError(_NO_ROWS)
            reader: pa.RecordBatchReader = database.sql(query).to_arrow_reader(ROWS_PER_CHUNK)
            types = [
                t if pa.types.is_primitive(t) or pa.types.is_decimal(t) else pa.string() for t in reader.schema.types
            ]
            blocks = (as_csv(list(map(_texts, batch.columns))) for batch in reader if batch.num_rows)
            with kept(str(path), None, reader.schema.names, types, blocks, limits) as snapshot:
                database.close()
                yield snapshot
    except duckdb.Error as error:
        raise TableError(str(error).splitlines()[0]) from None


def _texts(column: pa.Array) -> pa.Array:
    return pc.if_else(column.is_valid(), as_text(column).cast(pa.string()), None)

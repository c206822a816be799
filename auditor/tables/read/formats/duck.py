"""DuckDB files. They are opened from memory, with no way to other files, the network or extensions."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

import duckdb
import pyarrow as pa
from fsspec.implementations.memory import MemoryFileSystem

from auditor.tables.cells import label_of
from auditor.tables.limits import Budget
from auditor.tables.read.content import Content
from auditor.tables.read.kinds import Entries
from auditor.tables.table import ROWS_PER_CHUNK, Table, arrow_chunks, leftover

_HEADER_BYTES = 3 * 4096
_SETTINGS = {"autoinstall_known_extensions": "false", "autoload_known_extensions": "false", "temp_directory": ""}
_COLUMNS = """
    SELECT schema_name, table_name, list(column_name ORDER BY column_index)
    FROM duckdb_columns() SEMI JOIN duckdb_tables() USING (database_name, table_oid)
    WHERE database_name = 'file' AND is_generated IS NOT TRUE GROUP BY ALL ORDER BY ALL
"""
_OTHER_TEXT = """
    SELECT concat_ws(chr(10), sql, comment) FROM duckdb_views() WHERE database_name = 'file'
    UNION ALL SELECT macro_definition FROM duckdb_functions() WHERE database_name = 'file'
    UNION ALL SELECT comment FROM duckdb_tables() WHERE database_name = 'file'
    UNION ALL SELECT concat_ws(chr(10), column_default, comment) FROM duckdb_columns() WHERE database_name = 'file'
"""
_SIZE = "SELECT block_size * total_blocks FROM pragma_database_size() WHERE database_name = 'file'"


def read(content: Content, budget: Budget) -> Entries:
    """Views, macros and generated columns are the file's own SQL, so a suspect's are searched as text and not run."""
    data = content.load(budget)
    with _attached(data) as database:
        tables = database.execute(_COLUMNS).fetchall()
        budget.add_members(len(tables))
        for schema, name, stored in tables:
            columns = ", ".join(map(_quoted, stored)) if budget.is_suspect else "*"
            query = database.sql(f"SELECT {columns} FROM file.{_quoted(schema)}.{_quoted(name)}")
            chunks = arrow_chunks(_batches(query, budget))
            member = name if schema == "main" else f"{schema}.{name}"
            yield Table("duckdb", query.columns, True, chunks, budget.limits, member=member)
        if budget.is_suspect:
            ((size,),) = database.execute(_SIZE).fetchall()
            texts = [text for (text,) in database.execute(_OTHER_TEXT).fetchall() if text]
            yield leftover([*texts, label_of(data[_HEADER_BYTES + size :])], "duckdb", budget.limits)


class _OneFile(MemoryFileSystem):  # type: ignore[misc]
    """Unlike its parent's, its store is not shared by the whole process."""

    cachable = False

    def __init__(self, data: bytes) -> None:
        super().__init__()
        self.store: dict[str, object] = {}
        self.pipe("/file", data)


@contextmanager
def _attached(data: bytes) -> Iterator[duckdb.DuckDBPyConnection]:
    with closing(duckdb.connect(config={**_SETTINGS})) as database:
        database.register_filesystem(_OneFile(data))
        database.execute("ATTACH 'memory://file' AS file (TYPE duckdb, READ_ONLY)")
        database.execute("SET TimeZone = 'UTC'; SET enable_external_access = false; SET lock_configuration = true")
        yield database


def _batches(query: duckdb.DuckDBPyRelation, budget: Budget) -> Iterator[pa.RecordBatch]:
    for batch in query.to_arrow_reader(ROWS_PER_CHUNK):
        if budget.is_suspect:  # a constant column takes no room, however long it is
            budget.expand(batch.num_rows * batch.num_columns)
        yield batch


def _quoted(name: str) -> str:
    return '"{}"'.format(name.replace('"', '""'))

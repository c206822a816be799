"""Formats that carry their own schema: Parquet and SQLite."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import IO, Any

import pyarrow as pa

from auditor.tables.cells import label_of
from auditor.tables.limits import Budget, TableError
from auditor.tables.read.content import Content
from auditor.tables.table import ArrowChunk, Remarks, Table, Unreadable, cell_chunks, leftover

_CELLS_PER_CHUNK = 1_000_000


@dataclass(frozen=True)
class ParquetLayout:
    schema: pa.Schema
    about: Any  # the file's footer
    loses_nanoseconds: bool


def read(content: Content, budget: Budget) -> Iterator[Table | Unreadable]:
    if content.start.startswith(b"PAR1"):
        yield read_parquet(*content.seekable_stream(budget), budget)
    else:
        yield from read_sqlite(content.load(budget), budget)


def read_parquet(stream: IO[bytes], size: int, budget: Budget) -> Table:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
    about, schema = file.metadata, file.schema_arrow
    if not schema.names:
        raise TableError("the file holds no columns")
    expanded = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    budget.foresee(max(expanded, about.num_rows * about.num_columns), size)
    is_wide, is_fine = _int96_needs(stream, file)
    if is_wide:
        file = pq.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False, coerce_int96_timestamp_unit="us")
    layout = ParquetLayout(file.schema_arrow, about, is_wide and is_fine)
    batches = file.iter_batches(max(_CELLS_PER_CHUNK // len(schema.names), 1), use_threads=False)
    remarks = Remarks(skipped=list(map(label_of, (about.metadata or {}).values())))
    chunks = [about.row_group(i).column(j) for i in range(about.num_row_groups) for j in range(about.num_columns)]
    # Two files joined end to end can pass for the second alone. Indexes also lie between the pages and the footer.
    listed = sum(chunk.total_compressed_size for chunk in chunks) + about.serialized_size
    if size > 1.01 * listed + 12 and _is_joined(stream):
        remarks.doubt_about("several Parquet files are joined end to end")
    return Table("parquet", schema.names, True, map(ArrowChunk, batches), budget.limits, remarks, layout)


def _is_joined(stream: IO[bytes]) -> bool:
    stream.seek(0)
    return any(b"PAR1PAR1" in piece for piece in iter(lambda: stream.read(1 << 22), b""))


def _int96_needs(stream: IO[bytes], file: Any) -> tuple[bool, bool]:
    """Whether some INT96 time lies outside the years that nanoseconds can count, and whether some has nanoseconds."""
    import pyarrow.compute as pc
    import pyarrow.parquet as pq

    is_wide = is_fine = False
    if leaves := [i for i, column in enumerate(file.schema) if column.physical_type == "INT96"]:
        coarse = pq.ParquetFile(stream, metadata=file.metadata, pre_buffer=False, coerce_int96_timestamp_unit="us")
        groups = range(file.num_row_groups)
        readings = (f.reader.iter_batches(1 << 16, groups, leaves, use_threads=False) for f in (file, coarse))
        for batches in zip(*readings, strict=True):
            for fine, wide in zip(*(_times(batch.columns) for batch in batches), strict=True):
                is_wide |= bool(pc.any(pc.greater(pc.abs(wide), 2**63 // 1000 - 1)).as_py())
                # Both sides overflow alike, so their difference is the nanoseconds even then.
                is_fine |= bool(pc.any(pc.not_equal(fine, pc.multiply(wide, 1000))).as_py())
    return is_wide, is_fine


def _times(arrays: list[pa.Array]) -> Iterator[pa.Array]:
    for array in arrays:
        if pa.types.is_timestamp(array.type):
            yield array.cast(pa.int64())
        else:
            yield from _times(array.flatten() if pa.types.is_struct(array.type) else [array.values])


def read_sqlite(data: bytes, budget: Budget) -> Iterator[Table | Unreadable]:
    """Views and virtual tables would run the file's own SQL, so only stored tables are read."""
    with closing(sqlite3.connect(":memory:")) as database:
        # Bytes 18 and 19 ask for a write-ahead log, which a database in memory cannot have.
        database.deserialize(data[:18] + b"\1\1" + data[20:])
        database.execute("PRAGMA trusted_schema=OFF")
        database.text_factory = label_of
        query = "SELECT name, rootpage FROM sqlite_master WHERE type = 'table' AND name NOT GLOB 'sqlite_*'"
        tables = database.execute(query).fetchall()
        budget.add_members(len(tables))
        for name, root_page in tables:
            if not root_page:
                yield Unreadable(name, "a virtual table, which is not read")
                continue
            cursor = database.execute('SELECT * FROM "{}"'.format(name.replace('"', '""')))
            names = [column[0] for column in cursor.description]
            yield Table("sqlite", names, True, cell_chunks(cursor, len(names)), budget.limits, member=name)
        pages, page_size = (database.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "page_size"))
        code = database.execute("SELECT sql FROM sqlite_master WHERE type IN ('view', 'trigger')").fetchall()
        yield leftover(
            [*(label_of(sql) for (sql,) in code), label_of(data[pages * page_size :])], "sqlite", budget.limits
        )

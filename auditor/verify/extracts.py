"""Tested tables apart from the file that held them: their cells as they were read, as text in Parquet."""

import hashlib
import json
import zipfile
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import pyarrow as pa

from auditor.tables.limits import Limits
from auditor.tables.read.pictures.transcript import Transcripts
from auditor.tables.read.source import Source, reading
from auditor.tables.reshape.steps import tables_called
from auditor.tables.table import ArrowChunk, Table

_CELLS_PER_CHUNK = 1_000_000


def write_extracts(
    exhibit: Path, members: Sequence[str | None], limits: Limits, transcripts: Transcripts, out: Path
) -> None:
    """Into one zip, where each is named by its place."""
    import pyarrow.parquet as pq

    with (
        reading(),
        Source(exhibit, limits, follow=True, transcripts=transcripts) as source,
        zipfile.ZipFile(out, "w") as archive,
    ):
        for place, table in enumerate(tables_called(source, members)):
            schema = pa.schema([(name, pa.string()) for name in table.names])
            with archive.open(str(place), "w", force_zip64=True) as member, pq.ParquetWriter(member, schema) as writer:
                for columns in _columns(table):
                    writer.write_batch(pa.RecordBatch.from_arrays(columns, schema=schema))


def read_extract(path: Path, limits: Limits) -> Table:
    """Exactly as it was written: nothing is looked for in it, as it would be in a suspect."""
    import pyarrow.parquet as pq

    file = pq.ParquetFile(path)
    names = file.schema_arrow.names
    return Table("parquet", names, True, map(ArrowChunk, file.iter_batches(_CELLS_PER_CHUNK // len(names))), limits)


def cells_sha256(table: Table) -> str:
    digest = hashlib.sha256()
    batches = (zip(*(column.to_pylist() for column in columns), strict=True) for columns in _columns(table))
    for row in chain([table.names], chain.from_iterable(batches)):
        digest.update(json.dumps(row).encode())
    return digest.hexdigest()


def _columns(table: Table) -> Iterator[list[pa.Array]]:
    rest = (table.labels(chunk, range(len(table.names))) for chunk in table.rest())
    return ([column.cast(pa.string()) for column in columns] for columns in chain([table.head], rest))

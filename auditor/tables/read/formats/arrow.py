"""Arrow files and streams, and Feather."""

import re
from collections.abc import Iterator

import pyarrow as pa

from auditor.tables.cells import label_of
from auditor.tables.limits import Budget, TableError
from auditor.tables.read.content import Content
from auditor.tables.read.kinds import Entries
from auditor.tables.table import Remarks, Table, arrow_chunks

_FRAME = re.compile(rb"\x28\xb5\x2f\xfd|\x04\x22\x4d\x18")


def read(content: Content, budget: Budget) -> Entries:
    data = content.load(budget)
    # A compressed buffer is its expanded size and then a frame. Arrow would make room for any size.
    sizes = [
        int.from_bytes(data[f.start() - 8 : f.start()], "little") for f in _FRAME.finditer(data) if f.start() % 8 == 0
    ]
    budget.foresee(sum(size for size in sizes if size < 1 << 48), len(data))
    source, remarks = pa.BufferReader(data), Remarks()
    if data.startswith(b"FEA1"):
        from pyarrow import feather

        reader = feather.read_table(source).to_reader()
        batches = iter(reader)
    elif data.startswith(b"ARROW1"):
        reader = pa.ipc.open_file(source)
        batches = map(reader.get_batch, range(reader.num_record_batches))
        if b"ARROW1ARROW1" in data:
            remarks.doubt_about("several Arrow files are joined end to end")
    else:
        reader = pa.ipc.open_stream(source)
        batches = _to_the_end(reader, source)
    if not reader.schema.names:
        raise TableError("the file holds no columns")
    remarks.skipped += map(label_of, (reader.schema.metadata or {}).values())
    yield Table("arrow", reader.schema.names, True, arrow_chunks(_checked(batches, budget)), budget.limits, remarks)


def _to_the_end(reader: pa.RecordBatchReader, source: pa.BufferReader) -> Iterator[pa.RecordBatch]:
    yield from reader
    if source.read(1):
        raise TableError("bytes follow the end of the Arrow stream")


def _checked(batches: Iterator[pa.RecordBatch], budget: Budget) -> Iterator[pa.RecordBatch]:
    """Arrow trusts a file's offsets unless it is asked not to."""
    for batch in batches:
        budget.expand(batch.num_rows * batch.num_columns)
        batch.validate(full=True)
        yield batch

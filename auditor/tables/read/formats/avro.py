"""Avro container files. fastavro decodes the records; the blocks are expanded here, within the limits."""

import io
import json
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import fastavro
import pyarrow as pa
from fastavro.read import LOGICAL_READERS

from auditor.tables.limits import FREE_EXPANSION, Budget, TableError
from auditor.tables.read.containers.compressions import decompressor
from auditor.tables.read.content import Content
from auditor.tables.read.formats.documents import from_records
from auditor.tables.read.kinds import Entries
from auditor.tables.table import Remarks

_SYNC_BYTES = 16


def _or_as_stored(convert: Callable[..., Any], stored: Any, *schemas: Any) -> Any:
    try:
        return convert(stored, *schemas)
    except (OverflowError, ValueError):  # a date past the year 9999, which stands for "never"
        return stored


LOGICAL_READERS.update({name: partial(_or_as_stored, convert) for name, convert in LOGICAL_READERS.items()})


def read(content: Content, budget: Budget) -> Entries:
    stream, size = content.seekable_stream(budget)
    stream.read(4)
    about = _decoded(stream, {"type": "map", "values": "bytes"})
    schema, sync = fastavro.parse_schema(json.loads(about["avro.schema"])), stream.read(_SYNC_BYTES)

    def records() -> Iterator[Any]:
        while stream.tell() < size:
            count, packed = _decoded(stream, "long"), _decoded(stream, "bytes")
            if stream.read(_SYNC_BYTES) != sync:
                raise TableError("a block of the Avro file is damaged or cut")
            budget.expand(max(count, 0) * _SYNC_BYTES)  # a record may take no bytes at all
            block = io.BytesIO(_expanded(packed, about.get("avro.codec", b"null"), budget))
            yield from (_decoded(block, schema) for _ in range(count))

    yield from filter(None, [from_records(records(), "avro", Remarks(), budget.limits, None)])


def _decoded(stream: Any, schema: Any) -> Any:
    return fastavro.schemaless_reader(stream, schema, None, handle_unicode_errors="replace")


def _expanded(packed: bytes, codec: bytes, budget: Budget) -> bytes:
    if codec == b"null":
        return packed
    if codec == b"deflate":
        inflater, block = zlib.decompressobj(-15), bytearray()
        while not inflater.eof and (piece := inflater.decompress(packed, FREE_EXPANSION // 8)):
            block, packed = block + piece, inflater.unconsumed_tail
            budget.expand(len(piece))
            budget.load(len(block))
        return bytes(block)
    if codec == b"snappy":  # It starts with its size, seven bits to a byte, and a checksum follows it.
        last = next(i for i, byte in enumerate(packed) if byte < 128)
        budget.load(size := sum((byte & 127) << 7 * i for i, byte in enumerate(packed[: last + 1][:6])))
        budget.expand(size)
        return bytes(pa.decompress(packed[:-4], size, "snappy"))
    if not (decompress := decompressor(packed)):
        raise TableError("the Avro file is compressed in a way that is not read")
    return Content(decompress(Content(io.BytesIO(packed), lambda size: None)), budget.expand).load(budget)

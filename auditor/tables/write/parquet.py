"""Copies as Parquet. A Parquet table keeps every value, its types as stored, its codecs and its metadata."""

import io
import json
from collections.abc import Iterable
from typing import Any, BinaryIO

import pyarrow as pa

from auditor.tables.cells import as_ints
from auditor.tables.limits import TableError
from auditor.tables.read.formats.stores import ParquetLayout
from auditor.tables.write.change import Change, Copy
from auditor.tables.write.placing import Placing
from auditor.tables.write.typed import placed_batches, typed_batches
from auditor.tables.write.values import taken

_CODECS = {"UNCOMPRESSED": "NONE", "LZ4_RAW": "LZ4", "LZO": "SNAPPY", "UNKNOWN": "LZ4"}
_IMPLIED = ("Int(bitWidth=32, isSigned=true)", "Int(bitWidth=64, isSigned=true)")


def write_parquet(copy: Copy, changes: Iterable[Change], stream: BinaryIO) -> None:
    import pyarrow.parquet as pq

    layout, placing = copy.table.layout, Placing(copy, changes)
    options: dict[str, Any] = {}
    if isinstance(layout, ParquetLayout):
        schema, batches = _schema(copy, layout, placing), placed_batches(copy, placing)
        options = _options(copy, layout, schema)
    else:
        types, batches = typed_batches(copy, placing)
        schema = pa.schema(zip(copy.names, types, strict=True))
    with pq.ParquetWriter(stream, schema, **options) as writer:
        if schema.metadata and not options["store_schema"]:
            writer.add_key_value_metadata(schema.metadata)
        for columns in batches:
            columns = list(map(_without_unused, columns)) if placing.drops_rows else columns
            writer.write_batch(pa.record_batch(columns, schema=schema))


def _schema(copy: Copy, layout: ParquetLayout, placing: Placing) -> pa.Schema:
    # An index that is stored as a range belongs to the places, and would name other rows.
    drops_rows, keeps_places = placing.drops_rows, not (placing.drops_rows or placing.is_shuffled)
    metadata = dict(layout.schema.metadata or {})
    fields = [layout.schema.field(i) for i in copy.columns]
    if copy.is_narrowed:  # other programs' notes list the columns in forms of their own
        gone = [name.encode() for i, name in enumerate(layout.schema.names) if i not in copy.columns]
        metadata = {k: v for k, v in metadata.items() if k == b"pandas" or not any(name in v for name in gone)}
    if b"pandas" in metadata and (copy.is_narrowed or not keeps_places):
        names = {field.name for field in fields}
        try:
            about = json.loads(metadata.pop(b"pandas"))
            about["columns"] = [c for c in about["columns"] if c.get("field_name", c["name"]) in names]
            if placing.is_shuffled and any(isinstance(i, dict) and i["name"] for i in about["index_columns"]):
                copy.warn("the pandas index would show the old order, and is left out; to deliver it, make it a column")
            about["index_columns"] = [
                index
                for index in about["index_columns"]
                if (index in names if isinstance(index, str) else keeps_places)
            ]
            metadata[b"pandas"] = json.dumps(about).encode()
        except (ValueError, LookupError, TypeError, AttributeError):
            copy.warn("the table's pandas metadata is damaged, and is left out")
    if drops_rows and any(field.name.startswith("__index_level_") for field in fields):
        copy.warn("the table holds a pandas index, whose gaps show where rows are left out")
    if placing.is_shuffled and any(field.name.startswith("__index_level_") for field in fields):
        copy.warn("the table holds a pandas index, which may show the old order; save it with index=False")
    return pa.schema(fields, metadata or None)


def _options(copy: Copy, layout: ParquetLayout, schema: pa.Schema) -> dict[str, Any]:
    """What makes Arrow store the columns as they were stored. An empty file shows whether it does."""
    import pyarrow.parquet as pq

    about = layout.about
    owners = [i for i, field in enumerate(layout.schema) for _ in range(_leaves(field.type))]
    places = [leaf for leaf, owner in enumerate(owners) if owner in copy.columns]
    old = [about.schema.column(leaf) for leaf in places]
    has_int96 = any(column.physical_type == "INT96" for column in old)
    if has_int96 and layout.loses_nanoseconds:
        raise TableError(
            "its INT96 times cannot be copied exactly: some lie outside the years 1677 to 2262, and some have "
            "nanoseconds or have overflowed; store them as INT64 timestamps"
        )
    options: dict[str, Any] = {
        "store_schema": b"ARROW:schema" in (about.metadata or {}),
        "use_deprecated_int96_timestamps": has_int96,
        "store_decimal_as_integer": any(c.logical_type.type == "DECIMAL" and "INT" in c.physical_type for c in old),
        "use_compliant_nested_type": not any(".list.item" in column.path for column in old),
        "write_time_adjusted_to_utc": any(str(c.logical_type).startswith("Time(isAdjustedToUTC=true") for c in old),
    }
    pq.write_table(schema.empty_table(), empty := io.BytesIO(), **options)
    new = list(pq.read_metadata(empty).schema)
    for was, now in zip(old, new, strict=True):
        if now.physical_type == "INT96" != was.physical_type:
            raise TableError(f"{was.path} cannot keep its type beside INT96 times; store all times in one way")
        if _kind(was) != _kind(now):
            copy.warn(f"{was.path} keeps its values, but its Parquet type {_kind(was)} is written as {_kind(now)}")
    if about.num_row_groups:
        stored = {now.path: about.row_group(0).column(leaf) for now, leaf in zip(new, places, strict=True)}
        options["compression"] = {path: _CODECS.get(c.compression, c.compression) for path, c in stored.items()}
        options["use_dictionary"] = [path for path, column in stored.items() if column.has_dictionary_page]
        for field in schema:  # a category's order is kept only in its dictionary
            options["use_dictionary"] += [field.name] * pa.types.is_dictionary(field.type)
    return options


def _leaves(kind: pa.DataType) -> int:
    kind = getattr(kind, "storage_type", kind)
    return sum(_leaves(kind.field(i).type) for i in range(kind.num_fields)) or 1


def _kind(column: Any) -> str:
    logical = str(column.logical_type).split(", is_from_converted_type")[0]
    return str(column.physical_type) if logical in ("None", *_IMPLIED) else logical


def _without_unused(column: pa.Array) -> pa.Array:
    """A dictionary would still list the labels of rows that are left out."""
    if not pa.types.is_dictionary(column.type):
        return column
    import pyarrow.compute as pc

    used = pc.unique(column.indices).drop_null().sort()
    indices = pc.index_in(column.indices, used).cast(column.type.index_type)
    return pa.DictionaryArray.from_arrays(indices, taken(column.dictionary, as_ints(used)), ordered=column.type.ordered)

"""Copies as JSON Lines, or as one JSON array of records."""

import json
from collections.abc import Iterable
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from auditor.tables.cells import all_bytes, as_flags, holds_any, joined_texts, label_of, take, text_array, with_cells
from auditor.tables.limits import MIB, TableError
from auditor.tables.read.formats.documents import LOAD_FACTOR
from auditor.tables.write.change import Change, Copy
from auditor.tables.write.placing import Placing
from auditor.tables.write.typed import refuse_repeated_names, typed_batches
from auditor.tables.write.values import as_text

_ESCAPED = '"\\' + "".join(map(chr, range(0x20)))


def write_json(copy: Copy, changes: Iterable[Change], stream: BinaryIO, *, as_lines: bool) -> None:
    refuse_repeated_names(copy, "JSON")
    _, batches = typed_batches(copy, Placing(copy, changes), lambda kind: not pa.types.is_temporal(kind))
    keys = [("," if i else "{") + json.dumps(name, ensure_ascii=False) + ":" for i, name in enumerate(copy.names)]
    before, after = ("", "}\n") if as_lines else (",\n", "}")
    room, size = copy.table.limits.loaded_mib * MIB // LOAD_FACTOR, 0
    stream.write(b"" if as_lines else b"[")
    for columns in batches:
        fields = (part for key, column in zip(keys, columns, strict=True) for part in (key, _values(column)))
        records = all_bytes(joined_texts(before, *fields, after))
        size += stream.write(records if as_lines or size else records[1:])
        if size > room and not as_lines:
            raise TableError(
                f"as one JSON document its copy passes {room // MIB:,} MiB, and could not be read back; "
                "write .jsonl, or raise --max-loaded-mib"
            )
    stream.write(b"" if as_lines else b"\n]\n")


def _values(column: pa.Array) -> pa.Array:
    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    kind = column.type
    if pa.types.is_nested(kind):
        texts = text_array([json.dumps(cell, ensure_ascii=False, default=label_of) for cell in column.to_pylist()])
    elif pa.types.is_floating(kind):  # JSON has no number for NaN or infinity
        texts = column.cast(pa.string())
        rows = np.flatnonzero(~as_flags(pc.is_finite(column).fill_null(True)))
        texts = with_cells(texts, rows, _strings(take(texts, rows)))
    elif pa.types.is_integer(kind) or pa.types.is_decimal(kind) or pa.types.is_boolean(kind):
        texts = column.cast(pa.string())
    else:
        texts = _strings(as_text(column).cast(pa.string()))
    return pc.if_else(column.is_valid(), texts, "null") if column.null_count else texts


def _strings(texts: pa.Array) -> pa.Array:
    rows = np.flatnonzero(holds_any(texts, _ESCAPED))
    escaped = [json.dumps(text, ensure_ascii=False) for text in take(texts, rows).to_pylist()]
    return with_cells(joined_texts('"', texts, '"'), rows, text_array(escaped))

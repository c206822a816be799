"""Typed cells as labels, and labels as typed cells."""

import json
import math
import re
from collections.abc import Sequence
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from auditor.watermark.reference import Ints

_LARGEST_EXACT_FLOAT = 2**53


def label_of(cell: Any) -> str:
    """A missing value is the empty label, and a whole number has no `.0`."""
    if isinstance(cell, str):
        return cell
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, bool):
        return "true" if cell else "false"
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < _LARGEST_EXACT_FLOAT:
        return str(int(cell))
    if isinstance(cell, datetime) and cell.time() == time() and cell.tzinfo is None:
        return cell.date().isoformat()
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    if isinstance(cell, list | dict):
        return json.dumps(cell, ensure_ascii=False, default=str)
    return str(cell)


def labels_from_cells(cells: Sequence[Any]) -> pa.Array:
    labels = [cell if type(cell) is str else label_of(cell) for cell in cells]
    try:
        return text_array(labels)
    except UnicodeEncodeError:
        return text_array([label.encode(errors="backslashreplace").decode() for label in labels])


def text_array(labels: Sequence[str]) -> pa.Array:
    """Built from buffers, because `pa.array` would import pandas."""
    encoded = list(map(str.encode, labels))
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(labels), buffers).cast(pa.string())


def take(array: pa.Array, rows: Ints) -> pa.Array:
    """`Array.take` would import pandas to read a numpy array."""
    places = pa.py_buffer(np.ascontiguousarray(rows, dtype=np.int64))
    return array.take(pa.Array.from_buffers(pa.int64(), len(rows), [None, places]))


def as_lines(arrays: Sequence[pa.Array], rows: Ints | None = None) -> bytes:
    """Columns of text as one text, a row to a line."""
    if not arrays or not len(arrays[0]):
        return b""
    tab, line_end, nothing = text_array(["\t", "\n", ""]).cast(pa.large_binary())
    cells = [(array if rows is None else take(array, rows)).cast(pa.large_binary()) for array in arrays]
    joined = pc.binary_join_element_wise(*cells, tab, null_handling="replace")
    lines = pc.binary_join_element_wise(joined, nothing, line_end)
    size = np.frombuffer(lines.buffers()[1], np.int64)[len(lines)]
    return bytes(lines.buffers()[2][:size])


def labels_from_array(array: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if pa.types.is_float32(array.type):
        array = array.cast(pa.string()).cast(pa.float64())  # 0.1, and not 0.10000000149
    try:
        encoded = array.dictionary_encode(null_encoding="encode")
    except pa.ArrowNotImplementedError:
        return labels_from_cells(_values(array))
    return pa.DictionaryArray.from_arrays(encoded.indices, labels_from_cells(_values(encoded.dictionary)))


def _values(array: pa.Array) -> list[Any]:
    try:
        values: list[Any] = array.to_pylist()
    except (OverflowError, ValueError):  # a date past the year 9999, which stands for "never"
        if len(array) > 1:
            return _values(array[: len(array) // 2]) + _values(array[len(array) // 2 :])
        return [array.to_string(window=1 << 20, skip_new_lines=True)[1:-1]]
    return values


def cell_like(label: str, old: Any) -> Any:
    """`label` in the type of the cell that it replaces, if that loses nothing."""
    if isinstance(old, str) and old:
        return label
    if not label:
        return None
    if isinstance(old, Decimal) and re.fullmatch(r"-?\d+(\.\d+)?", label):
        return Decimal(label)
    readers: list[Any] = [{"true": True, "false": False}.__getitem__, int, float]
    for read in [*readers, date.fromisoformat, datetime.fromisoformat, time.fromisoformat]:
        try:
            if label_of(cell := read(label)) == label and label_of(old):
                return cell
        except (KeyError, ValueError):
            continue
    return label

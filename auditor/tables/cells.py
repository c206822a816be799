"""Typed cells as labels, and labels as typed cells."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from auditor.watermark.reference import Flags, Ints

_LARGEST_EXACT_FLOAT = 2**53


class Labels(Sequence[str]):
    """Text that stays in Arrow until someone reads it cell by cell."""

    def __init__(self, array: pa.Array) -> None:
        self.array = array

    @cached_property
    def _listed(self) -> list[str]:
        return list(self.array.to_pylist())

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, place: Any) -> Any:
        return self._listed[place]

    def __iter__(self) -> Iterator[str]:
        return iter(self._listed)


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
    if isinstance(labels, Labels):
        return labels.array
    encoded = list(map(str.encode, labels))
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(labels), buffers).cast(pa.string())


def take(array: pa.Array, rows: Ints) -> pa.Array:
    """`Array.take` would import pandas to read a numpy array."""
    return array.take(int_array(rows))


def int_array(numbers: Ints) -> pa.Array:
    data = pa.py_buffer(np.ascontiguousarray(numbers, dtype=np.int64))
    return pa.Array.from_buffers(pa.int64(), len(numbers), [None, data])


def as_ints(array: pa.Array) -> Ints:
    """By DLPack, because `to_numpy` would import pandas."""
    return cast(Ints, np.from_dlpack(array))


def as_flags(array: pa.Array) -> Flags:
    return as_ints(array.cast(pa.uint8())).astype(bool)


def with_cells(array: pa.Array, rows: Ints, cells: pa.Array) -> pa.Array:
    """The array with `cells` in these rows."""
    if not len(rows):
        return array
    order = np.arange(len(array))
    order[rows] = len(array) + np.arange(len(rows))
    return take(pa.concat_arrays([array, cells]), order)


def joined_texts(*parts: pa.Array | str) -> pa.Array:
    """Row by row. A plain string stands in every row."""
    return pc.binary_join_element_wise(*(_scalar(part) if isinstance(part, str) else part for part in (*parts, "")))


@lru_cache(256)
def _scalar(text: str) -> pa.Scalar:
    return text_array([text])[0]


def all_bytes(texts: pa.Array) -> memoryview:
    """The cells of a new array, end to end."""
    kind = np.int64 if texts.type in (pa.large_binary(), pa.large_string()) else np.int32
    _, offsets, data = texts.buffers()
    return memoryview(data or b"").cast("B")[: np.frombuffer(offsets, kind, len(texts) + 1)[-1]]


def holds_any(texts: pa.Array, characters: str) -> Flags:
    """Which cells have one of these characters. Most columns have none, which one search of their bytes shows."""
    data = bytes(texts.buffers()[2] or b"")
    if not any(character.encode() in data for character in characters):
        return np.zeros(len(texts), dtype=bool)
    return as_flags(pc.match_substring_regex(texts, "[" + "".join(f"\\x{{{ord(c):x}}}" for c in characters) + "]"))


def as_lines(arrays: Sequence[pa.Array], rows: Ints | None = None) -> bytes:
    """Columns of text as one text, a row to a line."""
    if not arrays or not len(arrays[0]):
        return b""
    tab, line_end, nothing = text_array(["\t", "\n", ""]).cast(pa.large_binary())
    cells = [(array if rows is None else take(array, rows)).cast(pa.large_binary()) for array in arrays]
    joined = pc.binary_join_element_wise(*cells, tab, null_handling="replace")
    return bytes(all_bytes(pc.binary_join_element_wise(joined, nothing, line_end)))


def labels_from_array(array: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if pa.types.is_float32(array.type):
        array = array.cast(pa.string()).cast(pa.float64())  # 0.1, and not 0.10000000149
    try:
        encoded = array.dictionary_encode(null_encoding="encode")
    except pa.ArrowNotImplementedError:
        return labels_from_cells(_values(array))
    distinct = encoded.dictionary
    if pa.types.is_integer(distinct.type):
        labels = distinct.cast(pa.string()).fill_null(_scalar(""))
    else:
        labels = labels_from_cells(_values(distinct))
    return pa.DictionaryArray.from_arrays(encoded.indices, labels)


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
    if isinstance(old, float) and re.fullmatch(r"-?(0\.0000\d+|\d+(\.\d+)?e[+-]\d\d)", label):
        return float(label)  # a moved number, which Python would write with another exponent
    readers: list[Any] = [{"true": True, "false": False}.__getitem__, int, float]
    for read in [*readers, date.fromisoformat, datetime.fromisoformat, time.fromisoformat]:
        try:
            if label_of(cell := read(label)) == label and label_of(old):
                return cell
        except (KeyError, ValueError):
            continue
    return label


def is_varied(cells: Sequence[object]) -> bool:
    """Whether nearly all of these few cells differ, as ids and amounts do."""
    return len(set(cells)) > max(0.95 * len(cells), 40)

"""The list of a copy's edits, for when its buyer complains of a wrong value."""

import base64
import csv
import io
import zlib
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from auditor.tables.cells import all_bytes, holds_any, int_array, joined_texts, take, text_array, with_cells
from auditor.watermark.reference import Flags, Ints

HEADINGS = ("row", "id", "column", "true_value", "value_sent")
Edited = tuple[int, str, str, str, str]


class EditList:
    """Compressed as it grows. `row` counts the vendor's table from 1; `id` is blank if the data set has none."""

    def __init__(self) -> None:
        self._packer, self._parts = zlib.compressobj(1), list[bytes]()

    def add(self, lines: Iterable[pa.Array]) -> None:
        self._parts += [self._packer.compress(all_bytes(some)) for some in lines if len(some)]

    def packed(self) -> bytes:
        return b"".join([*self._parts, self._packer.flush()])


def edit_lines(rows: Ints, ids: pa.Array | None, column: str, old: pa.Array, new: pa.Array) -> pa.Array:
    """Some edits of one column, as lines of CSV."""
    name, numbers = _quoted(text_array([column]))[0].as_py(), int_array(rows).cast(pa.string())
    named = [f",,{name},"] if ids is None else [",", _quoted(ids), f",{name},"]
    return joined_texts(numbers, *named, _quoted(old), ",", _quoted(new), "\r\n")


def _quoted(cells: pa.Array) -> pa.Array:
    """Only where CSV needs it. Arrow's own writer quotes every text."""
    rows = np.flatnonzero(holds_any(cells, ',"\r\n'))
    if not len(rows):
        return cells
    return with_cells(cells, rows, joined_texts('"', pc.replace_substring(take(cells, rows), '"', '""'), '"'))


def unpacked(data: bytes) -> list[Edited]:
    """In the order of rows."""
    lines: Iterator[list[str]] = csv.reader(io.StringIO(zlib.decompress(data).decode(), newline=""))
    return sorted((int(row), identifier, column, old, new) for row, identifier, column, old, new in lines)


def packed_rows(rows: Flags | None) -> str | None:
    return None if rows is None else base64.b64encode(zlib.compress(np.packbits(rows).tobytes(), 1)).decode()


def unpacked_rows(text: str, count: int) -> Flags:
    return np.unpackbits(np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8), count=count).astype(bool)

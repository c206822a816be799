"""The list of a copy's edits, for when its buyer complains of a wrong value."""

import base64
import csv
import io
import zlib
from collections.abc import Iterator
from itertools import repeat

import numpy as np

from auditor.watermark.reference import Flags

HEADINGS = ("row", "id", "column", "true_value", "value_sent")
Edited = tuple[int, str, str, str, str]


class EditList:
    """Compressed as it grows. `row` counts the vendor's table from 1; `id` is blank if the data set has none."""

    def __init__(self) -> None:
        self._packer, self._parts = zlib.compressobj(1), list[bytes]()

    def add(self, rows: list[int], ids: list[str] | None, column: str, old: list[str], new: list[str]) -> None:
        text = io.StringIO()
        csv.writer(text).writerows(zip(rows, ids or repeat(""), repeat(column), old, new, strict=False))
        self._parts.append(self._packer.compress(text.getvalue().encode()))

    def packed(self) -> bytes:
        return b"".join([*self._parts, self._packer.flush()])


def unpacked(data: bytes) -> list[Edited]:
    """In the order of rows."""
    lines: Iterator[list[str]] = csv.reader(io.StringIO(zlib.decompress(data).decode(), newline=""))
    return sorted((int(row), identifier, column, old, new) for row, identifier, column, old, new in lines)


def packed_rows(rows: Flags | None) -> str | None:
    return None if rows is None else base64.b64encode(zlib.compress(np.packbits(rows).tobytes(), 1)).decode()


def unpacked_rows(text: str, count: int) -> Flags:
    return np.unpackbits(np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8), count=count).astype(bool)

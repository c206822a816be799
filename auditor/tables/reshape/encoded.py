"""Cells in base64, as queues, logs and dumps of binary columns hold records."""

import base64
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import pyarrow as pa

from auditor.tables.limits import Budget
from auditor.tables.table import Table, leftover

STEP = "base64"
_BASE64 = re.compile(r"[A-Za-z0-9+/_-]{2,}={0,2}")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")
_PROBED, _SURE_LENGTH = 50, 12  # a shorter cell can be base64 of a text by accident


def encoded_columns(head: Sequence[pa.Array]) -> list[int]:
    """Those in which most cells are base64 of some text."""
    texts = {}
    for place, column in enumerate(head):
        cells = list(filter(None, column[:_PROBED].to_pylist()))
        if 2 * len(decoded := list(filter(None, map(_decoded, cells)))) > len(cells):
            texts[place] = max(map(len, decoded))
    return list(texts) if max(texts.values(), default=0) >= _SURE_LENGTH else []


def decoded_text(table: Table) -> Table:
    """What those columns hold, a row to a line, to be searched as text."""
    remarks = replace(table.remarks, notes={**table.remarks.notes, "its cells were decoded from base64": None})
    text = leftover(_lines(table), table.format, table.limits)
    return replace(text, member=f"{table.member or ''}#{STEP}", remarks=remarks)


def _lines(table: Table) -> Iterator[str]:
    columns, budget, size = encoded_columns(table.head), Budget(table.limits), 0
    # Without a header, the first record may have been taken for one.
    yield "\t".join(_decoded(table.names[i]) or table.names[i] for i in columns)
    for chunk in table.chunks():
        for row in zip(*(array.to_pylist() for array in table.labels(chunk, columns)), strict=True):
            line = "\t".join(_decoded(cell) or cell for cell in row)
            budget.load(size := size + len(line))
            yield line


def _decoded(cell: str) -> str | None:
    if _BASE64.fullmatch(digits := cell.replace("\r", "").replace("\n", "")):
        with suppress(ValueError):
            text = base64.urlsafe_b64decode(digits.rstrip("=") + "=" * (-len(digits.rstrip("=")) % 4)).decode()
            return None if _CONTROL.search(text) else text
    return None

"""Records inside cells, or inside other text, as JSON. Unlike the search of text, this also reads columns."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from auditor.tables.limits import Limits
from auditor.tables.read.formats.records import tabulate
from auditor.tables.reshape.matrix import CellMatrix

_PROBED = 200
_MOST_FALSE_STARTS = 200
_START = re.compile(r'\{\s*"|\[\s*[\[{]')


def in_cells(grid: CellMatrix, limits: Limits) -> Iterator[list[CellMatrix]]:
    step = max(grid.rows // _PROBED, 1)
    probes = [[column[i].as_py() for i in range(0, grid.rows, step)] for column in grid.columns]
    nested = {i for i, cells in enumerate(probes) if any(_parsed(cell) is not cell for cell in cells)}
    if nested:
        columns = [[_parsed(c) if i in nested else c for c in a.to_pylist()] for i, a in enumerate(grid.columns)]
        names = [name or f"column_{i + 1}" for i, name in enumerate(grid.headings)]
        records = [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
        # Without a header, the first record has been taken for one.
        if any(_parsed(name) is not name for name in names):
            rows = [list(map(_parsed, names)), *zip(*columns, strict=True)]
            records = [{f"column_{i + 1}": cell for i, cell in enumerate(row)} for row in rows]
        yield from ([CellMatrix.of_rows(rows)] for rows in tabulate(records, limits).values())


def in_text(grid: CellMatrix, limits: Limits) -> Iterator[list[CellMatrix]]:
    """Such as the data in a page's script, or the records after the time on each line of a log."""
    text, values, at, false_starts = grid.text or "", [], 0, 0
    while (start := _START.search(text, at)) and false_starts < _MOST_FALSE_STARTS:
        try:
            value, at = json.JSONDecoder().raw_decode(text, start.start())
            values.append(value)
        except (ValueError, RecursionError):
            at, false_starts = start.start() + 1, false_starts + 1
    yield from ([CellMatrix.of_rows(rows)] for rows in tabulate(values, limits).values())


def _parsed(cell: str) -> Any:
    """The cell itself if it holds no record."""
    if cell.lstrip()[:1] in ("{", "["):
        with suppress(ValueError, RecursionError):
            return json.loads(cell)
    return cell

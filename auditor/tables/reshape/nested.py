"""Records inside cells, or inside other text: JSON, Python's literals, or pairs such as `a=1; b=2`."""

import ast
import json
import re
from collections.abc import Iterator
from typing import Any

from auditor.tables.limits import Budget, Limits
from auditor.tables.read.formats.records import tabulate
from auditor.tables.reshape.matrix import CellMatrix

_PROBED = 200
_MOST_FALSE_STARTS = 200
_LONGEST_LITERAL = 1 << 22
_START = re.compile(r'\{\s*"|\[\s*[\[{]')
_KEY = re.compile(r"""(?:^|[,;|&\t]\s*|\s)["']?(\w[\w.-]{0,60})["']?\s?(?:=>|=|:\s)\s?""")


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
    if not values and len(grid.columns) > 1:
        values = [value for line in text.splitlines() if (value := _parsed(line)) is not line]
    yield from ([CellMatrix.of_rows(rows)] for rows in tabulate(values, limits).values())


def in_html(grid: CellMatrix, limits: Limits) -> Iterator[list[CellMatrix]]:
    for text in grid.texts():
        if "<tr" in text or "<TR" in text:
            from auditor.tables.read.formats.html import take_tables

            tables = take_tables(text.encode(errors="replace"), [], Budget(limits))
            yield [CellMatrix.of_rows(rows) for rows in tables if len(rows) > 1]


def _parsed(cell: str) -> Any:
    """The cell itself if it holds no record."""
    text = cell.strip()
    if text[:1] + text[-1:] in ("{}", "[]", "()"):
        for parse in (json.loads, ast.literal_eval)[: 1 + (len(text) <= _LONGEST_LITERAL)]:
            try:
                return parse(text)
            except (ValueError, SyntaxError, TypeError, RecursionError):
                continue
    parts = _KEY.split(text)
    if len(parts) > 6:
        return {key: value.strip(" \"'") for key, value in zip(parts[1::2], parts[2::2], strict=True)}
    return cell

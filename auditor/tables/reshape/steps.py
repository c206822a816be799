"""The shapes that can be undone, and the steps that name what came of them.

A shape looks at nothing but its grid. It gives one or more ways to undo itself, and each way one or more tables. A
reshaped table's member lists its steps, as in `Sheet1#nested-2#one-hot`, so that `verify` can take them again.
Bundles hold these names: a shape must go on giving the same ways and tables, or else be listed in `_SEARCHED`.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, groupby, islice

from auditor.tables.limits import Limits, TableError
from auditor.tables.read.source import Source
from auditor.tables.reshape import columns, encoded, nested, partitions, pivots
from auditor.tables.reshape.matrix import CellMatrix
from auditor.tables.table import WHOLE_TEXT, Remarks, Table, leftover
from auditor.tables.text.passages import as_text


@dataclass(frozen=True)
class Shape:
    ways: Callable[[CellMatrix, Limits], Iterator[list[CellMatrix]]]
    note: str


SHAPES = {
    "one-hot": Shape(pivots.one_hot, "one-hot columns were folded into labels"),
    "nested": Shape(nested.in_cells, "records nested in cells were made rows"),
    "embedded": Shape(nested.in_text, "records inside other text were made rows"),
    "long": Shape(pivots.long_form, "rows of field and value were joined into records"),
    "transposed": Shape(pivots.transposed, "rows and columns were exchanged"),
}
_SEARCHED = ("text", "html", "separator", "spaces", "stacked")  # all but the first were shapes
_STEP = re.compile(rf"({'|'.join([*SHAPES, *_SEARCHED, encoded.STEP])})(?:-([1-9]\d*))?(?:\.([1-9]\d*))?")


def step_name(shape: str, way: int, part: int) -> str:
    return shape + (f"-{way + 1}" if way else "") + (f".{part + 1}" if part else "")


def reshaped(origin: Table, grid: CellMatrix, steps: Sequence[str]) -> Table:
    remarks = Remarks(dict(origin.remarks.notes))
    for step in steps:
        remarks.note(f"reshaped: {SHAPES[_parse(step)[0]].note}")
    return grid.table(origin.format, "#".join([origin.member or "", *steps]), origin.limits, remarks)


def tables_called(source: Source, members: Sequence[str | None]) -> Iterator[Table]:
    """The tables that a scan gave these members, which must be in the file's order."""
    for are_columns, alike in groupby(members, lambda member: bool(columns.MEMBER.fullmatch(member or ""))):
        if not are_columns:
            yield from _called(source, list(alike))
            continue
        for found in filter(None, (columns.MEMBER.fullmatch(member or "") for member in alike)):
            yield from (columns.with_only(table, found[2]) for table in _called(source, [found[1] or None]))


def _called(source: Source, pending: list[str | None]) -> Iterator[Table]:
    # Before Markdown, mail and notebooks had readers, a scan took them for delimited text or JSON.
    tables = chain(source.tables(is_suspect=True), source.tables())
    if any(WHOLE_TEXT in (member or "") for member in pending):
        tables = chain(source.tables(is_suspect=True), source.tables(is_suspect=True, as_text=True))
    for table in tables:
        if not isinstance(table, Table):
            continue
        if (steps := _steps(table, pending[0])) and "=" in steps[0]:
            table = partitions.with_columns(table, steps[0])
        if _steps(table, pending[0])[:1] == [encoded.STEP]:
            table = encoded.decoded_text(table)
        if table.member == pending[0]:
            pending.pop(0)
            yield table
        elif is_searched(pending[0]) and _steps(table, pending[0]):
            while pending and _steps(table, pending[0]):  # Its text is read by the first, and none is left for others.
                yield as_text(table, pending.pop(0) or "")
        elif _steps(table, pending[0]):
            whole = CellMatrix.of_table(table)
            while pending and (steps := _steps(table, pending[0])):
                member, grid = pending.pop(0) or "", _follow(whole, steps, table.limits)
                yield reshaped(table, grid, steps) if grid else as_text(_as_it_was(table, whole), member)
        if not pending:
            return
    raise TableError(f"holds no readable table {pending[0]!r}")


def is_searched(member: str | None) -> bool:
    """Whether its rows are found by the search of text."""
    return any((step := _STEP.fullmatch(name)) and step[1] in _SEARCHED for name in (member or "").split("#")[1:])


def _steps(table: Table, member: str | None) -> list[str]:
    """The steps from this table to that member. Empty if none lead there."""
    start = f"{table.member or ''}#"
    steps = member.removeprefix(start).split("#") if member and member.startswith(start) else []
    return steps if all(_STEP.fullmatch(step) or (i == 0 and "=" in step) for i, step in enumerate(steps)) else []


def _parse(step: str) -> tuple[str, int, int]:
    found = _STEP.fullmatch(step)
    if not found:
        raise TableError(f"{step!r} is no step that this release knows")
    return found[1], int(found[2] or 1) - 1, int(found[3] or 1) - 1


def _follow(grid: CellMatrix, steps: Sequence[str], limits: Limits) -> CellMatrix | None:
    """None if they lead nowhere, as for records in another notation than JSON."""
    for step in steps:
        shape, way, part = _parse(step)
        parts = next(islice(SHAPES[shape].ways(grid, limits), way, None), [])
        if part >= len(parts):
            return None
        grid = parts[part]
    return grid


def _as_it_was(table: Table, grid: CellMatrix) -> Table:
    if grid.text is not None:
        return leftover([grid.text], table.format, table.limits)
    return grid.table(table.format, "", table.limits, table.remarks)

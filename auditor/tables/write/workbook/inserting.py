"""The vendor's workbook with a copy's new rows put into its sheet. The edits are then made in that one."""

import io
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pyarrow as pa

from auditor.tables.limits import TableError
from auditor.tables.read.formats.package import Package, attribute
from auditor.tables.read.formats.sheets import SheetLayout
from auditor.tables.write.change import Change, Copy
from auditor.tables.write.workbook import formulas, ranges
from auditor.tables.write.workbook.book import WORKBOOK, Book, Draft, each, with_attribute
from auditor.tables.write.workbook.cells import new_cell
from auditor.tables.write.workbook.references import LAST_ROW, Area, Moves, area
from auditor.tables.write.workbook.sheet_cells import Cell, Row, SheetCells


@dataclass(frozen=True)
class _Gaps(Moves):
    """A row is opened before each of `before`. A range that starts or ends with the table takes in the new rows."""

    before: Sequence[int]
    body: range

    @property
    def cuts(self) -> bool:
        return True

    def row(self, row: int) -> int:
        return row + bisect_right(self.before, row)

    def area(self, old: Area) -> Area:
        is_range = old.top < old.bottom
        top = old.top if is_range and old.top == self.body[0] else self.row(old.top)
        bottom = old.bottom + len(self.before) if is_range and old.bottom == self.body[-1] else self.row(old.bottom)
        return old._replace(top=top, bottom=min(bottom, LAST_ROW))


def with_new_rows(copy: Copy, changes: Sequence[Change]) -> SheetLayout:
    layout: SheetLayout = copy.table.layout
    assert layout.package
    is_new = np.concatenate([np.zeros(len(c.kept), dtype=bool) if c.added is None else c.added for c in changes])
    columns = [list(chain(*parts)) for parts in zip(*(change.chunk.cells() for change in changes), strict=True)]
    every = range(len(columns))
    labels = [
        pa.concat_arrays([part.cast(pa.string()) for part in parts]).to_pylist()
        for parts in zip(*(change.chunk.parse(every) for change in changes), strict=True)
    ]
    book, real_before = Book(layout, layout.package, columns), np.cumsum(~is_new)[is_new].tolist()
    before = [layout.rows[count - 1] + 1 if count else layout.rows[0] for count in real_before]
    gaps = _Gaps(layout.name, [], [], {}, [], before, range(layout.rows[0], layout.rows[-1] + 1))
    if gaps.row(max(book.grid.rows)) + 1 > LAST_ROW:
        raise TableError("the sheet has no room for the decoys; write .csv or .parquet")

    draft, grid = Draft(book), book.grid.copy()
    grids = {**{name: other.copy() for name, other in book.with_formulas.items()}, layout.name: grid}
    if book.with_formulas:
        formulas.repoint(copy, book, grids, gaps)
        for name in grids.keys() - {layout.name}:
            draft[layout.package.sheets[name]] = grids[name].xml()
        draft[WORKBOOK] = formulas.calculating_on_load(draft[WORKBOOK])
    new = [row + i for i, row in enumerate(before)]
    grid.rows = {gaps.row(number): row for number, row in grid.rows.items()}
    for number, count in zip(new, real_before, strict=True):
        grid.rows[number] = Row(book.grid.rows[layout.rows[max(count - 1, 0)]].attributes, {})
    rows = sorted([*map(gaps.row, layout.rows), *new])
    for place, values, own in zip(layout.columns, columns, labels, strict=True):
        _fill(book, draft, grid, place, list(zip(rows, own, values, is_new.tolist(), strict=True)))
    ranges.follow(book, draft, grid, gaps)
    ranges.refresh_charts(book, draft, gaps)
    grid.after = each("mergeCell", lambda tag: _merged(gaps, tag), grid.after)
    draft[book.part] = grid.xml()
    draft.save(stream := io.BytesIO())
    return replace(layout, rows=rows, package=Package(stream.getvalue()))


def _fill(
    book: Book, draft: Draft, grid: SheetCells, place: int, rows: Sequence[tuple[int, str, object, bool]]
) -> None:
    """A new cell is a copy of one with its label, or is made like another of its column. It is never a formula."""
    real = [(label, grid.cells(row).get(place, Cell()), value) for row, label, value, is_new in rows if not is_new]
    examples = {label: cell for label, cell, _ in real if not cell.formula or cell.has_result}
    like, seen = next(((cell, value) for label, cell, value in real if label), (Cell(), "text"))
    for row, label in ((row, label) for row, label, _, is_new in rows if is_new):
        cell = examples[label] if label in examples else new_cell(book, draft, like._replace(formula=None), seen, label)
        if cell != Cell():
            grid.cells(row)[place] = formulas.as_value(grid, cell) if cell.formula else cell


def _merged(gaps: _Gaps, tag: str) -> str:
    old = area(attribute(tag, "ref"))
    if old.top < old.bottom and old.top <= gaps.body[-1] and old.bottom >= gaps.body[0]:
        raise TableError("decoys cannot be put among cells that are merged down the table; unmerge them, or write .csv")
    return with_attribute(tag, "ref", gaps.area(old))

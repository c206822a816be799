"""A copy of an .xlsx workbook, made by editing its XML.

A library that loads and saves a workbook drops what it does not know: charts, images, pivot tables, stored results.
Here every part that the edits do not concern is copied byte for byte.
"""

import re
from collections.abc import Collection, Iterable, Sequence
from itertools import chain
from typing import Any, BinaryIO

from auditor.tables.limits import TableError
from auditor.tables.read.formats.sheets import SheetLayout
from auditor.tables.write.change import Change, Copy
from auditor.tables.write.placing import Placing
from auditor.tables.write.workbook import asides, cells, formulas, leaks, ranges, ties
from auditor.tables.write.workbook.book import WORKBOOK, Book, Draft
from auditor.tables.write.workbook.inserting import with_new_rows
from auditor.tables.write.workbook.merges import Merges
from auditor.tables.write.workbook.references import Moves
from auditor.tables.write.workbook.sheet_cells import Row, SheetCells


def is_plain_workbook(layout: Any) -> bool:
    """A template, or a workbook with macros, would not open under the name .xlsx."""
    if not isinstance(layout, SheetLayout) or not layout.package or not layout.rows:
        return False
    return not re.search(r"(macroEnabled|template)\.main", layout.package.text("[content_types].xml"))


def write_workbook(copy: Copy, changes: Iterable[Change], stream: BinaryIO) -> None:
    edits: dict[int, dict[int, str]] = {}
    seen: list[Change] = []

    def note(change: Change) -> None:
        first = sum(len(earlier.kept) for earlier in seen)
        seen.append(change)
        for column, (rows, labels) in copy.edits(change).items():
            new = {first + row: label for row, label in zip(rows.tolist(), labels, strict=True) if change.kept[row]}
            edits.setdefault(column, {}).update(new)

    order = Placing(copy, changes).row_order(note).tolist()
    try:
        if any(change.added is not None for change in seen):
            book, merges = _parsed(with_new_rows(copy, seen), seen)
        else:
            book, merges = copy.once(seen[0].chunk, "workbook", lambda: _parsed(copy.table.layout, seen))
        if seen[0].order:
            copy.once(seen[0].chunk, "ties", lambda: ties.refuse_unshufflable(book))
        recomputed = {column for change in seen for column in change.recomputed}
        _draft(copy, book, merges, edits, order, recomputed).save(stream)
    except (ValueError, LookupError, StopIteration) as error:
        raise TableError(
            f"tabwitness could not edit the workbook in place ({type(error).__name__}); save it again, or write .csv"
        ) from error


def _parsed(layout: SheetLayout, changes: list[Change]) -> tuple[Book, Merges]:
    assert layout.package
    columns = [list(chain(*parts)) for parts in zip(*(change.chunk.cells() for change in changes), strict=True)]
    book = Book(layout, layout.package, columns)
    return book, Merges(book)


def _draft(
    copy: Copy, book: Book, merges: Merges, edits: cells.Edits, order: Sequence[int], recomputed: Collection[int]
) -> Draft:
    draft, moves, name = Draft(book), _moves(copy, book.layout, order), book.layout.name
    cells.refuse_formulas(book, {c: rows for c, rows in edits.items() if c not in recomputed}, list(copy.table.names))
    leaks.refuse_uncuttable(book, moves)
    grids = {sheet: grid.copy() if moves else grid for sheet, grid in book.with_formulas.items() if sheet != name}
    grid = grids[name] = book.grid.copy()
    if moves and book.with_formulas:
        formulas.repoint(copy, book, grids, moves)
        for sheet in grids.keys() - {name}:
            draft[book.package.sheets[sheet]] = grids[sheet].xml()
    stale = list(leaks.stale_results(book, grids, edits, recomputed))
    for sheet in stale:
        copy.warn(
            f"cached results of formulas on the sheet {sheet!r} still come from the unmarked values, "
            "until a spreadsheet opens the copy; remove those formulas, or protect their columns with --keep"
        )
    for warning in leaks.other_leaks(copy, book, edits, moves, order):
        copy.warn(warning)
    merges.take_apart(grid)
    cells.edit(book, draft, grid, edits)
    asides.relabel(book, draft, grid, edits)
    if moves:
        _rearrange(book, grid, moves, order)
        ranges.follow(book, draft, grid, moves)
    merges.put_together(grid, moves, edits, order)
    draft[book.part] = grid.xml()
    if edits or moves:
        ranges.refresh_charts(book, draft, moves)
        draft.remove("", "thumbnail")  # a picture of the first rows
    if stale or (moves.cuts and book.with_formulas):
        draft[WORKBOOK] = formulas.calculating_on_load(draft[WORKBOOK])
    return draft


def _moves(copy: Copy, layout: SheetLayout, order: Sequence[int]) -> Moves:
    rows = [layout.rows[row] for row in order]
    gone = [column for column in range(len(layout.columns)) if column not in copy.columns]
    return Moves(
        layout.name,
        sorted(set(layout.rows) - set(rows)),
        [layout.columns[column] for column in gone],
        {row: place for row, place in zip(rows, sorted(rows), strict=True) if row != place},
        [copy.table.names[column] for column in gone],
    )


def _rearrange(book: Book, grid: SheetCells, moves: Moves, order: Sequence[int]) -> None:
    if moves.gone_rows or moves.moved:
        _keep_stripes(book, grid, order)
    columns = {column: moves.column(column) for row in grid.rows.values() for column in row.cells}
    first = moves.column(min(set(book.layout.columns) - set(moves.gone_columns)))
    rows, grid.rows = grid.rows, {}
    for number, row in rows.items():
        if (place := moves.row(number)) is None:
            continue
        if moves.gone_columns:
            kept = {new: cell for column, cell in row.cells.items() if (new := columns[column]) is not None}
            words = [cell for cell in row.cells.values() if cell.value] if number not in book.body else []
            is_title = len(words) == 1 and number != book.layout.header and not words[0].formula
            if is_title and first is not None and words[0] not in kept.values():
                kept[first] = words[0]
            row = Row(re.sub(r' spans="[^"]*"', "", row.attributes), kept)
        grid.rows[place] = row


def _keep_stripes(book: Book, grid: SheetCells, order: Sequence[int]) -> None:
    """Alternating fills, and the borders of the first and last row, belong to the place and not to the row."""
    rows = book.layout.rows
    for column in book.layout.columns if len(rows) > 8 else ():
        found = [book.grid.rows[row].cells.get(column) if row in book.grid.rows else None for row in rows]
        styles = [cell.style for cell in found if cell]
        if len(styles) == len(rows) and len(set(styles)) > 1 and styles[1:-3] == styles[3:-1]:
            wanted = [styles[0], *(styles[1 + i % 2] for i in range(len(order) - 2)), styles[-1]]
            if styles[-1] == styles[-3]:
                wanted[-1] = styles[1 + len(order) % 2]
            for row, style in zip(order, wanted, strict=False):
                if cell := (own := grid.cells(rows[row])).get(column):
                    own[column] = cell._replace(style=style)

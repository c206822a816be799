"""Where a workbook still holds the unmarked values, or what an extract leaves out."""

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from auditor.tables.limits import TableError
from auditor.tables.read.formats.package import attribute, elements
from auditor.tables.write.change import Copy
from auditor.tables.write.workbook.book import Book
from auditor.tables.write.workbook.cells import Edits
from auditor.tables.write.workbook.formulas import areas_in_table, reaches_by_name
from auditor.tables.write.workbook.references import Moves, area
from auditor.tables.write.workbook.sheet_cells import SheetCells

_STORES = {
    "xl/model/": "a data model",
    "xl/embeddings/": "an embedded file",
    "xl/revisions/": "tracked changes",
    "xl/externallinks/": "values from linked workbooks",
}
_TELLING = 3  # values in common


def refuse_uncuttable(book: Book, moves: Moves) -> None:
    if moves.cuts and _has_pivot(book):
        raise TableError("a pivot table stores the rows and columns that are to be left out; remove it, or write .csv")
    if moves.gone_columns and any(part.startswith("xl/slicercaches/") for part in book.package.members):
        raise TableError("a slicer may need the columns that are to be left out; remove it, or write .csv")


def stale_results(book: Book, grids: dict[str, SheetCells], edits: Edits, recomputed: Collection[int]) -> Iterator[str]:
    """The sheets with a stored result that was worked out from a cell that is now edited."""
    layout = book.layout
    edited = {layout.columns[column]: sorted(layout.rows[row] for row in rows) for column, rows in edits.items()}
    fresh = {(layout.name, row, layout.columns[column]) for column in recomputed for row in layout.rows}
    for name, grid in book.with_formulas.items() if edited else ():
        for row, column, _, formula in grid.formulas():
            if (name, row, column) in fresh:
                continue
            now = grids[name].rows[row].cells[column]
            if now.has_result and (
                reaches_by_name(book, formula)
                or any(
                    a.left <= place <= a.right and bisect_left(rows, a.top) < bisect_left(rows, a.bottom + 1)
                    for a in areas_in_table(book, formula, name)
                    for place, rows in edited.items()
                )
            ):
                yield name
                break


def other_leaks(copy: Copy, book: Book, edits: Edits, moves: Moves, order: Sequence[int]) -> Iterator[str]:
    names, labels = copy.table.names, book.labels
    hidden = [c for c in copy.columns if c not in edits and _is_hidden(book, book.layout.columns[c])]
    for column in edits:
        for other in hidden:
            if _tells(labels[other], labels[column]):
                yield f"the hidden column {names[other]} still shows the unmarked values of {names[column]}; delete it"
        if _is_filtered_by(book, book.layout.columns[column]):
            yield f"the sheet is filtered by {names[column]}, so its hidden rows show the edits; clear the filter"
    left_out = _left_out(copy, book, order) if moves.cuts and book.other_sheets else set()
    for sheet, columns in book.other_sheets.items():
        if held := [names[column] for column in edits if _repeats(columns, labels, column)]:
            yield f"the sheet {sheet!r} still holds unmarked values of {', '.join(held)}; delete it, or write .csv"
        if left_out and sum(len(left_out.intersection(cells)) for cells in columns) >= min(_TELLING, len(left_out)):
            yield f"the sheet {sheet!r} holds values that are left out of the table; delete it, or write .csv"
    if edits and _has_pivot(book):
        yield "a pivot table still holds the unmarked values; remove it, or write .csv"
    for folder, what in _STORES.items():
        if (edits or moves.cuts) and any(part.startswith(folder) for part in book.package.members):
            yield f"the workbook has {what}, where the whole unmarked table may be; remove that, or write .csv"


def _has_pivot(book: Book) -> bool:
    parts = [part for part in book.package.members if re.search(r"pivotcachedefinition[^/]*\.xml$", part)]
    sources = [tag for part in parts for tag in elements("worksheetSource|rangeSet").findall(book.package.text(part))]
    return any(attribute(tag, "sheet") == book.layout.name or attribute(tag, "name") in book.names for tag in sources)


def _is_hidden(book: Book, place: int) -> bool:
    return any(
        int(attribute(tag, "min")) <= place + 1 <= int(attribute(tag, "max"))
        and (attribute(tag, "hidden") in ("1", "true") or float(attribute(tag, "width") or 1) == 0)
        for tag in elements("col").findall(book.grid.before)
    )


def _is_filtered_by(book: Book, place: int) -> bool:
    texts = [book.grid.after, *map(book.package.text, book.package.related(book.part, "table"))]
    return any(
        area(attribute(xml, "ref")).left + int(attribute(tag, "colId")) == place and not tag.endswith("/>")
        for text in texts
        for xml in elements("autoFilter").findall(text)
        for tag in elements("filterColumn").findall(xml)
    )


def _tells(other: list[str], labels: list[str]) -> bool:
    """Whether the other column spells out the labels, or nearly always goes with one of them as a code does."""
    pairs = Counter(zip(other, labels, strict=True))
    spelled = sum(n for (cell, label), n in pairs.items() if _has_word(cell.lower(), label.lower()))
    best = {cell: n for (cell, _), n in reversed(pairs.most_common())}
    missed, by_chance = len(labels) - sum(best.values()), len(labels) - max(Counter(labels).values())
    return 2 * spelled > len(labels) or (2 * len(best) <= len(labels) and 10 * missed < by_chance)


def _has_word(cell: str, label: str) -> bool:
    return label in cell and (len(label) > 3 or (label != "" and label in re.split(r"[\W_]+", cell)))


def _repeats(columns: list[list[str]], table: list[list[str]], column: int) -> bool:
    """Whether a sheet has this column's labels as data. A list of the allowed labels has each once, and no ids."""
    labels = set(table[column]) - {""}
    for cells in columns:
        found = [cell for cell in cells if cell in labels]
        if 2 * len(found) >= sum(map(bool, cells)) > 1:
            ids = (set(own) for own in table if 2 * len(set(own)) > len(own))
            if len(found) >= 2 * len(set(found)) or any(
                sum(not cell.isdigit() for cell in own.intersection(other) - labels - {""}) >= _TELLING
                for own in ids
                for other in columns
            ):
                return True
    return False


def _left_out(copy: Copy, book: Book, order: Sequence[int]) -> set[str]:
    """Short numbers are passed over, as any sheet may have them by chance."""
    kept = {book.labels[column][row] for column in copy.columns for row in order}
    return {label for labels in book.labels for label in labels if len(label) > 4 or label.isalpha()} - kept

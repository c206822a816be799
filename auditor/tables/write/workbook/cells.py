"""Edits in a sheet. A new cell is a copy of one that has its label, so it has that cell's type."""

import html
import re
from collections.abc import Mapping
from datetime import date

from auditor.tables.cells import cell_like
from auditor.tables.limits import TableError
from auditor.tables.read.formats.package import attribute
from auditor.tables.write.workbook.book import Book, Draft, text_of
from auditor.tables.write.workbook.sheet_cells import Cell, SheetCells, filled_area

Edits = Mapping[int, Mapping[int, str]]  # by the table's column, then its row

_NO_CELL = Cell()


def edit(book: Book, draft: Draft, grid: SheetCells, edits: Edits) -> None:
    for column, labels in edits.items():
        place, rows = book.layout.columns[column], book.layout.rows
        old = [grid.cells(row).get(place, _NO_CELL) for row in rows]
        plain = [(label, cell) for label, cell in zip(book.labels[column], old, strict=True) if not cell.formula]
        examples = dict(reversed(plain))
        # A colour for each label goes with the label. Any other style, such as a row's stripe, stays.
        styles_follow = 2 * len(examples) <= len(plain) and all(
            examples[label].style == cell.style for label, cell in plain
        )
        usable = (pair for pair in zip(old, book.cells[column], strict=True) if pair[0].value and not pair[0].formula)
        like, seen = next((pair for pair in usable if pair[1] != ""), (_NO_CELL, "text"))
        for row, label in labels.items():
            if old[row].formula:  # it is recomputed, so the formula stays and its stored result changes
                grid.cells(rows[row])[place] = old[row]._replace(value=_result(book, label))
                continue
            if label not in examples:
                examples[label] = new_cell(book, draft, like, seen, label)
            cell = examples[label]
            if (
                not styles_follow
                and cell != _NO_CELL != old[row]
                and (cell.attributes == old[row].attributes or not label)
            ):
                cell = cell._replace(style=old[row].style)
            grid.cells(rows[row])[place] = cell
            if cell == _NO_CELL:
                del grid.cells(rows[row])[place]


def _result(book: Book, label: str) -> str:
    p = book.grid.prefix
    return f"<{p}v>{html.escape(label, False)}</{p}v>"


def refuse_formulas(book: Book, edits: Edits, names: list[str]) -> None:
    """A value among formulas would stand out, and a formula would undo the edit."""
    edited = {book.layout.columns[c]: (c, {book.layout.rows[row] for row in rows}) for c, rows in edits.items()}
    for row, column, _, formula in book.grid.formulas() if book.layout.name in book.with_formulas else ():
        filled = filled_area(formula, row, column)
        for place in edited.keys() & filled.columns:
            if not edited[place][1].isdisjoint(filled.rows):
                raise TableError(
                    f"the cells of {names[edited[place][0]]} are formulas, which cannot be edited unseen; "
                    "paste them as values, or protect the column with --keep"
                )


def new_cell(book: Book, draft: Draft, like: Cell, seen: object, label: str) -> Cell:
    p = book.grid.prefix
    value, kind = cell_like(label, seen), attribute(like.attributes, "t")
    if not label:
        return Cell(like.style)
    if isinstance(value, bool):
        return Cell(like.style, ' t="b"', f"<{p}v>{value:d}</{p}v>")
    if kind in ("", "n") and type(value) is type(seen) is date:
        value = round(float(text_of(like.value))) + (value - seen).days
    if kind in ("", "n") and isinstance(value, int | float):
        return like._replace(value=f"<{p}v>{value}</{p}v>")
    text = html.escape(
        re.sub(r"[\0-\x08\x0b-\x1f]|_(?=x[0-9A-Fa-f]{4}_)", lambda c: f"_x{ord(c[0]):04X}_", label), False
    )
    space = ' xml:space="preserve"' if label != label.strip() else ""
    if kind == "inlineStr" or not draft.strings:
        return Cell(like.style, ' t="inlineStr"', f"<{p}is><{p}t{space}>{text}</{p}t></{p}is>")
    q = draft.strings[0][1 : draft.strings[0].index("si")]
    draft.strings.append(f"<{q}si><{q}t{space}>{text}</{q}t></{q}si>")
    return Cell(like.style, ' t="s"', f"<{p}v>{len(draft.strings) - 1}</{p}v>")

"""The formulas of every sheet, when the table's rows or columns move or go."""

import re

from auditor.tables.limits import TableError
from auditor.tables.read.formats.package import NS, attribute, column_letters, elements
from auditor.tables.write.change import Copy
from auditor.tables.write.workbook.book import Book, each, with_attribute
from auditor.tables.write.workbook.references import Area, Gone, Moves, references
from auditor.tables.write.workbook.sheet_cells import Cell, Formula, SheetCells, filled_area


def reaches_by_name(book: Book, formula: Formula) -> bool:
    words = set(re.findall(r"[\w.\\]+", formula.text.lower()))
    return any(name.lower() in words for name in book.names) or "indirect" in words or "[@" in formula.text


def areas_in_table(book: Book, formula: Formula, home: str) -> list[Area]:
    rows, name = book.layout.rows, book.layout.name.lower()
    return [
        a for sheet, a in references(formula.text, home) if sheet == name and a.top <= rows[-1] and a.bottom >= rows[0]
    ]


def repoint(copy: Copy, book: Book, grids: dict[str, SheetCells], moves: Moves) -> None:
    """`grids` still have their cells in the old places."""
    needs_table, outside = False, []
    for name, grid in grids.items():
        is_home = name == moves.sheet
        for row, column, cell, formula in list(grid.formulas()):
            if is_home and (moves.row(row) is None or moves.column(column) is None):
                continue
            is_inside = is_home and row in book.body
            if is_inside:
                _refuse_chains(book, formula, row, column, moves)
            else:
                outside.append((grid, row, column))
                needs_table = needs_table or bool(areas_in_table(book, formula, name)) or reaches_by_name(book, formula)
            try:
                text, attributes = moves.formula(formula.text, name, row if is_inside else None), formula.attributes
                if is_home and "ref" in attributes:
                    attributes = with_attribute(attributes, "ref", moves.area(filled_area(formula, row, column)))
                grid.rows[row].cells[column] = cell._replace(formula=grid.formula(attributes, text))
            except Gone:
                grid.rows[row].cells[column] = as_value(grid, cell) if is_inside else Cell(cell.style)
                fate = "written as values" if is_inside else "emptied"
                copy.warn(
                    f"formulas in column {column_letters(column)} of {name!r} need what is left out, and are {fate}"
                )
    # A stored total would tell of what is left out. A spreadsheet works it out again on opening.
    for grid, row, column in outside if moves.cuts and needs_table else ():
        cell = grid.rows[row].cells[column]
        grid.rows[row].cells[column] = Cell(cell.style, formula=cell.formula)


def _refuse_chains(book: Book, formula: Formula, row: int, column: int, moves: Moves) -> None:
    if not (moves.gone_rows or moves.moved):
        return
    others = [a for a in areas_in_table(book, formula, moves.sheet) if a.top == a.bottom != row and a.is_relative(0)]
    if others or len(filled_area(formula, row, column).rows) > 1:
        raise TableError(
            f"the formula in {column_letters(column)}{row + 1} ties its row to others, so rows cannot be left out or "
            "moved unseen; paste that column as values"
        )


def as_value(grid: SheetCells, cell: Cell) -> Cell:
    if not cell.has_result:
        return Cell(cell.style)
    if attribute(cell.attributes, "t") != "str":
        return cell._replace(formula=None)
    p, text = grid.prefix, re.sub("<[^>]*>", "", cell.value)
    return Cell(cell.style, ' t="inlineStr"', f'<{p}is><{p}t xml:space="preserve">{text}</{p}t></{p}is>')


def calculating_on_load(xml: str) -> str:
    def asking(tag: str) -> str:
        return re.sub("(?=/?>)", ' fullCalcOnLoad="1"', re.sub(r'\sfullCalcOnLoad="\w*"', "", tag), count=1)

    if elements("calcPr").search(xml):
        return each("calcPr", asking, xml)
    *_, last = re.finditer(
        rf"</({NS})(?:sheets|functionGroups|externalReferences|definedNames)>|<({NS})definedNames ?/>", xml
    )
    return f'{xml[: last.end()]}<{last[1] or last[2] or ""}calcPr fullCalcOnLoad="1"/>{xml[last.end() :]}'

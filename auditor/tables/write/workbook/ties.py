"""Formulas whose results depend on the order of the table's rows."""

import re

from auditor.tables.limits import TableError
from auditor.tables.read.formats.package import column_letters
from auditor.tables.write.workbook.book import Book
from auditor.tables.write.workbook.formulas import areas_in_table

_BY_PLACE = re.compile(r"(?<![\w.])(ROW|OFFSET)\(", re.IGNORECASE)


def refuse_unshufflable(book: Book) -> None:
    """A reference to one row follows it, and one to all rows stays true. One to some of them cannot."""
    first, last = book.layout.rows[0], book.layout.rows[-1]
    for name, grid in book.with_formulas.items():
        for row, column, _, formula in grid.formulas():
            areas = [area for area in areas_in_table(book, formula, name) if area.top < area.bottom]
            if any(area.top > first or area.bottom < last for area in areas):
                cause = "takes in some of the table's rows and not others"
            elif name == book.layout.name and row in book.body and _BY_PLACE.search(formula.text):
                cause = "depends on where its row stands"
            else:
                continue
            raise TableError(
                f"the formula in {column_letters(column)}{row + 1} of {name!r} {cause}, so the rows cannot be "
                "shuffled; paste it as values, or write .csv"
            )

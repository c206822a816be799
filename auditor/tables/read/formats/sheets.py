"""Workbooks: xlsx, xlsb, xls and ods. Every sheet that holds anything is a table."""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from auditor.tables.cells import label_of
from auditor.tables.limits import Budget, Limits, TableError
from auditor.tables.read.content import Content
from auditor.tables.read.formats.header import SAMPLE_ROWS, filled, find_start, is_header
from auditor.tables.read.formats.package import Package
from auditor.tables.table import Remarks, Table, cell_chunks

_FOOTNOTE = re.compile(r"\s*(?:[*©]|(?:grand |sub)?totals?\b|(?:sources?|notes?)\s*:)", re.IGNORECASE)


@dataclass(frozen=True)
class SheetLayout:
    name: str
    titles: Sequence[Sequence[Any]]
    header: int | None  # this, and the table's rows and columns, as places in the sheet
    rows: Sequence[int]
    columns: Sequence[int]
    package: Package | None


@dataclass(frozen=True)
class Sheet:
    """What is known of a sheet besides its values."""

    corner: tuple[int, int] = (0, 0)  # where its values start
    merged: Sequence[tuple[tuple[int, int], tuple[int, int]]] = ()
    package: Package | None = None


def read(content: Content, budget: Budget) -> Iterator[Table]:
    return read_workbook(content.load(budget), "xls", budget)


def read_workbook(data: bytes, kind: str, budget: Budget) -> Iterator[Table]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    budget.add_members(len(workbook.sheets_metadata))
    package = Package(data) if kind == "xlsx" else None
    for about in workbook.sheets_metadata:
        if about.typ != SheetTypeEnum.WorkSheet:
            continue
        sheet = workbook.get_sheet_by_name(about.name)
        if sheet.width > budget.limits.columns:
            raise budget.limits.passed("columns", "columns")
        budget.load(8 * sheet.width * sheet.height)
        rows, (top, left) = sheet.to_python(), sheet.start or (0, 0)
        for row, column, error in package.errors(about.name) if package else ():  # the parser gives them as blanks
            if 0 <= row - top < len(rows) and 0 <= column - left < len(rows[0]):
                rows[row - top][column - left] = error
        known = Sheet((top, left), sheet.merged_cell_ranges or (), package)
        if table := table_from_rows(rows, kind, budget.limits, about.name, known):
            yield table


def table_from_rows(
    rows: Sequence[Sequence[Any]], kind: str, limits: Limits, name: str | None, sheet: Sheet | None = None
) -> Table | None:
    """`rows` are equally long. None if all are blank."""
    sheet = sheet or Sheet()
    grid, merged = rows, _merged_ranges(rows, sheet)
    for down, across in merged:
        _spread(grid, down, across[:1])
    places = [i for i, row in enumerate(rows) if any(c is not None and (type(c) is not str or c.strip()) for c in row)]
    rows = [rows[i] for i in places]
    if not rows:
        return None
    sample = [[label_of(cell) for cell in row] for row in rows[:SAMPLE_ROWS]]
    top, remarks = find_start(sample), Remarks()
    if top:
        remarks.note(f"{top} row(s) above the table were passed over")
    end = _start_of_footer(rows, places) if filled(sample[top]) > 2 else len(rows)
    if end < len(rows):
        remarks.note("rows of a single cell below the table were passed over")
    for down, across in merged:  # only now, or a title across the table would pass for its header
        _spread(grid, range(max(down.start, places[top]), min(down.stop, places[end - 1] + 1)), across)
    if merged:
        sample = [[label_of(cell) for cell in row] for row in rows[:SAMPLE_ROWS]]
    has_header = is_header(sample[top], sample[top + 1 :])
    remarks.skipped += ["\t".join(map(label_of, row)) for row in (*rows[:top], *rows[end:])]
    inside = [i for i in range(top + has_header, end) if not has_header or rows[i] != rows[top]]
    body = [rows[i] for i in inside]
    # A title may reach into columns that the table does not use.
    used = [i for i, cell in enumerate(sample[top]) if cell or any(row[i] not in ("", None) for row in body)]
    if len(used) < len(rows[top]):
        body = [[row[i] for i in used] for row in body]
    names = [sample[top][i] if has_header else "" for i in used]
    layout, (first, left) = None, sheet.corner
    if name:
        header, lines = first + places[top] if has_header else None, [first + places[i] for i in inside]
        layout = SheetLayout(name, rows[:top], header, lines, [left + i for i in used], sheet.package)
    return Table(kind, names, has_header, cell_chunks(body, len(used)), limits, remarks, layout, name)


def _merged_ranges(rows: Sequence[Sequence[Any]], sheet: Sheet) -> list[tuple[range, range]]:
    """As places among `rows`. Ranges may not overlap, so more cells than the sheet has mean damage."""
    (top, left), height, width = sheet.corner, len(rows), len(rows[0]) if rows else 0
    ranges = [
        (range(r - top, min(last_r - top + 1, height)), range(c - left, min(last_c - left + 1, width)))
        for (r, c), (last_r, last_c) in sheet.merged
        if 0 <= r - top < height and 0 <= c - left < width and r <= last_r and c <= last_c
    ]
    if sum(len(down) * len(across) for down, across in ranges) > 2 * height * width:
        raise TableError("its merged cells overlap")
    return ranges


def _spread(rows: Sequence[Any], down: range, across: range) -> None:
    """Each cell of a merged range is read as the value that the range shows."""
    for row in down:
        rows[row][across.start : across.stop] = [rows[down.start][across.start]] * len(across)


def _start_of_footer(rows: Sequence[Sequence[Any]], places: Sequence[int]) -> int:
    """Last rows of one cell are a footer if a gap or their wording sets them apart. Otherwise they are data."""
    end = len(rows)
    for i in range(len(rows) - 1, 0, -1):
        cells = [label for label in map(label_of, rows[i]) if label.strip()]
        if len(cells) > 1:
            break
        if places[i] > places[i - 1] + 1 or _FOOTNOTE.match(cells[0]):
            end = i
    return end

"""Workbooks: xlsx, xlsb, xls and ods. Every sheet that holds anything is a table."""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from auditor.tables.cells import label_of
from auditor.tables.formats.header import SAMPLE_ROWS, filled, find_start, is_header
from auditor.tables.limits import Budget, Limits
from auditor.tables.table import Remarks, Table, cell_chunks

_FOOTNOTE = re.compile(r"\s*(?:[*©]|(?:grand |sub)?totals?\b|(?:sources?|notes?)\s*:)", re.IGNORECASE)


@dataclass(frozen=True)
class SheetLayout:
    name: str
    titles: Sequence[Sequence[Any]]


def read_workbook(data: bytes, kind: str, budget: Budget) -> Iterator[Table]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    budget.add_members(len(workbook.sheets_metadata))
    for about in workbook.sheets_metadata:
        if about.typ != SheetTypeEnum.WorkSheet:
            continue
        sheet = workbook.get_sheet_by_name(about.name)
        if sheet.width > budget.limits.columns:
            raise budget.limits.passed("columns", "columns")
        budget.load(8 * sheet.width * sheet.height)
        if table := table_from_rows(sheet.to_python(), kind, budget.limits, about.name):
            yield table


def table_from_rows(rows: Sequence[Sequence[Any]], kind: str, limits: Limits, name: str | None) -> Table | None:
    """`rows` are equally long. None if all are blank."""
    places = [i for i, row in enumerate(rows) if any(c is not None and (type(c) is not str or c.strip()) for c in row)]
    rows = [rows[i] for i in places]
    if not rows:
        return None
    sample = [[label_of(cell) for cell in row] for row in rows[:SAMPLE_ROWS]]
    top, remarks = find_start(sample), Remarks()
    has_header = is_header(sample[top], sample[top + 1 :])
    if top:
        remarks.note(f"{top} row(s) above the table were passed over")
    end = _start_of_footer(rows, places) if filled(sample[top]) > 2 else len(rows)
    if end < len(rows):
        remarks.note("rows of a single cell below the table were passed over")
    remarks.skipped += ["\t".join(map(label_of, row)) for row in (*rows[:top], *rows[end:])]
    body = [row for row in rows[top + has_header : end] if not has_header or row != rows[top]]
    # A title may reach into columns that the table does not use.
    used = [i for i, cell in enumerate(sample[top]) if cell or any(row[i] not in ("", None) for row in body)]
    if len(used) < len(rows[top]):
        body = [[row[i] for i in used] for row in body]
    names = [sample[top][i] if has_header else "" for i in used]
    layout = SheetLayout(name, rows[:top]) if name else None
    return Table(kind, names, has_header, cell_chunks(body, len(used)), limits, remarks, layout, name)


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

"""Workbooks: xlsx, xlsb, xls and ods. Every sheet that holds anything is a table."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from auditor.tables.cells import label_of
from auditor.tables.formats.header import SAMPLE_ROWS, filled, find_start, is_header
from auditor.tables.limits import Budget, Limits
from auditor.tables.table import Remarks, Table, cell_chunks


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
    rows = [row for row in rows if any(cell is not None and (type(cell) is not str or cell.strip()) for cell in row)]
    if not rows:
        return None
    sample = [[label_of(cell) for cell in row] for row in rows[:SAMPLE_ROWS]]
    top, remarks = find_start(sample), Remarks()
    has_header = is_header(sample[top], sample[top + 1 :])
    if top:
        remarks.note(f"{top} row(s) above the table were passed over")
    body = [row for row in rows[top + has_header :] if not has_header or row != rows[top]]
    while body and filled(sample[top]) > 2 and filled([label_of(cell) for cell in body[-1]]) == 1:
        remarks.note("rows of a single cell below the table were passed over")
        body.pop()
    # A title may reach into columns that the table does not use.
    used = [i for i, cell in enumerate(sample[top]) if cell or any(row[i] not in ("", None) for row in body)]
    if len(used) < len(rows[top]):
        body = [[row[i] for i in used] for row in body]
    names = [sample[top][i] if has_header else "" for i in used]
    layout = SheetLayout(name, rows[:top]) if name else None
    return Table(kind, names, has_header, cell_chunks(body, len(used)), limits, remarks, layout, name)

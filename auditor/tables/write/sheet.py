"""A new workbook of one sheet, for a table that did not come as .xlsx."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, date, datetime, time, timedelta
from typing import Any, BinaryIO

import pyarrow as pa

from auditor.tables.cells import label_of
from auditor.tables.limits import TableError
from auditor.tables.read.formats.delimited import TextLayout
from auditor.tables.read.formats.sheets import SheetLayout
from auditor.tables.write.change import Change, Copy
from auditor.tables.write.placing import Placing
from auditor.tables.write.typed import typed_batches
from auditor.tables.write.values import as_cells

_SHEET_ROWS, _SHEET_CELL = 1_048_576, 32_767
_DATE_FORMATS = {datetime: "yyyy-mm-dd hh:mm:ss", date: "yyyy-mm-dd", time: "hh:mm:ss", timedelta: "[h]:mm:ss"}
_FIRST_DAY = 1900, 3  # before it, spreadsheets have no dates or disagree on them
_NO_PARTICULAR_TIME = datetime(1980, 1, 1, tzinfo=UTC)  # so that a copy can be made again, to the byte


class _Exact(float):
    """xlsxwriter formats a number to 16 digits, and some doubles need 17."""

    def __format__(self, spec: str) -> str:
        text = float.__format__(self, spec)
        return text if float(text) == self else float.__format__(self, ".17G")


def write_sheet(copy: Copy, changes: Iterable[Change], stream: BinaryIO) -> None:
    import xlsxwriter

    table = copy.table
    layout = table.layout if isinstance(table.layout, SheetLayout) else None
    if layout:
        copy.warn("only the table's values are copied; to keep styles, formulas and other sheets, save it as .xlsx")
    rows: list[Sequence[Any]] = [*(layout.titles if layout else ()), *([copy.names] if table.has_header else [])]
    placing, places = Placing(copy, _within_a_sheet(changes, len(rows))), {}
    if isinstance(table.layout, TextLayout):
        types, batches = typed_batches(copy, placing, lambda kind: not getattr(kind, "tz", None))
        places = {c: kind.scale for c, kind in enumerate(types) if pa.types.is_decimal(kind) and kind.scale}
        rows.extend(row for columns in batches for row in zip(*map(as_cells, columns), strict=True))
    else:
        rows.extend(zip(*placing.all_cells(as_cells), strict=True))
    # In memory, because xlsxwriter's other modes would leave the table in temporary files.
    workbook = xlsxwriter.Workbook(stream, {"in_memory": True})
    workbook.set_properties({"created": _NO_PARTICULAR_TIME})
    try:
        sheet = workbook.add_worksheet(layout.name if layout else None)
    except xlsxwriter.exceptions.InvalidWorksheetName:
        sheet = workbook.add_worksheet()
    formats = {kind: workbook.add_format({"num_format": code}) for kind, code in _DATE_FORMATS.items()}
    decimals = {c: workbook.add_format({"num_format": "0." + "0" * n}) for c, n in places.items()}
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            if type(cell) is not str:
                if isinstance(cell, bool):
                    sheet.write_boolean(r, c, cell)
                    continue
                if _is_sheet_number(cell):
                    sheet.write_number(r, c, _Exact(cell), decimals.get(c))
                    continue
                if type(cell) in formats and _is_sheet_time(cell):
                    sheet.write_datetime(r, c, cell, formats[type(cell)])
                    continue
                cell = label_of(cell)
            if cell and _write_text(sheet, r, c, cell):
                raise TableError(f"row {r + 1:,} has a cell longer than a sheet's {_SHEET_CELL:,} characters")
    workbook.close()


def _within_a_sheet(changes: Iterable[Change], rows: int) -> Iterator[Change]:
    for change in changes:
        if (rows := rows + int(change.kept.sum())) > _SHEET_ROWS:
            raise TableError(f"a sheet holds only {_SHEET_ROWS:,} rows; write .csv or .parquet")
        yield change


def _is_sheet_number(cell: Any) -> bool:
    return isinstance(cell, int | float) and abs(cell) < (1e15 if isinstance(cell, int) else float("inf"))


def _is_sheet_time(cell: Any) -> bool:
    """A sheet knows no zones, and nothing finer than a millisecond. What it would alter is written as text."""
    if getattr(cell, "tzinfo", None) or getattr(cell, "microsecond", 0) % 1000:
        return False
    return not isinstance(cell, date) or (cell.year, cell.month) >= _FIRST_DAY


def _write_text(sheet: Any, row: int, column: int, text: str) -> int:
    """Never a formula, number or link. Returns xlsxwriter's error code."""
    if text.startswith("<r>") and text.endswith("</r>"):  # xlsxwriter would take it for its own markup
        return int(sheet.write_rich_string(row, column, text[0], text[1], text[2:]))
    return int(sheet.write_string(row, column, text))

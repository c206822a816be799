"""A sheet's XML as rows of cells. Whatever is not understood is carried along as text."""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from auditor.tables.limits import TableError
from auditor.tables.read.formats.package import NS, attribute, column_letters, column_number
from auditor.tables.write.workbook.references import Area, area, repointed

_DATA = re.compile(rf"<({NS})sheetData\s*(/?)>")
_PLACE = re.compile(r"""\s+r\s*=\s*["']([A-Z]*)(\d*)["']""")
_STYLE = re.compile(r"""\s+s\s*=\s*["']\d*["']""")
_FORMULA = re.compile(rf"\s*<{NS}f\b([^>]*?)(?:/>|>([^<]*)</{NS}f>)")
_SHARING = re.compile(r"""\s+(?:t=["']shared["']|(?:si|ref)=["'][^"']*["'])""")


class Formula(NamedTuple):
    xml: str
    attributes: str  # these two as if it were shared with no other cell
    text: str


class Cell(NamedTuple):
    style: str = ""
    attributes: str = ""  # the others, but for its place
    value: str = ""
    formula: Formula | None = None

    @property
    def has_result(self) -> bool:
        return re.search(r">[^<]", self.value) is not None


class Row(NamedTuple):
    attributes: str
    cells: dict[int, Cell]


@dataclass
class SheetCells:
    prefix: str  # of the XML namespace
    before: str
    rows: dict[int, Row]
    after: str

    @classmethod
    def parse(cls, xml: str) -> "SheetCells":
        if not (start := _DATA.search(xml)):
            raise TableError("a sheet is written in a way that cannot be edited in place; save it again as .xlsx")
        p = start[1]
        end = start.end() if start[2] else xml.rindex(f"</{p}sheetData")
        grid = cls(p, xml[: start.start()], {}, xml[end if start[2] else xml.index(">", end) + 1 :])
        cells = re.compile(rf'<{p}c(?: r="([A-Z]+)\d+")?((?:\s[^>]*?)?)(?:/>|>(.*?)</{p}c>)', re.DOTALL).findall
        known: dict[tuple[str, str], Cell] = {}
        number = -1
        for tag, inner in re.compile(rf"<{p}row\b([^>]*?)(?:/>|>(.*?)</{p}row>)", re.DOTALL).findall(
            xml, start.end(), end
        ):
            number = int(place[2]) - 1 if (place := _PLACE.search(tag)) else number + 1
            row, column = grid.rows.setdefault(number, Row(_PLACE.sub("", tag), {})).cells, -1
            for letters, rest, content in cells(inner):
                if not letters and (place := _PLACE.search(rest)):
                    letters, rest = place[1], _PLACE.sub("", rest)
                column = column_number(letters) if letters else column + 1
                row[column] = known.get((rest, content)) or known.setdefault((rest, content), _cell(rest, content))
        if f"<{p}f" in xml:
            grid._unshare()
        return grid

    def copy(self) -> "SheetCells":
        return replace(self, rows={number: Row(row.attributes, dict(row.cells)) for number, row in self.rows.items()})

    def cells(self, row: int) -> dict[int, Cell]:
        return (self.rows.get(row) or self.rows.setdefault(row, Row("", {}))).cells

    def formulas(self) -> Iterator[tuple[int, int, Cell, Formula]]:
        for number, row in self.rows.items():
            for column, cell in row.cells.items():
                if cell.formula:
                    yield number, column, cell, cell.formula

    def formula(self, attributes: str, text: str) -> Formula:
        return Formula(f"<{self.prefix}f{attributes}>{html.escape(text, False)}</{self.prefix}f>", attributes, text)

    def xml(self) -> str:
        p = self.prefix
        parts = [self.before, f"<{p}sheetData>"]
        for number, (tag, cells) in sorted(self.rows.items()):
            line = str(number + 1)
            inner = "".join(
                [
                    f'<{p}c r="{column_letters(column)}{line}"{style}{rest}'
                    + (f">{formula.xml if formula else ''}{value}</{p}c>" if value or formula else "/>")
                    for column, (style, rest, value, formula) in sorted(cells.items())
                ]
            )
            parts.append(f'<{p}row r="{line}"{tag}' + (f">{inner}</{p}row>" if inner else "/>"))
        return "".join([*parts, f"</{p}sheetData>", self.after])

    def _unshare(self) -> None:
        shared = [entry for entry in self.formulas() if attribute(entry[3].attributes, "t") == "shared"]
        masters = {attribute(f.attributes, "si"): (row, column, f.text) for row, column, _, f in shared if f.text}
        for row, column, cell, formula in shared:
            top, left, text = masters.get(attribute(formula.attributes, "si"), (row, column, ""))
            own = Formula(formula.xml, _SHARING.sub("", formula.attributes), _shifted(text, row - top, column - left))
            self.rows[row].cells[column] = cell._replace(formula=own)


def _shifted(text: str, down: int, across: int) -> str:
    return repointed(text, "", lambda _, old: old.shifted(down, across))


def _cell(rest: str, content: str) -> Cell:
    style, attributes = _style_apart(rest)
    if "f" in content and (found := _FORMULA.match(content)):
        return Cell(
            style, attributes, content[found.end() :], Formula(found[0], found[1], html.unescape(found[2] or ""))
        )
    return Cell(style, attributes, content)


@lru_cache(1024)
def _style_apart(rest: str) -> tuple[str, str]:
    return "".join(_STYLE.findall(rest)), _STYLE.sub("", rest).rstrip()


def filled_area(formula: Formula, row: int, column: int) -> Area:
    """The cells that get their values from a formula: more than its own, if it is an array's."""
    return area(attribute(formula.attributes, "ref")) if "ref" in formula.attributes else Area(row, column, row, column)

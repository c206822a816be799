"""The vendor's workbook, parsed once, and the parts of one copy that differ from it."""

import html
import re
import zipfile
from collections.abc import Callable
from functools import cached_property
from typing import Any, BinaryIO

from auditor.tables.cells import labels_from_cells
from auditor.tables.read.formats.package import NS, Package, attribute, elements, part_name, relations_part, target_of
from auditor.tables.read.formats.sheets import SheetLayout
from auditor.tables.write.workbook.sheet_cells import SheetCells

WORKBOOK = "xl/workbook.xml"
_STRING_CELL = re.compile(rf"""( t=["']s["'][^<>]*>\s*<{NS}v>)\s*(\d+)""")


class Book:
    def __init__(self, layout: SheetLayout, package: Package, cells: list[list[Any]]) -> None:
        """`cells` are the table's columns."""
        self.layout, self.package, self.cells = layout, package, cells
        self.part = package.sheets[layout.name]
        self.grid = SheetCells.parse(package.text(self.part))
        self.body = frozenset(layout.rows)

    @cached_property
    def labels(self) -> list[list[str]]:
        return [labels_from_cells(column).to_pylist() for column in self.cells]

    @cached_property
    def with_formulas(self) -> dict[str, SheetCells]:
        """By the sheet's name."""
        texts = {name: self.package.text(part) for name, part in self.package.sheets.items()}
        return {
            name: self.grid if name == self.layout.name else SheetCells.parse(text)
            for name, text in texts.items()
            if re.search(rf"</{NS}f>", text) and "sheetData" in text
        }

    @cached_property
    def names(self) -> list[str]:
        """By which a formula can reach the sheet without naming it."""
        defined = elements("definedName").findall(self.package.text(WORKBOOK))
        own = [name for name in defined if self.layout.name.replace("'", "''") in text_of(name)]
        tables = map(self.package.text, self.package.related(self.part, "table"))
        return [attribute(name, "name") for name in own] + [attribute(table, "displayName") for table in tables]

    @cached_property
    def strings(self) -> tuple[str, list[str]]:
        """The part that holds the shared strings, and each as XML."""
        part = next(iter(self.package.related(WORKBOOK, "sharedStrings")), "")
        return part, elements("si").findall(self.package.text(part))

    @cached_property
    def other_sheets(self) -> dict[str, list[list[str]]]:
        """Their columns, as labels."""
        if len(self.package.sheets) == 1:
            return {}
        from python_calamine import CalamineWorkbook, SheetTypeEnum

        workbook = CalamineWorkbook.from_filelike(self.package.stream())
        names = [s.name for s in workbook.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        rows = {name: workbook.get_sheet_by_name(name).to_python() for name in names if name != self.layout.name}
        return {name: [labels_from_cells(c).to_pylist() for c in zip(*r, strict=True)] for name, r in rows.items()}


def text_of(element: str) -> str:
    return html.unescape(re.sub("<[^>]*>", "", element))


def with_attribute(element: str, name: str, value: object) -> str:
    """Sets the first of that name, if there is one."""
    return re.sub(rf"""(\s{name}\s*=\s*)(["']).*?\2""", lambda m: f"{m[1]}{m[2]}{value}{m[2]}", element, count=1)


def each(names: str, change: Callable[[str], str], xml: str) -> str:
    return elements(names).sub(lambda found: change(found[0]), xml)


class Draft:
    def __init__(self, book: Book) -> None:
        self._book, self._package = book, book.package
        self._parts: dict[str, str | None] = {}
        self.strings = list(book.strings[1])

    def __getitem__(self, part: str) -> str:
        return self._parts[part] or "" if part in self._parts else self._package.text(part)

    def __setitem__(self, part: str, text: str) -> None:
        self._parts[part] = text

    def remove(self, owner: str, kind: str) -> None:
        """The parts of this kind, with all that points to them."""
        for part in self._package.related(owner, kind):
            self._parts[part] = None
            self._unlist(relations_part(owner), "Relationship", part, lambda tag: target_of(tag, owner))
            self._unlist("[content_types].xml", "Override", part, lambda tag: part_name(attribute(tag, "PartName")))

    def _unlist(self, listing: str, name: str, part: str, named: Callable[[str], str]) -> None:
        self[listing] = each(name, lambda tag: "" if named(tag) == part else tag, self[listing])

    def save(self, stream: BinaryIO) -> None:
        self._renumber_strings()
        with zipfile.ZipFile(stream, "w") as archive:
            for part, member in self._package.members.items():
                if (text := self._parts.get(part, "")) is not None:
                    entry = zipfile.ZipInfo(member.filename, member.date_time)
                    entry.create_system, entry.external_attr = member.create_system, member.external_attr
                    data = text.encode(errors="surrogateescape") if part in self._parts else self._package.read(part)
                    archive.writestr(entry, data, zipfile.ZIP_DEFLATED if member.compress_type else zipfile.ZIP_STORED)

    def _renumber_strings(self) -> None:
        """In order of first use, as Excel saves them. The old order, and unused strings, would show the edits."""
        part, uses = self._book.strings[0], 0
        if not (first := elements("si").search(old := self[part])):
            return
        numbers: dict[str, str] = {}
        for sheet in filter(self._package.members.__contains__, self._package.sheets.values()):
            pieces = _STRING_CELL.split(self[sheet])
            pieces[2::3] = [numbers.get(n) or numbers.setdefault(n, str(len(numbers))) for n in pieces[2::3]]
            self[sheet], uses = "".join(pieces), uses + len(pieces) // 3
        start = with_attribute(with_attribute(old[: first.start()], "count", uses), "uniqueCount", len(numbers))
        last = self._book.strings[1][-1]
        self[part] = "".join([start, *(self.strings[int(n)] for n in numbers), old[old.rindex(last) + len(last) :]])

"""An .xlsx file as its XML parts, for what the workbook parser does not tell."""

import html
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple
from urllib.parse import unquote

NS = r"(?:\w+:)?"
_ERROR_CELL = re.compile(
    rf"""<{NS}c\b([^<>]*\st=["']e["'][^<>]*)(?<!/)>(?:<{NS}f\b[^<]*(?:</{NS}f>)?)?\s*<{NS}v>([^<]*)"""
)


class Relation(NamedTuple):
    id: str
    kind: str
    part: str


class Package:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._archive = zipfile.ZipFile(self.stream())
        self.members = {part_name(member.filename): member for member in self._archive.infolist()}
        targets = {relation.id: relation.part for relation in self.relations("xl/workbook.xml")}
        listed = elements("sheet").findall(self.text("xl/workbook.xml"))
        self.sheets = {attribute(sheet, "name"): targets.get(attribute(sheet, r"\w+:id"), "") for sheet in listed}

    def stream(self) -> io.BytesIO:
        return io.BytesIO(self._data)

    def read(self, part: str) -> bytes:
        return self._archive.read(self.members[part]) if part in self.members else b""

    def text(self, part: str) -> str:
        """Bytes that are not UTF-8 survive, to be written back."""
        return self.read(part).decode(errors="surrogateescape")

    def relations(self, part: str) -> list[Relation]:
        return [
            Relation(attribute(tag, "Id"), attribute(tag, "Type").rpartition("/")[2], target_of(tag, part))
            for tag in elements("Relationship").findall(self.text(relations_part(part)))
        ]

    def related(self, part: str, *kinds: str) -> list[str]:
        return [relation.part for relation in self.relations(part) if relation.kind in kinds]

    def errors(self, sheet: str) -> Iterator[tuple[int, int, str]]:
        """Each error cell's row, column and text."""
        data = self.read(self.sheets.get(sheet, ""))
        if b't="e"' in data or b"t='e'" in data:
            for tag, text in _ERROR_CELL.findall(data.decode(errors="replace")):
                if place := re.fullmatch(r"([A-Z]{1,3})(\d{1,7})", attribute(tag, "r")):
                    yield int(place[2]) - 1, column_number(place[1]), html.unescape(text)


def part_name(path: str) -> str:
    return path.replace("\\", "/").lower().lstrip("/")


def relations_part(part: str) -> str:
    folder, name = posixpath.split(part)
    return posixpath.join(folder, "_rels", name + ".rels")


def target_of(relationship: str, owner: str) -> str:
    return part_name(
        posixpath.normpath(posixpath.join("/", posixpath.dirname(owner), unquote(attribute(relationship, "Target"))))
    )


@cache
def elements(names: str) -> re.Pattern[str]:
    """Whole elements of these names, which must not hold their own kind."""
    tag = rf"<{NS}(?:{names})(?=[\s/>])(?:[^<>\"']++|\"[^\"]*+\"|'[^']*+')*+"
    return re.compile(rf"{tag}(?:(?<=/)>|>(?:[^<]++|<(?!/?{NS}(?:{names})[\s/>]))*+</{NS}(?:{names})\s*>)")


def attribute(element: str, name: str) -> str:
    """The first of that name, or nothing."""
    found = re.search(rf"""\s{name}\s*=\s*(["'])(.*?)\1""", element, re.DOTALL)
    return html.unescape(found[2]) if found else ""


@cache
def column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters))) - 1


@cache
def column_letters(number: int) -> str:
    return (column_letters(number // 26 - 1) if number >= 26 else "") + chr(65 + number % 26)

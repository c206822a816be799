"""HTML tables, also in files that are called .xls. Nothing that a page points to is fetched, and no script runs."""

import base64
import re
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple
from urllib.parse import unquote_to_bytes

from lxml import etree

from auditor.tables.limits import Budget, TableError
from auditor.tables.read.content import Part, Text
from auditor.tables.read.formats.previews import Rows, shown_tables
from auditor.tables.read.kinds import Entries
from auditor.tables.read.pictures.files import inline_pictures
from auditor.tables.table import leftover

LOAD_FACTOR = 8
# The parser would drop whatever follows these.
_EARLY_END = re.compile(rb"</(?:html|body)\s*>", re.IGNORECASE)
_DOWNLOAD = re.compile(r"data:(?:text/(?!css|javascript)|application/(?!(?:x-)?font|javascript)|file/)[^,]*,")
_ATTRIBUTES = etree.XPath("//@*", smart_strings=False)
_ROWS = etree.XPath(".//tr")
_SECTIONS = frozenset({"thead", "tbody", "tfoot"})
_SPAN = re.compile(r"\s*\+?([0-9]{1,8})")
_WIDEST_SPAN = 1000


class _Row(NamedTuple):
    cells: list[str]
    merged: set[int]  # the places of its cells that span several columns
    reaches_down: bool
    is_heading: bool


def read(text: Text, budget: Budget) -> Entries:
    texts: list[str] = []
    yield from shown_tables(take_tables(text.load(budget, LOAD_FACTOR), texts, budget), "html", texts, budget)
    downloads = [found for text in texts if text.startswith("data:") and (found := _DOWNLOAD.match(text))]
    for number, found in enumerate(downloads, 1):
        budget.add_members(1)
        data = unquote_to_bytes(found.string[found.end() :])
        yield Part.of(f"download {number}", base64.b64decode(data + b"==") if ";base64" in found[0] else data)
    yield from inline_pictures(texts, budget)
    yield leftover(texts, "html", budget.limits)


def take_tables(page: bytes, texts: list[str], budget: Budget) -> list[Rows]:
    """All else in the page, with its scripts and attributes, joins `texts`."""
    parser = etree.HTMLParser(encoding="utf-8", no_network=True, huge_tree=True)
    root = etree.fromstring(b"<html>" + _EARLY_END.sub(b"", page), parser)
    if any(error.level == etree.ErrorLevels.FATAL for error in parser.error_log):
        raise TableError("the page is nested too deeply, or too damaged, to be read to its end")
    texts += _ATTRIBUTES(root)
    tables, cells = list[Rows](), 0
    for table in reversed(list(root.iter("table"))):  # inner ones first, so that a layout does not repeat them
        tables.append([])
        for row in _rows(table, texts, budget):
            tables[-1].append(row)
            budget.expand(len(row))
            budget.load(64 * (cells := cells + len(row)))
        texts += (text for text in table.itertext() if text.strip())
        table.clear(keep_tail=True)
    texts += (text for text in root.itertext() if text.strip())
    return tables[::-1]


def _rows(table: Any, texts: list[str], budget: Budget) -> Iterator[list[str]]:
    """A heading over several columns gives way to the headings below it."""
    rows = _laid_out(table, texts, budget)
    if (first := next(rows, None)) is None:
        return
    for row in rows:
        unnamed = first.merged | {i for i, text in enumerate(first.cells) if not text}
        is_second_header = row.is_heading or (first.merged and first.reaches_down and not row.merged)
        if not (is_second_header and len(row.cells) == len(first.cells) and any(row.cells[i] for i in unnamed)):
            yield first.cells
            yield row.cells
            yield from (row.cells for row in rows)
            return
        texts += ("\t".join(first.cells), "\t".join(row.cells))
        names = [(row.cells[i] if i in unnamed else "") or name for i, name in enumerate(first.cells)]
        first = row._replace(cells=names, merged={i for i in unnamed if i in row.merged or not row.cells[i]})
    yield first.cells


def _laid_out(table: Any, texts: list[str], budget: Budget) -> Iterator[_Row]:
    """As a browser lays them out. A merged cell's text stands in each place that it covers, unless it is a title."""
    above: dict[int, tuple[int, str]] = {}  # by column: how many more rows a cell reaches down, and its text
    section = None
    for line in _ROWS(table):
        if line.getparent() is not section and _SECTIONS & {line.getparent().tag, getattr(section, "tag", None)}:
            above = {}
        section, cells, row, merged = line.getparent(), list(line.iterchildren("td", "th")), list[str](), set[int]()
        hanging, above = above, {i: (left - 1, text) for i, (left, text) in above.items() if left > 1}
        for cell in cells:
            while len(row) in hanging:
                row.append(hanging[len(row)][1])
            text = _text(cell, texts)
            if not cell.attrib:
                row.append(text)
                continue
            if len(row) > budget.limits.columns:
                raise budget.limits.passed("columns", "columns")
            across = range(len(row), len(row) + min(_span(cell.get("colspan")) or 1, _WIDEST_SPAN))
            is_title = len(cells) == 1 and not hanging
            row += [text, *["" if is_title else text] * (len(across) - 1)]
            merged.update(across if len(across) > 1 else ())
            if (down := _span(cell.get("rowspan")) or sys.maxsize) > 1:  # 0 is to the end of its section
                above.update({i: (down - 1, row[i]) for i in across})
        row += [hanging.get(i, (0, ""))[1] for i in range(len(row), max(hanging, default=-1) + 1)]
        yield _Row(row, merged, bool(above), section.tag == "thead" or all(cell.tag == "th" for cell in cells))


def _text(cell: Any, texts: list[str]) -> str:
    """Takes the text out of the cell."""
    if not len(cell):
        text, cell.text = cell.text or "", None
        return text.strip()
    for hidden in list(cell.iter("script", "style", "pre", "textarea", etree.Comment)):
        if hidden.tag != "pre" or "\n" in (hidden.text or ""):
            texts.append(hidden.text or "")
            hidden.text = ""
    for line_break in cell.iter("br"):
        line_break.text = " "
    text = " ".join("".join(cell.itertext()).split())
    del cell[:]
    cell.text = None
    return text


def _span(value: str | None) -> int:
    return int(found[1]) if value and (found := _SPAN.match(value)) else 1

"""All else that points at cells follows them: widths, filters, rules, links, notes, tables, names and charts."""

import html
import re
from collections.abc import Callable
from functools import partial

from auditor.tables.limits import TableError
from auditor.tables.read.formats.package import NS, attribute, column_letters, elements, relations_part
from auditor.tables.write.workbook.book import WORKBOOK, Book, Draft, each, text_of, with_attribute
from auditor.tables.write.workbook.references import Gone, Moves, area
from auditor.tables.write.workbook.sheet_cells import SheetCells

_RULES = ("conditionalFormatting", "dataValidation", "sparkline")
_RANGES = ("dimension", "hyperlink", "ignoredError", "protectedRange", "sortCondition", "sortState", "autoFilter")
_LISTS = (
    *("cols", "hyperlinks", "ignoredErrors", "protectedRanges", "dataValidations", "conditionalFormattings"),
    "tableColumns",
)
_FORMULAS = "f|formula[12]?|calculatedColumnFormula|totalsRowFormula|definedName"
_FORMULA = re.compile(rf"(<{NS}(?:{_FORMULAS})(?:\s[^<>]*)?(?<!/)>)([^<]+)")


def follow(book: Book, draft: Draft, grid: SheetCells, moves: Moves) -> None:
    package = book.package
    links = {attribute(link, r"\w+:id") for link in elements("hyperlink").findall(grid.after)}
    grid.before = _follow(each("pane", partial(_pane, moves), each("col", partial(_width, moves), grid.before)), moves)
    grid.before = each("selection", lambda tag: _selection(tag) if moves.cuts else tag, grid.before)
    grid.after = _follow(grid.after, moves)
    if links := links - {attribute(link, r"\w+:id") for link in elements("hyperlink").findall(grid.after)}:
        listing = relations_part(book.part)
        draft[listing] = each("Relationship", lambda tag: "" if attribute(tag, "Id") in links else tag, draft[listing])
    for part in package.related(book.part, "table"):
        draft[part] = _table(draft[part], moves)
    for part in package.related(book.part, "comments", "threadedComment"):
        draft[part] = each("comment|threadedComment", partial(_ranged, moves), draft[part])
    for part in package.related(book.part, "vmlDrawing"):
        draft[part] = each("shape", partial(_note_box, moves), draft[part])
    draft[WORKBOOK] = _formulas(draft[WORKBOOK], partial(_or_lost, moves))
    for part in package.sheets.values():
        if part != book.part and part in package.members:
            draft[part] = each("|".join(_RULES), lambda rule: _formulas(rule, partial(_or_lost, moves)), draft[part])
    draft.remove(WORKBOOK, "calcChain")  # it lists the formulas by place, and is made again on opening


def refresh_charts(book: Book, draft: Draft, moves: Moves) -> None:
    """A chart stores the values that it shows. Without them it reads the copy's."""

    def series(xml: str) -> str:
        formulas = "".join(map(text_of, elements("f").findall(xml)))
        if not any(name in formulas for name in (book.layout.name.replace("'", "''"), *book.names)):
            return xml
        xml = each("numCache|strCache|multiLvlStrCache", lambda _: "", each("lvl", lambda _: "", xml))
        return _formulas(xml, partial(_or_lost, moves))

    for part in book.package.members:
        if re.fullmatch(r"xl/charts/chart[^/]*\.xml", part):
            draft[part] = each("numRef|strRef|multiLvlStrRef|numDim|strDim", series, draft[part])


def _follow(xml: str, moves: Moves) -> str:
    xml = each("autoFilter", partial(_filters, moves), xml)
    for name in (*_RULES, *_RANGES):
        xml = each(name, partial(_ranged, moves), xml)
    for name in _LISTS:
        xml = each(name, _recounted, xml)
    return xml


def _ranged(moves: Moves, xml: str) -> str:
    """Nothing is left of an element whose cells are gone."""
    found = re.search(rf"""(?:\s(?:sq)?ref=["']|<{NS}sqref>)([^"'<]+)""", xml)
    if not found:
        return xml
    pairs = [(old, new) for old in map(area, found[1].split()) if (new := moves.area(old))]
    if not pairs:
        return ""
    xml = xml[: found.start(1)] + " ".join(str(new) for _, new in pairs) + xml[found.end(1) :]
    try:
        return _formulas(xml, lambda text: moves.rule(text, pairs[0][1].top - area(found[1].split()[0]).top))
    except Gone:
        return ""


def _formulas(xml: str, change: Callable[[str], str]) -> str:
    return _FORMULA.sub(lambda found: found[1] + html.escape(change(html.unescape(found[2])), False), xml)


def _or_lost(moves: Moves, text: str) -> str:
    try:
        return moves.formula(text, "", shrink=True)
    except Gone:
        return "#REF!"


def _recounted(xml: str) -> str:
    start = xml[: xml.index(">") + 1]
    if not (first := re.match(rf"\s*<{NS}(\w+)", xml[len(start) :])):
        return ""
    return with_attribute(start, "count", len(elements(first[1]).findall(xml))) + xml[len(start) :]


def _width(moves: Moves, tag: str) -> str:
    first, last = (column_letters(int(attribute(tag, name)) - 1) for name in ("min", "max"))
    new = moves.area(area(f"{first}:{last}"))
    return with_attribute(with_attribute(tag, "min", new.left + 1), "max", new.right + 1) if new else ""


def _pane(moves: Moves, tag: str) -> str:
    if "frozen" not in attribute(tag, "state") or not moves.cuts:
        return tag
    across, down = (int(float(attribute(tag, name) or 0)) for name in ("xSplit", "ySplit"))
    across = max(across - sum(column < across for column in moves.gone_columns), min(across, 1))
    return with_attribute(with_attribute(tag, "xSplit", across), "topLeftCell", f"{column_letters(across)}{down + 1}")


def _selection(tag: str) -> str:
    return re.sub(r"""\s(?:activeCell|activeCellId|sqref)=["'][^"']*["']""", "", tag)


def _filters(moves: Moves, xml: str) -> str:
    def renumbered(tag: str) -> str:
        place = moves.column(old.left + int(attribute(tag, "colId")))
        return "" if place is None or not new else with_attribute(tag, "colId", place - new.left)

    new = moves.area(old := area(attribute(xml, "ref") or "A1"))
    return each("filterColumn", renumbered, xml)


def _table(xml: str, moves: Moves) -> str:
    old = area(attribute(xml, "ref"))
    places, new = iter(old.columns), moves.area(old)
    if not new or (len(new.columns) < len(old.columns) and attribute(xml, "tableType") in ("queryTable", "xml")):
        raise TableError(f"columns cannot be cut from the table {attribute(xml, 'name')!r}; convert it to a range")

    def calculated(tag: str) -> str:
        try:
            return _formulas(tag, lambda text: moves.rule(text, 0))
        except Gone:
            return ""

    xml = each("tableColumn", lambda tag: "" if moves.column(next(places)) is None else tag, xml)
    return _follow(with_attribute(each("calculatedColumnFormula|totalsRowFormula", calculated, xml), "ref", new), moves)


def _note_box(moves: Moves, xml: str) -> str:
    for name, move in (("Row", moves.row), ("Column", moves.column)):
        if found := re.search(rf"<{NS}{name}>(\d+)", xml):
            if (place := move(int(found[1]))) is None:
                return ""
            xml = f"{xml[: found.start(1)]}{place}{xml[found.end(1) :]}"
    return xml

"""XML records: whatever element repeats is a row. No entity is expanded, and nothing is fetched."""

from collections import Counter
from typing import Any

from lxml import etree

from auditor.tables.limits import Budget, TableError
from auditor.tables.read.content import Text
from auditor.tables.read.formats.previews import shown_tables
from auditor.tables.read.formats.records import tabulate
from auditor.tables.read.kinds import Entries
from auditor.tables.table import leftover

LOAD_FACTOR = 8


def parse(data: bytes, encoding: str | None = None) -> Any:
    parser = etree.XMLParser(encoding=encoding, resolve_entities=False, no_network=True, load_dtd=False)
    if b"<!ENTITY" in data:
        raise TableError("it defines XML entities, which are not expanded")
    return etree.fromstring(data.lstrip(), parser)


def read(text: Text, budget: Budget) -> Entries:
    root = parse(text.load(budget, LOAD_FACTOR), "utf-8")
    texts = [node.text or "" for node in root.xpath("//comment()|//processing-instruction()")]
    etree.strip_elements(root, etree.Comment, etree.ProcessingInstruction, etree.Entity, with_tail=False)
    repeated = {
        (element.tag, tag)
        for element in root.iter()
        if len(element) > 1
        for tag, count in Counter(child.tag for child in element).items()
        if count > 1
    }
    found = tabulate([_value(root, repeated, texts)], budget.limits).values()
    # A lone record is the frame around the others, or holds a whole file as its text.
    texts += (cell for rows in found if len(rows) <= 2 for row in rows for cell in row)
    yield from shown_tables((rows for rows in found if len(rows) > 2), "xml", texts, budget)
    yield leftover(texts, "xml", budget.limits)


def _value(element: Any, repeated: set[tuple[str, str]], texts: list[str]) -> Any:
    text = element.text or ""
    if not len(element) and not element.attrib:
        return text
    record: dict[str, Any] = {_name(name): value for name, value in element.attrib.items()}
    if text.strip():
        record["text" if len(element) else ""] = text
    texts += (child.tail for child in element if child.tail and child.tail.strip())
    if len(element) > 1 and len({child.tag for child in element}) == 1 and (cells := _cells(element, texts)):
        return record | cells
    for child in element:
        if (element.tag, child.tag) in repeated:
            record.setdefault(f"{_name(child.tag)}[]", []).append(_value(child, repeated, texts))
        else:
            name = _name(child.tag)
            record[name + "_" * (name in record)] = _value(child, repeated, texts)
    return record


def _cells(row: Any, texts: list[str]) -> dict[str, Any] | None:
    """Children of one tag that each hold one text, as `<field name="age">` or a spreadsheet's `<Cell><Data>` do."""
    if any(len(cell) > 1 or (len(cell) and len(cell[0])) or len(cell.attrib) > 3 for cell in row):
        return None
    values = ["".join(cell.itertext()) for cell in row]
    if not any(values):
        return None
    texts += (value for cell in row for inner in cell.iter() for value in inner.attrib.values() if len(value) > 40)
    for attribute in row[0].attrib:
        names = [cell.get(attribute) for cell in row]
        if None not in names and len(set(names)) == len(names) and not any(c.isdigit() for c in names[0][-1:]):
            return dict(zip(names, values, strict=True))
    return {"cells": values}


def _name(tag: str) -> str:
    return tag.rpartition("}")[2]

"""The tables of a Word document."""

from collections.abc import Iterator
from typing import Any

from auditor.tables.limits import Budget
from auditor.tables.read.formats.previews import shown_tables
from auditor.tables.read.formats.xml import LOAD_FACTOR, parse
from auditor.tables.table import Table


def read_word(document: bytes, texts: list[str], budget: Budget) -> Iterator[Table]:
    """The paragraphs outside its tables join `texts`."""
    budget.load(LOAD_FACTOR * len(document))
    root, tables = parse(document), []
    for table in reversed(list(root.iter("{*}tbl"))):  # inner ones first
        tables.append([[" ".join(_paragraphs(c)) for c in row.iter("{*}tc")] for row in table.iter("{*}tr")])
        table.clear()
    texts += [*_paragraphs(root), *(deleted.text or "" for deleted in root.iter("{*}delText"))]
    yield from shown_tables(reversed(tables), "docx", texts, budget)


def _paragraphs(element: Any) -> Iterator[str]:
    marks = {"tab": "\t", "br": "\n"}
    for paragraph in element.iter("{*}p"):
        runs = paragraph.iter("{*}t", "{*}tab", "{*}br")
        yield "".join(run.text or marks.get(run.tag.rpartition("}")[2], "") for run in runs)

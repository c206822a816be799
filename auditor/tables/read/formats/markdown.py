"""Markdown's pipe tables."""

from markdown_it import MarkdownIt

from auditor.tables.limits import Budget
from auditor.tables.read.content import Text
from auditor.tables.read.formats.previews import Rows, shown_tables
from auditor.tables.read.kinds import Entries
from auditor.tables.read.pictures.files import inline_pictures
from auditor.tables.table import leftover

_LOAD_FACTOR = 64  # three tokens to a cell
_MARKED = frozenset("*`[\\&")


def read(text: Text, budget: Budget) -> Entries:
    texts: list[str] = []
    tables = take_tables(text.load(budget, _LOAD_FACTOR).decode(), texts)
    yield from shown_tables(tables, "markdown", texts, budget)
    yield from inline_pictures(texts, budget)
    yield leftover(texts, "markdown", budget.limits)


def take_tables(document: str, texts: list[str]) -> list[Rows]:
    """All other lines join `texts`."""
    lines = document.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    inline, tables, source = MarkdownIt("commonmark", {"html": False}), list[Rows](), None
    for token in MarkdownIt("commonmark").enable("table").disable("inline").parse(document):
        if token.type == "table_open":
            tables.append([])
        elif token.type == "tr_open" and token.map:
            tables[-1].append([])
            source = token.map[0]
        elif token.type == "inline" and source is not None:
            parts = inline.parseInline(token.content)[0].children if _MARKED & set(token.content) else None
            tables[-1][-1].append("".join(part.content for part in parts or [token]))
        elif token.type == "tr_close" and source is not None:
            # The parser drops the cells that a row has over its header, so such a line is searched as text too.
            if lines[source].strip().strip("|").replace("\\|", "").count("|") < len(tables[-1][-1]):
                lines[source] = ""
            source = None
    texts += lines
    return tables

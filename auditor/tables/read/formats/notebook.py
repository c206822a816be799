"""The outputs of a Jupyter notebook. Its code is searched as text, and never run."""

import json
from collections.abc import Iterator
from typing import Any

from auditor.tables.limits import Budget
from auditor.tables.read.content import Text
from auditor.tables.read.formats import html, markdown
from auditor.tables.read.formats.previews import Rows, shown_tables
from auditor.tables.read.kinds import Entries
from auditor.tables.read.pictures.files import inline_pictures
from auditor.tables.table import leftover


def read(text: Text, budget: Budget) -> Entries:
    texts: list[str] = []
    notebook = json.loads(text.load(budget, html.LOAD_FACTOR))
    yield from shown_tables(_tables(notebook, texts, budget), "notebook", texts, budget)
    yield from inline_pictures(texts, budget)
    yield leftover(texts, "notebook", budget.limits)


def _tables(value: Any, texts: list[str], budget: Budget) -> Iterator[Rows]:
    if isinstance(value, dict):
        found: list[Rows] = []
        if "text/html" in value:
            found += html.take_tables(_joined(value.pop("text/html")).encode(errors="replace"), texts, budget)
        if "text/markdown" in value or value.get("cell_type") == "markdown":
            found += markdown.take_tables(_joined(value.pop("text/markdown", value.pop("source", ""))), texts)
        yield from found
        for name, inner in value.items():
            # Beside a table, the plain text is the same table for a terminal.
            if name.startswith("application/"):
                texts.append(json.dumps(inner, ensure_ascii=False))
            elif name.startswith("image/") and name != "image/svg+xml":
                texts.append(f"data:{name};base64,{_joined(inner)}")
            elif not (found and name == "text/plain"):
                yield from _tables(inner, texts, budget)
    elif isinstance(value, list) and not all(isinstance(line, str) for line in value):
        for inner in value:
            yield from _tables(inner, texts, budget)
    else:
        texts += [_joined(value), ""]


def _joined(lines: Any) -> str:
    return "".join(map(str, lines)) if isinstance(lines, list) else str(lines)

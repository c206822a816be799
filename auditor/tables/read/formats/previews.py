"""Tables that were laid out for the eye, in a page or a document."""

from collections.abc import Iterable, Iterator, Sequence

from auditor.tables.limits import Budget
from auditor.tables.read.formats.sheets import table_from_rows
from auditor.tables.table import Table

Rows = list[list[str]]
_CUTS = frozenset({"...", "…", "..", "⋮", "⋯", "⋱"})


def shown_tables(found: Iterable[Rows], kind: str, texts: list[str], budget: Budget) -> Iterator[Table]:
    """Numbered from 1. What is too small to be a table joins `texts`."""
    number = 0
    for rows in found:
        shown = [row for row in rows if not _is_cut(row)]
        width = max(map(len, shown), default=0)
        if width < 2 or len(shown) < 2:
            texts += map("\t".join, shown)
            continue
        if width > budget.limits.columns:
            raise budget.limits.passed("columns", "columns")
        budget.add_members(1)
        budget.load(8 * width * len(shown))
        if table := table_from_rows([row + [""] * (width - len(row)) for row in shown], kind, budget.limits, None):
            number += 1
            table.member = f"table {number}"
            if len(shown) < len(rows):
                table.remarks.note("it is a preview, with rows left out")
            yield table


def _is_cut(row: Sequence[str]) -> bool:
    return not _CUTS.isdisjoint(row) and all(cell in _CUTS or not cell for cell in row)

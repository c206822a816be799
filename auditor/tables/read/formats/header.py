"""Finding where a table starts, and whether its first row is a header."""

from collections import Counter
from collections.abc import Sequence

from auditor.tables.match.forms import numbers

SAMPLE_ROWS = 400
_MOST_TITLE_ROWS = 50


def filled(row: Sequence[str]) -> int:
    return sum(1 for cell in row if cell.strip())


def find_start(rows: Sequence[Sequence[str]]) -> int:
    """The first row that is about as full as the rows below: what stands above it is a title."""
    sizes = [size for size in map(filled, rows) if size]
    if not sizes:
        return 0
    usual = sorted(sizes)[len(sizes) // 2]
    width = Counter(len(row) for row in rows if filled(row)).most_common(1)[0][0]
    titles = 0
    for i, row in enumerate(rows):
        size = filled(row)
        is_comment = bool(row) and row[0].startswith("#") and len(row) != width
        if 2 * size > usual and not is_comment and not _is_caption(row, rows[i + 1 : i + 12]):
            return i
        titles += size > 0
        if titles > _MOST_TITLE_ROWS:
            break
    return next(i for i, row in enumerate(rows) if filled(row))


def _is_caption(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Such as `Exported,1 May` over a table of three columns: a fuller row follows, and that is a header."""
    for i, other in enumerate(below):
        if filled(other) > filled(row):
            return (len(row) < len(other) or not row[-1].strip()) and _is_all_names(other, below[i + 1 :])
    return False


def _is_all_names(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    seen = {(i, cell) for other in below for i, cell in enumerate(other)}
    return len(below) > 2 and not any(numbers(cell) or (i, cell) in seen for i, cell in enumerate(row) if cell)


def is_header(first: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """A header's cells do not come again in their columns, and are not numbers above numbers."""
    cells = [cell.strip() for cell in first]
    named = [cell for cell in cells if cell]
    if len(named) > 2 and named in ([str(i + start) for i in range(len(named))] for start in (0, 1)):
        return True
    others = [row for row in below if row != first] or below
    like_data = 0
    for i, cell in enumerate(cells):
        if cell:
            column = [row[i].strip() for row in others if i < len(row)]
            like_data += cell in column or bool(numbers(cell) and all(numbers(c) for c in column[:5] if c))
    return 2 * like_data <= len(named) and (2 * like_data < len(named) or len(set(named)) == len(named))

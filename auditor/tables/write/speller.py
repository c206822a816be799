"""How a new label is written in delimited text."""

import re
from collections.abc import Sequence

import numpy as np

from auditor.tables.formats.delimited import TextChunk
from auditor.tables.formats.dialect import Dialect
from auditor.tables.write.change import Coded
from auditor.tables.write.lines import Lines
from auditor.watermark.reference import Ints

_EXAMPLES = 8
_MOST_REMEMBERED = 200_000  # moved numbers are nearly all new


class Speller:
    """Writes a label with the very bytes that it has elsewhere in its column."""

    def __init__(self, head: Sequence[TextChunk], dialect: Dialect) -> None:
        self._head, self._dialect, self._quote = head, dialect, dialect.quote.encode()
        self._columns: dict[tuple[int, int], tuple[dict[str, int], Ints]] = {}
        self._lines: dict[int, Lines] = {}
        self._cells: dict[tuple[int, str, bool, bool], bytes] = {}
        q, s = re.escape(self._quote), re.escape(dialect.separator.encode())
        self._needless = re.compile(b" *%s[^%s%s\r\n]*%s" % (q, q, s, q)).fullmatch

    def cell(self, column: int, label: str, row: list[bytes], place: int) -> bytes:
        # Quotes that only the old label needed would give the edit away.
        old = row[place]
        quoted = self._quote[0] in old and old.lstrip(b" ")[:1] == self._quote and any(map(self._needless, row))
        key = column, label, quoted, place == 0
        if (cell := self._cells.get(key)) is None:
            if len(self._cells) > _MOST_REMEMBERED:
                self._cells.clear()
            cell = self._copied(column, label, quoted)
            cell = self._composed(column, label, quoted, old) if cell is None else cell
            cell = self._cells[key] = cell.lstrip(b" ") if self._dialect.padded and column and not place else cell
        return cell

    def _copied(self, column: int, label: str, quoted: bool) -> bytes | None:
        for number, chunk in enumerate(self._head):
            if (number, column) not in self._columns:
                # Alone, a column with blanks looks like blank lines, and is parsed the slow way.
                coded = Coded.of(chunk.parse(list(dict.fromkeys([column, 0, chunk.layout.width - 1])))[0])
                self._columns[number, column] = {name: code for code, name in enumerate(coded.labels)}, coded.codes
            codes, rows = self._columns[number, column]
            if label in codes and len(found := np.flatnonzero(rows == codes[label])):
                lines = self._lines.get(number) or self._lines.setdefault(number, Lines.as_read(chunk, len(rows)))
                some = found[:: max(len(found) // _EXAMPLES, 1)].tolist()
                cells = [b"".join(lines.cells(row)[column : column + 1]) for row in some]
                return max(cells, key=lambda c: (c.lstrip(b" ").startswith(self._quote) == quoted, cells.count(c)))
        return None

    def _composed(self, column: int, label: str, quoted: bool, old: bytes) -> bytes:
        dialect = self._dialect
        is_formula = old.lstrip(b" ").startswith(b'="') and re.fullmatch(
            f'="[^{re.escape(dialect.separator)}\r\n]*"', label
        )
        cell = (label if is_formula else dialect.write(label, quoted)).encode()
        if dialect.padded and old.startswith(b"  "):  # aligned to the right
            return b" " * max(len(old.decode()) - len(cell.decode()), 1) + cell
        return b" " + cell if dialect.padded and column and dialect.separator != " " else cell

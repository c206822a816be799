"""How a new label is written in delimited text."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from auditor.tables.cells import as_flags, as_ints, holds_any, joined_texts, take, text_array, with_cells
from auditor.tables.read.formats.delimited import TextChunk
from auditor.tables.read.formats.dialect import Dialect
from auditor.tables.write.change import Coded
from auditor.tables.write.lines import Lines, byte_array, needless_quotes

_EXAMPLES = 8
_MOST_REMEMBERED = 200_000  # moved numbers are nearly all new


class Speller:
    """Writes a label with the very bytes that it has elsewhere in its column."""

    def __init__(self, head: Sequence[TextChunk], dialect: Dialect) -> None:
        self._head, self._dialect, self._quote = head, dialect, dialect.quote.encode()
        self._columns: dict[tuple[int, int], Coded] = {}
        self._lines: dict[int, Lines] = {}
        self._cells: dict[tuple[int, str, bool, bool], bytes] = {}
        self._unusual: dict[tuple[int, bool], pa.Array] = {}
        self._needless = re.compile(f" *{needless_quotes(dialect)}".encode()).fullmatch

    def cells(self, column: int, labels: pa.Array, like: list[bytes], place: int) -> pa.Array:
        """As `cell` writes each in a row such as `like`. Most labels need no more than the quotes that it has."""
        dialect, quoted = self._dialect, like[place].startswith(self._quote)
        needs_care = holds_any(labels, f"{dialect.separator}{dialect.quote}\r\n\\") | dialect.padded
        if not dialect.padded and len(unusual := self._unusual_labels(column, quoted)):
            needs_care |= as_flags(pc.is_in(labels, unusual))
        rows = np.flatnonzero(needs_care)
        usual = joined_texts(dialect.quote, labels, dialect.quote) if quoted else labels
        coded = Coded.of(take(labels, rows))
        spelled = byte_array([self.cell(column, label, like, place) for label in coded.labels])
        return with_cells(usual.cast(pa.large_binary()), rows, take(spelled, coded.codes))

    def _unusual_labels(self, column: int, quoted: bool) -> pa.Array:
        """Those that some row of the head writes otherwise than bare or, if `quoted`, than in plain quotes."""
        if (column, quoted) not in self._unusual:
            found = [text_array([])]
            for number, chunk in enumerate(self._head):
                if not quoted and self._quote not in chunk.block and not self._dialect.backslash:
                    continue
                coded = self._column(number, column)
                spans = self._lines[number].spans(np.arange(len(coded.codes)), column)
                sizes = as_ints(pc.binary_length(coded.distinct))[coded.codes] + 2 * quoted
                is_usual = spans.is_plain & (spans.is_quoted == quoted) & (spans.ends - spans.starts == sizes)
                found.append(take(coded.distinct, np.unique(coded.codes[~is_usual])))
            self._unusual[column, quoted] = pa.concat_arrays(found)
        return self._unusual[column, quoted]

    def _column(self, number: int, column: int) -> Coded:
        """Of one of the head's chunks."""
        if (number, column) not in self._columns:
            chunk = self._head[number]
            # Alone, a column with blanks looks like blank lines, and is parsed the slow way.
            coded = Coded.of(chunk.parse(list(dict.fromkeys([column, 0, chunk.layout.width - 1])))[0])
            self._columns[number, column] = coded
            if number not in self._lines:
                self._lines[number] = Lines.as_read(chunk, len(coded.codes))
        return self._columns[number, column]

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
        for number in range(len(self._head)):
            coded, lines = self._column(number, column), self._lines[number]
            if label in coded.places and len(found := np.flatnonzero(coded.codes == coded.places[label])):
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

"""How delimited text is written: its separator and quoting, and where its records end."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from auditor.tables.read.formats.header import SAMPLE_ROWS, filled
from auditor.watermark.reference import Ints

SEPARATORS = ",;\t|"
_UNUSUAL_SEPARATORS = "\x1f\x01^~: "
_SAMPLE_BYTES = 1 << 18
_ROWS_TO_CHOOSE_BY = 60
_LF, _CR = b"\n\r"

csv.field_size_limit(2**31 - 1)  # Our own limit on cells applies instead.


@dataclass(frozen=True)
class Dialect:
    separator: str = ","
    quote: str = '"'
    padded: bool = False  # a space follows each separator
    backslash: bool = False  # a quote inside a cell is \" and not ""
    bare: bool = False  # no cell is quoted, and a backslash goes before a separator or line end too

    def rows(self, text: str, most: int | None = None) -> list[list[str]]:
        reader = csv.reader(
            io.StringIO(text, newline=""),
            delimiter=self.separator,
            quotechar=self.quote,
            skipinitialspace=self.padded,
            escapechar="\\" if self.backslash else None,
        )
        return list(islice(reader, most))

    @cached_property
    def cell(self) -> re.Pattern[bytes]:
        """One cell as written. A quote counts only at its start."""
        q, s = re.escape(self.quote), re.escape(self.separator)
        inside = rf"[^{q}\\]++|\\(?s:.)|{q}{q}" if self.backslash else f"[^{q}]++|{q}{q}"
        pad = " *+" if self.padded else ""
        rest = rf"(?:[^{s}\r\n\\]++|\\(?s:.)?)*+" if self.backslash else rf"[^{s}\r\n]*+"
        return re.compile(rf"{pad}(?:{q}(?:{inside})*+{q}|(?!{q})){rest}".encode())

    @cached_property
    def _record(self) -> re.Pattern[bytes]:
        cell, separator = self.cell.pattern, re.escape(self.separator).encode()
        return re.compile(b"%s(?:%s%s)*+(?:\r\n|\n|\r)" % (cell, separator, cell))

    def last_end(self, block: bytes) -> int:
        """Where the last whole record ends. A final CR waits, as an LF may follow."""
        block = block[:-1] if block.endswith(b"\r") else block
        if self._has_plain_ends(block):
            return max(block.rfind(b"\n"), block.rfind(b"\r", max(block.rfind(b"\n"), 0))) + 1
        return int(self.ends(block).max(initial=0))

    def ends(self, block: bytes) -> Ints:
        """The offset after each whole record."""
        data = np.frombuffer(block, np.uint8)
        is_end = data == _LF
        if b"\r" in block:
            is_end |= (data == _CR) & ~np.append(is_end[1:], False)
        ends = np.flatnonzero(is_end)
        if self._has_plain_ends(block):
            return ends + 1
        if (quotes := self.paired_quotes(block)) is not None:
            outside: Ints = ends[np.searchsorted(quotes, ends) % 2 == 0]
            return outside + 1
        found, at = [], 0
        while record := self._record.match(block, at):
            at = record.end()
            found.append(at)
        return np.array(found, dtype=np.int64)

    def paired_quotes(self, block: bytes) -> Ints | None:
        """Where the quotes are. None if counting them is useless, as with one inside a bare cell: 5" disk."""
        data = np.frombuffer(block, np.uint8)
        quotes = np.flatnonzero(data == ord(self.quote))
        before_opening = data[quotes[::2][quotes[::2] > 0] - 1]
        are_paired = np.isin(before_opening, [_LF, _CR, ord(self.separator), ord(self.quote)]).all()
        return quotes if are_paired and not self.backslash else None

    def _has_plain_ends(self, block: bytes) -> bool:
        return self.quote.encode() not in block and not (self.backslash and re.search(rb"\\[\r\n]", block))

    def split(self, record: bytes) -> list[bytes]:
        """A record's cells as written, without its line end."""
        if self.quote.encode() not in record and not (self.backslash and b"\\" in record):
            return record.split(self.separator.encode())
        cells, at = [], 0
        while at <= len(record) and (cell := self.cell.match(record, at)):
            cells.append(cell.group())
            at = cell.end() + 1
        return cells

    def write(self, label: str, quoted: bool = False) -> str:
        special = (self.separator, self.quote, "\n", "\r")
        if self.backslash:
            label = label.replace("\\", "\\\\")
        if self.bare and not quoted:
            return "".join("\\" + c if c in special else c for c in label)
        if quoted or any(c in label for c in special) or (self.padded and label.startswith(" ")):
            escaped = ("\\" if self.backslash else self.quote) + self.quote
            return self.quote + label.replace(self.quote, escaped) + self.quote
        return label


def sniff(start: bytes) -> Dialect:
    text = start[:_SAMPLE_BYTES].decode(errors="ignore")
    if declared := re.match(r'"?sep=([!#-~\t ])"?[,;]*\r?\n', text, re.IGNORECASE):
        return _refine(Dialect(declared[1]), text)
    for separators, least in ((SEPARATORS, 0.3), (_UNUSUAL_SEPARATORS, 0.9)):
        dialects = [_refine(Dialect(separator), text) for separator in separators if separator in text]
        scores = [_regularity(dialect.rows(text, _ROWS_TO_CHOOSE_BY)) for dialect in dialects]
        if scores and max(scores)[0] >= least:
            return dialects[scores.index(max(scores))]
    return Dialect()


def _refine(dialect: Dialect, text: str) -> Dialect:
    separator = dialect.separator
    sample = text[: 40 * SAMPLE_ROWS]
    count = sample.count(separator)
    s = re.escape(separator)
    if sample.count("'") > sample.count('"') and 5 * len(re.findall(f"{s} ?'[^'\n]*'(?={s}|\r|\n)", sample)) > count:
        dialect = replace(dialect, quote="'")
    bare = re.sub('"[^"]*"', '""', sample)
    if separator == " " or 0 < bare.count(separator + " ") >= 0.9 * bare.count(separator):
        dialect = replace(dialect, padded=True)
    q = dialect.quote
    if "\\" + q in text and re.search(f"\\\\{q}[^{s}{q}\r\n]", text):
        dialect = replace(dialect, backslash=True)
    if "\\" + separator in text or "\\\n" in text:
        # A path that ends in a backslash looks the same, but then escapes make the rows less alike.
        escaping = replace(dialect, backslash=True, bare=True)
        if _odd_rows(escaping.rows(text)) < _odd_rows(replace(dialect, backslash=False).rows(text)):
            return escaping
    return dialect


def _odd_rows(rows: list[list[str]]) -> int:
    """Leaves out the last, which the sample's end may have cut."""
    widths = Counter(len(row) for row in rows[:-1] if row)
    return widths.total() - max(widths.values(), default=0)


def _regularity(rows: list[list[str]]) -> tuple[float, int]:
    """The share of rows that have the usual number of cells, and that number."""
    widths = [len(row) for row in rows if filled(row)]
    several = Counter(width for width in widths if width > 1)
    if not several:
        return 0.0, 0
    width = max(several, key=lambda width: (several[width], width))
    # Titles stand above the table and say nothing against it, if there are few.
    titles = min(widths.index(width), len(widths) // 2)
    return round(several[width] / (len(widths) - titles), 1), width

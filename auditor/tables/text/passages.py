"""The text of a file that was not read as a data set's table. A reader gathers it, for a search that has the stocks."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from auditor.tables.cells import as_lines, labels_from_cells
from auditor.tables.limits import MIB
from auditor.tables.read.formats.delimited import TextChunk, TextLayout
from auditor.tables.table import Chunk, Table
from auditor.tables.text.screen import Screen

STEP = "#text"  # ends the member of a table that was found in text
COLUMN = "(text)"
WHOLE_BYTES, MOST_BYTES = 4 * MIB, 16 * MIB  # of one file: kept whatever they hold, and kept in all
_SHORT, _LONGEST_LINE = 1 << 18, 1 << 17


@dataclass(frozen=True)
class Passage:
    member: str | None
    format: str
    start: int  # in characters of the member's text
    text: bytes
    has_signs: bool = False  # the member shows a data set's labels or column names

    @property
    def is_likely(self) -> bool:
        """Worth a search without the screen. A picture's text is, as it costs far less to search than to recognise."""
        return self.has_signs or self.format == "picture"


@dataclass(frozen=True)
class Place:
    """Where one row stands, from its first cell to its last, in characters of a member's text."""

    member: str | None
    start: int
    end: int


class Passages:
    """Those of one file: its first megabytes, and after them the stretches that pass a screen."""

    def __init__(self, screens: Sequence[Screen]) -> None:
        self._screens, self._size = screens, 0
        self.found: list[Passage] = []

    @property
    def is_full(self) -> bool:
        return self._size >= MOST_BYTES

    def add(self, table: Table, texts: Iterable[bytes], *, has_signs: bool, most_whole: int = WHOLE_BYTES) -> None:
        start, whole = 0, min(WHOLE_BYTES - self._size, most_whole)
        for text in texts:
            spans = [(0, min(whole, len(text)))] if whole > 0 else []
            if has_signs and len(text) > whole:
                spans += [span for screen in self._screens for span in screen.spans(text)]
            for passage in _cut(Passage(table.member, table.format, start, text, has_signs), spans):
                if self.is_full:
                    return
                self.found.append(replace(passage, text=passage.text[: MOST_BYTES - self._size]))
                self._size += len(self.found[-1].text)
            whole -= len(text)
            if self.is_full or (whole <= 0 and not has_signs):
                return
            start += characters(text)


def screened(passages: Sequence[Passage], screen: Screen) -> list[Passage]:
    """What passes, and all of a short, likely text. They are looked at as one, since each may hold just a row."""
    spans = _joined(screen.spans(b"".join(passage.text for passage in passages)))
    is_short = sum(len(passage.text) for passage in passages if passage.is_likely) <= _SHORT or not spans
    kept, at = list[Passage](), 0
    for passage in passages:
        size = len(passage.text)
        own = [(max(low - at, 0), high - at) for low, high in spans if low < at + size and high > at]
        kept += [passage] if passage.is_likely and is_short else _cut(passage, own)
        at += size
    return kept


def _joined(spans: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    joined: list[tuple[int, int]] = []
    for low, high in sorted(spans):
        if joined and low <= joined[-1][1]:
            low, high = joined[-1][0], max(joined.pop()[1], high)
        joined.append((low, high))
    return joined


def _cut(passage: Passage, spans: Iterable[tuple[int, int]]) -> Iterator[Passage]:
    """`spans` count bytes."""
    start, at = passage.start, 0
    for low, high in _joined(spans):
        start, at = start + characters(passage.text[at:low]), low
        yield replace(passage, start=start, text=passage.text[low:high])


def characters(text: bytes) -> int:
    """Of UTF-8 that may be cut anywhere."""
    return len(text) if text.isascii() else len(text.translate(None, bytes(range(0x80, 0xC0))))


def texts_of(table: Table, chunks: Iterable[Chunk]) -> Iterator[bytes]:
    """Delimited text as it was written, and any other table a row to a line."""
    if isinstance(table.layout, TextLayout):
        yield table.layout.preamble
    elif not table.is_leftover and table.names != [COLUMN]:
        lines = [*table.remarks.skipped, *["\t".join(table.names)] * table.has_header]
        yield "".join(f"{line}\n" for line in lines).encode(errors="replace")
    for chunk in chunks:
        if table.is_leftover:
            yield chunk.text([0]) + b"\n"
        else:
            yield chunk.block if isinstance(chunk, TextChunk) else as_lines(chunk.parse(range(len(table.names))))


def as_text(table: Table, member: str) -> Table:
    """A table's text, as one column of lines. Nothing of `table` may have been read yet."""
    chunks = (_Text(text) for text in texts_of(table, table.source) if text)
    return Table(table.format, [COLUMN], False, chunks, table.limits, table.remarks, member=member, is_leftover=True)


class _Text(Chunk):
    def __init__(self, text: bytes) -> None:
        self._text = text.removesuffix(b"\n")

    def parse(self, columns: Sequence[int]) -> list[pa.Array]:
        lines, most = self._text.decode(errors="replace").split("\n"), _LONGEST_LINE
        return [labels_from_cells([line[at : at + most] for line in lines for at in range(0, len(line) or 1, most)])]

    def cells(self) -> list[pa.Array]:
        return self.parse([0])

    def text(self, columns: Sequence[int]) -> bytes:
        return self._text

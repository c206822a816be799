"""A table of any format, read once, as columns of labels."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, TypeVar

import pyarrow as pa
import pyarrow.compute as pc

from auditor.tables.cells import as_lines, labels_from_array, labels_from_cells, text_array
from auditor.tables.letters import Envelope
from auditor.tables.limits import Limits, usable_cores

if TYPE_CHECKING:
    from auditor.tables.read.pictures.picture import Picture

HEAD_ROWS = 100_000
HEAD_CELLS = 5_000_000
HEAD_CHUNKS = 16
ROWS_PER_CHUNK = 50_000
OTHER_TEXT = "(other text)"
WHOLE_TEXT = "(whole text)"
_LEFTOVER_CHUNK = 1 << 22
_MOST_THREADS = 8
_TEXT_TYPES = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())

A = TypeVar("A")
B = TypeVar("B")


class Chunk(ABC):
    """Some consecutive rows. Nothing is parsed until it is asked for."""

    skipped = b""  # what parsing found among the rows, and took for no part of them

    @abstractmethod
    def parse(self, columns: Sequence[int]) -> list[pa.Array]:
        """Labels, as string or dictionary arrays without nulls."""

    @abstractmethod
    def cells(self) -> list[Any]:
        """Every column in its own type, as an Arrow array or a list."""

    def text(self, columns: Sequence[int]) -> bytes:
        """All the words in these columns, to be searched."""
        return as_lines(self.parse(columns))


class CellChunk(Chunk):
    def __init__(self, rows: Sequence[Sequence[Any]], width: int) -> None:
        self._rows, self._width = rows, width

    def parse(self, columns: Sequence[int]) -> list[pa.Array]:
        return [labels_from_cells([row[i] for row in self._rows]) for i in columns]

    def cells(self) -> list[Any]:
        return [[row[i] for row in self._rows] for i in range(self._width)]


class ArrowChunk(Chunk):
    def __init__(self, batch: pa.RecordBatch) -> None:
        self._batch = batch

    def parse(self, columns: Sequence[int]) -> list[pa.Array]:
        return [labels_from_array(self._batch.column(i)) for i in columns]

    def cells(self) -> list[Any]:
        return list(self._batch.columns)

    def text(self, columns: Sequence[int]) -> bytes:
        arrays = [array for array in map(self._batch.column, columns) if not pa.types.is_primitive(array.type)]
        return as_lines([array if array.type in _TEXT_TYPES else labels_from_array(array) for array in arrays])


def arrow_chunks(batches: Iterable[pa.RecordBatch]) -> Iterator[Chunk]:
    for batch in batches:
        for start in range(0, batch.num_rows, ROWS_PER_CHUNK):
            yield ArrowChunk(batch.slice(start, ROWS_PER_CHUNK))


def cell_chunks(rows: Iterable[Sequence[Any]], width: int) -> Iterator[Chunk]:
    rows = iter(rows)
    while some := list(islice(rows, ROWS_PER_CHUNK)):
        yield CellChunk(some, width)


@dataclass
class Remarks:
    """What reading had to assume or leave out. A `doubt` bars the verdicts that call a table clean."""

    notes: dict[str, None] = field(default_factory=dict)
    doubt: str | None = None
    skipped: list[str] = field(default_factory=list)  # titles, footers and the like, which a scan still searches

    def note(self, text: str) -> None:
        self.notes[text] = None

    def add(self, other: "Remarks") -> None:
        self.notes.update(other.notes)
        self.doubt = self.doubt or other.doubt

    def doubt_about(self, text: str) -> None:
        self.doubt = self.doubt or text
        self.note(text)


@dataclass(eq=False)
class Table:
    format: str
    names: Sequence[str]
    has_header: bool
    source: Iterator[Chunk]
    limits: Limits
    remarks: Remarks = field(default_factory=Remarks)
    layout: Any = None  # what a writer needs to keep the format's own details
    member: str | None = None
    is_leftover: bool = False  # the text around a document's tables, as one column; only a scan wants it
    envelope: Envelope | None = None  # if it came in a letter
    picture: "Picture | None" = None  # of which this leftover is the transcript

    def __post_init__(self) -> None:
        if len(self.names) > self.limits.columns:
            raise self.limits.passed("columns", "columns")
        self.names = [name.strip() or stand_in_name(i) for i, name in enumerate(self.names)]

    @cached_property
    def _start(self) -> tuple[list[Chunk], list[pa.Array], bool]:
        chunks: list[Chunk] = []
        parts: list[list[pa.Array]] = []
        rows = 0
        for chunk in self.source:
            if rows >= min(HEAD_ROWS, HEAD_CELLS // len(self.names)) or len(chunks) == HEAD_CHUNKS:
                self.source = chain([chunk], self.source)
                return chunks, _join(parts), False
            chunks.append(chunk)
            parts.append(self.labels(chunk, range(len(self.names))))
            rows += len(parts[-1][0])
        return chunks, _join(parts) if parts else [text_array([]) for _ in self.names], True

    @property
    def head(self) -> list[pa.Array]:
        """Every column of the first rows, by which the table is matched."""
        return self._start[1]

    @property
    def is_all_head(self) -> bool:
        return self._start[2]

    @property
    def head_chunks(self) -> list[Chunk]:
        return self._start[0]

    def rest(self) -> Iterator[Chunk]:
        """The chunks after the head. They can be gone through once."""
        _ = self._start
        return self.source

    def chunks(self) -> Iterator[Chunk]:
        return chain(self.head_chunks, self.rest())

    def observe(self, look: Callable[[Chunk], None]) -> None:
        """Show it each chunk that has been read, and each of the others when its turn comes."""

        def shown(chunk: Chunk) -> Chunk:
            look(chunk)
            return chunk

        for chunk in self.head_chunks if "_start" in vars(self) else ():
            look(chunk)
        self.source = map(shown, self.source)

    def labels(self, chunk: Chunk, columns: Sequence[int]) -> list[pa.Array]:
        arrays = chunk.parse(columns)
        for array in arrays:
            values = array.dictionary if pa.types.is_dictionary(array.type) else array
            if values.nbytes > self.limits.cell_bytes and _longest(values) > self.limits.cell_bytes:
                raise self.limits.passed("cell_bytes", "bytes in a cell")
        return arrays


def stand_in_name(index: int) -> str:
    return f"column_{index + 1}"


def leftover(texts: Iterable[str], kind: str, limits: Limits) -> Table:
    """What a document holds besides its tables. It is searched for our labels, and may be given another shape."""
    chunks = (_Lines(text) for text in _gathered(texts))
    return Table(kind, [""], False, chunks, limits, member=OTHER_TEXT, is_leftover=True)


def _gathered(texts: Iterable[str]) -> Iterator[str]:
    some: list[str] = []
    size = 0
    for text in texts:
        some.append(text)
        if (size := size + len(text)) > _LEFTOVER_CHUNK:
            yield "\n".join(some)
            some, size = [], 0
    yield "\n".join(some)


class _Lines(Chunk):
    def __init__(self, text: str) -> None:
        self._text = text

    def parse(self, columns: Sequence[int]) -> list[pa.Array]:
        return [labels_from_cells(self._text.split("\n"))]

    def cells(self) -> list[Any]:
        return self.parse([0])

    def text(self, columns: Sequence[int]) -> bytes:
        return self._text.encode(errors="replace")


@dataclass(frozen=True)
class Unreadable:
    member: str | None
    reason: str


def in_threads(function: Callable[[A], B], items: Iterable[A]) -> Iterator[B]:
    """`map` on every core, in order, with only a few items in memory."""
    threads = min(usable_cores(), _MOST_THREADS)
    pending: deque[Future[B]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > threads + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def _longest(values: pa.Array) -> int:
    return int(pc.max(pc.binary_length(values)).as_py() or 0)


def _join(parts: list[list[pa.Array]]) -> list[pa.Array]:
    if len(parts) == 1:
        return parts[0]
    return [pa.concat_arrays([array.dictionary_encode() for array in column]) for column in zip(*parts, strict=True)]

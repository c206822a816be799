"""A table of any format, read once, as columns of labels."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice
from typing import Any, TypeVar

import pyarrow as pa
import pyarrow.compute as pc

from auditor.tables.cells import labels_from_array, labels_from_cells, text_array
from auditor.tables.limits import Limits, usable_cores

HEAD_ROWS = 100_000
HEAD_CELLS = 5_000_000
HEAD_CHUNKS = 16
ROWS_PER_CHUNK = 50_000
_MOST_THREADS = 8

A = TypeVar("A")
B = TypeVar("B")


class Chunk(ABC):
    """Some consecutive rows. Nothing is parsed until it is asked for."""

    @abstractmethod
    def parse(self, columns: Sequence[int]) -> list[pa.Array]:
        """Labels, as string or dictionary arrays without nulls."""

    @abstractmethod
    def cells(self) -> list[Any]:
        """Every column in its own type, as an Arrow array or a list."""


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


def cell_chunks(rows: Iterable[Sequence[Any]], width: int) -> Iterator[Chunk]:
    rows = iter(rows)
    while some := list(islice(rows, ROWS_PER_CHUNK)):
        yield CellChunk(some, width)


@dataclass
class Remarks:
    """What reading had to assume or leave out. A `doubt` bars the verdicts that call a table clean."""

    notes: dict[str, None] = field(default_factory=dict)
    doubt: str | None = None

    def note(self, text: str) -> None:
        self.notes[text] = None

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

    def rest(self) -> Iterator[Chunk]:
        """The chunks after the head. They can be gone through once."""
        _ = self._start
        return self.source

    def chunks(self) -> Iterator[Chunk]:
        return chain(self._start[0], self.rest())

    def labels(self, chunk: Chunk, columns: Sequence[int]) -> list[pa.Array]:
        arrays = chunk.parse(columns)
        for array in arrays:
            values = array.dictionary if pa.types.is_dictionary(array.type) else array
            if values.nbytes > self.limits.cell_bytes and _longest(values) > self.limits.cell_bytes:
                raise self.limits.passed("cell_bytes", "bytes in a cell")
        return arrays


def stand_in_name(index: int) -> str:
    return f"column_{index + 1}"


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

"""pandas DataFrames as tables, and marked tables as DataFrames."""

import hashlib
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from auditor.files import private_file
from auditor.tables.cells import cell_like, labels_from_array, labels_from_cells
from auditor.tables.limits import Limits, TableError
from auditor.tables.origin import TableSource
from auditor.tables.read.source import Source, own_file, reading
from auditor.tables.table import ROWS_PER_CHUNK, Chunk, Table
from auditor.tables.write.change import Change, Copy
from auditor.tables.write.placing import Placing, warnings_if_unmoved
from auditor.watermark.reference import Ints

NAME = "(a DataFrame)"


class _FrameChunk(Chunk):
    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame

    def parse(self, columns: Sequence[int]) -> list[pa.Array]:
        return [_labels(self._frame.iloc[:, i]) for i in columns]

    def cells(self) -> list[Any]:
        return [column.tolist() for _, column in self._frame.items()]


class FrameSource:
    """A DataFrame's bytes, for hashes and exhibits, are those of `to_csv(index=False, lineterminator="\\n")`."""

    name, limits = NAME, Limits()

    def __init__(self, frame: pd.DataFrame) -> None:
        as_table(frame)
        self.frame = frame

    @contextmanager
    def table(self) -> Iterator[Table]:
        try:
            yield as_table(self.frame)
        except TableError as error:
            raise TableError(f"{self.name}: {error}") from None

    def sha256(self) -> str:
        return hashlib.sha256(self._csv()).hexdigest()

    def has_changed(self) -> bool:
        return False

    def sheets(self) -> dict[str, TableSource]:
        return {}

    @contextmanager
    def as_file(self) -> Iterator[Source]:
        """In a file with no name, which nothing outlives."""
        with private_file() as (stream, path):
            stream.write(self._csv())
            stream.flush()
            with Source(path, self.limits, follow=True) as file:
                yield file

    def _csv(self) -> bytes:
        return self.frame.to_csv(index=False, lineterminator="\n").encode(errors="backslashreplace")


class FrameDestination:
    """`copy` is set once the copy is recorded."""

    name = NAME
    copy: pd.DataFrame

    def __init__(self, original: pd.DataFrame) -> None:
        self._original = original
        self.warnings: list[str] = []

    def check(self, source: TableSource) -> None:
        """A new DataFrame overwrites nothing."""

    @contextmanager
    def draft(self, table: Table, changes: Iterable[Change], columns: Sequence[int] | None) -> Iterator[TableSource]:
        changes = list(changes)
        draft, self.warnings = changed(self._original, changes), warnings_if_unmoved(table, changes)
        draft = in_order(draft, table, changes, columns)
        if changes[0].order and _shows_order(self._original.index) and any(self._original.index.names):
            self.warnings.append("the index would show the old order, and is left out; to deliver it, make it a column")
        draft = draft if columns is None else draft.iloc[:, list(columns)]
        yield FrameSource(draft)
        self.copy = draft


def as_table(frame: pd.DataFrame) -> Table:
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"expected a pandas DataFrame, not {type(frame).__name__}")
    if not len(frame.columns):
        raise TableError("the table has no columns")
    starts = range(0, len(frame), ROWS_PER_CHUNK)
    chunks = (_FrameChunk(frame.iloc[start : start + ROWS_PER_CHUNK]) for start in starts)
    return Table("dataframe", [str(name) for name in frame.columns], True, chunks, Limits())


def read_frame(path: Path, member: str | None = None) -> pd.DataFrame:
    """One of the vendor's own files, with every cell as text."""
    with own_file(path, Limits()) as source, source.table(member) as table, reading():
        every = range(len(table.names))
        parts = [[array.cast(pa.string()) for array in table.labels(c, every)] for c in table.chunks()]
        if not parts:
            raise TableError("the table has no rows")
        columns = [pa.chunked_array(column) for column in zip(*parts, strict=True)]
        frame: pd.DataFrame = pa.Table.from_arrays(columns, list(table.names)).to_pandas()
        return frame


def changed(frame: pd.DataFrame, changes: Iterable[Change]) -> pd.DataFrame:
    """A new frame, with the index and the types of the old one."""
    changes = list(changes)
    frame = _with_added(frame, changes)
    result, kept, first = frame.copy(), [], 0
    edits: dict[int, tuple[list[Ints], list[str]]] = {}
    for change in changes:
        for column, (rows, labels) in change.labels.items():
            places, new = edits.setdefault(column, ([], []))
            places.append(rows + first)
            new.extend(labels)
        kept.append(change.kept)
        first += len(change.kept)
    for column, (places, new) in edits.items():
        result.isetitem(column, _relabelled(frame.iloc[:, column], np.concatenate(places), new).array)
    return result.iloc[np.flatnonzero(np.concatenate(kept))]


def _with_added(frame: pd.DataFrame, changes: Sequence[Change]) -> pd.DataFrame:
    """Its rows are numbered anew, since an index would show which were added."""
    if all(change.added is None for change in changes):
        return frame
    if frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index):
        raise TableError("a decoy has no value for the DataFrame's index; make it a column, with reset_index()")
    is_new = np.concatenate([np.zeros(len(c.kept), dtype=bool) if c.added is None else c.added for c in changes])
    result = frame.iloc[(np.cumsum(~is_new) - 1).clip(0)].reset_index(drop=True)
    for i in range(len(frame.columns)):
        parts = [c.chunk.parse([i])[0].filter(pa.array(c.added)) for c in changes if c.added is not None]
        labels = pa.concat_arrays(parts).to_pylist()
        result.isetitem(i, _relabelled(result.iloc[:, i], np.flatnonzero(is_new), labels).array)
    return result


def in_order(
    frame: pd.DataFrame, table: Table, changes: Sequence[Change], columns: Sequence[int] | None = None
) -> pd.DataFrame:
    """`frame` holds the kept rows. If they are shuffled, an index that would show their old order is left out."""
    if not changes[0].order:
        return frame
    copy = Copy(table, tuple(range(len(table.names)) if columns is None else columns), Path(tempfile.gettempdir()))
    order = Placing(copy, changes).row_order(lambda _: None)
    ordered = frame.iloc[np.searchsorted(np.sort(order), order)]
    return ordered.reset_index(drop=True) if _shows_order(frame.index) else ordered


def _shows_order(index: "pd.Index[Any]") -> bool:
    """Whole numbers without a name are the places that the rows once had."""
    is_numbering = index.name is None and pd.api.types.is_integer_dtype(index)
    return is_numbering or index.is_monotonic_increasing or index.is_monotonic_decreasing


def _labels(column: "pd.Series[Any]") -> pa.Array:
    try:
        array = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, UnicodeError):  # such as numbers and text in one column
        return labels_from_cells(column.astype(object).where(column.notna(), None).tolist())
    return labels_from_array(array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array)


def _relabelled(column: "pd.Series[Any]", rows: Ints, labels: Sequence[str]) -> "pd.Series[Any]":
    examples = column.drop_duplicates()
    known = dict(zip(_labels(examples).to_pylist(), examples.tolist(), strict=True))
    like = next(iter(examples.dropna().tolist()), "text")
    cells = [known[label] if label in known else cell_like(label, like) for label in labels]
    if isinstance(column.dtype, pd.CategoricalDtype):
        fresh = dict.fromkeys(c for c in cells if pd.notna(c) and c not in column.cat.categories)
        column = column.cat.add_categories(list(fresh))
    result = column.astype(object)
    result.iloc[rows] = np.array(cells, dtype=object)
    try:
        typed = result.astype(column.dtype)
    except (TypeError, ValueError):
        return result
    # A float holds a moved number as nearly as it holds any.
    is_float = pd.api.types.is_float_dtype(column.dtype) and all(isinstance(cell, int | float) for cell in cells)
    return typed if is_float or _labels(typed.iloc[rows]).to_pylist() == list(labels) else result

"""A copy's rows as Arrow columns, for the formats that have types."""

import tempfile
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from auditor.tables.cells import label_of
from auditor.tables.limits import TableError
from auditor.tables.read.formats.delimited import TextLayout
from auditor.tables.write.change import Copy
from auditor.tables.write.inference import TypeFinder, converted, without_blanks
from auditor.tables.write.merging import Written
from auditor.tables.write.placing import Placing
from auditor.tables.write.values import edited_columns

Batches = Iterator[list[pa.Array]]
Holds = Callable[[pa.DataType], bool]


def typed_batches(copy: Copy, placing: Placing, holds: Holds = lambda kind: True) -> tuple[list[pa.DataType], Batches]:
    """The columns' types, and the rows. Text stays as it is written if the format `holds` no such type."""
    head = copy.table.head_chunks
    if isinstance(copy.table.layout, TextLayout):
        batches = _from_text(copy, placed_batches(copy, placing), holds)
    elif head and not any(isinstance(column, list) for column in head[0].cells()):
        batches = placed_batches(copy, placing)
    else:  # Loose cells show their type only when all of them have been seen.
        batches = iter([list(map(_typed, placing.all_cells(_listed)))])
    first = next(batches, None)
    if first is None:
        return [pa.string()] * len(copy.columns), batches
    return [column.type for column in first], chain([first], batches)


def placed_batches(copy: Copy, placing: Placing) -> Batches:
    placed = placing.placed(lambda change: Written(edited_columns(copy, change), np.flatnonzero(change.kept)))
    return (columns for columns in placed if len(columns[0]))


def refuse_repeated_names(copy: Copy, kind: str, fold: Callable[[str], str] = str) -> None:
    folded = list(map(fold, copy.names))
    if repeated := [name for name, key in zip(copy.names, folded, strict=True) if folded.count(key) > 1]:
        raise TableError(f"{kind} cannot hold two columns called {repeated[0]!r}; rename one, or write .csv")


def _from_text(copy: Copy, batches: Batches, holds: Holds) -> Batches:
    """The last row can still rule out a type, so the rows wait in a file that has no name."""
    declared = copy.table.layout.types
    finders = [TypeFinder(declared[i] if declared else None) for i in copy.columns]
    schema = pa.schema((str(i), pa.string()) for i in copy.columns)
    with tempfile.TemporaryFile(dir=copy.folder if copy.folder.is_dir() else None) as spool:
        with pa.ipc.new_stream(spool, schema) as writer:
            for columns in batches:
                for finder, column in zip(finders, columns, strict=True):
                    finder.see(column)
                writer.write_batch(pa.record_batch(columns, schema=schema))
        spool.seek(0)
        for batch in pa.ipc.open_stream(spool):
            pairs = zip(batch.columns, (finder.type for finder in finders), strict=True)
            yield [converted(cells, kind) if holds(kind) else without_blanks(cells) for cells, kind in pairs]


def _listed(column: Any) -> list[Any]:
    return column if isinstance(column, list) else column.to_pylist()


def _typed(cells: list[Any]) -> pa.Array:
    if all(isinstance(cell, str | None) for cell in cells):
        return pa.array(cells, pa.string())
    whole = all(type(c) is not float or label_of(c).lstrip("-").isdigit() for c in cells)
    try:
        return pa.array([None if c == "" else int(c) if whole and type(c) is float else c for c in cells])
    except (pa.ArrowException, OverflowError):
        return pa.array([None if cell is None else label_of(cell) for cell in cells], pa.string())

"""A chunk's typed cells with the edits made. A new cell is copied from a row that has its label."""

from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from auditor.tables.cells import as_ints, cell_like, label_of, labels_from_array, labels_from_cells, take, text_array
from auditor.tables.limits import TableError
from auditor.tables.write.change import Change, Coded, Copy
from auditor.watermark.reference import Ints

_VIEWS = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}


def taken(array: pa.Array, rows: Ints) -> pa.Array:
    try:
        return take(array, rows)
    except pa.ArrowNotImplementedError:  # Arrow takes no rows from string views, at any depth
        if array.type in _VIEWS:
            return take(array.cast(_VIEWS[array.type]), rows).cast(array.type)
        runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1)
        return pa.concat_arrays([array[:0], *(array[run[0] : run[-1] + 1] for run in runs if len(run))])


def edited_columns(copy: Copy, change: Change) -> list[Any]:
    """The kept rows of the kept columns, as Arrow arrays or lists."""
    cells, edits = copy.once(change.chunk, "cells", change.chunk.cells), copy.edits(change)
    kept, columns = np.flatnonzero(change.kept), []
    for i in copy.columns:
        column, order = cells[i], kept
        if i in edits:
            column, order = _edited(copy, change, i, column)
            order = order[kept]
        elif len(kept) == len(change.kept):
            columns.append(column)
            continue
        columns.append([column[row] for row in order.tolist()] if isinstance(column, list) else taken(column, order))
    return columns


def _edited(copy: Copy, change: Change, i: int, column: Any) -> tuple[Any, Ints]:
    """The column with any new cells at its end, and the place in it of each row's cell."""
    rows, labels = change.labels[i][0], text_array(change.labels[i][1])
    examples, order = copy.once(change.chunk, ("examples", i), lambda: _examples(column)), np.arange(len(column))
    longer, order[rows] = _with_labels(column, labels, examples, copy.table.names[i])
    return longer, order


def with_labels(column: Any, labels: pa.Array, name: str) -> tuple[Any, Ints]:
    """The column with a cell for each of these labels, and where those cells are."""
    return _with_labels(column, labels, _examples(column), name, has_nulls=getattr(column, "null_count", 1) > 0)


def _with_labels(
    column: Any, labels: pa.Array, examples: tuple[pa.Array, Ints], name: str, *, has_nulls: bool = True
) -> tuple[Any, Ints]:
    known, first_rows = examples
    absent = pc.unique(labels.filter(pc.invert(pc.is_in(labels, known))))
    absent = absent.sort() if isinstance(column, pa.DictionaryArray) else absent
    places = np.concatenate([first_rows, len(column) + np.arange(len(absent))])
    if isinstance(column, list):
        like = next((cell for cell in column if label_of(cell)), None)
        column = [*column, *(cell_like(label, like) for label in absent.to_pylist())]
    elif len(absent):
        column = pa.concat_arrays([column, _converted(absent, column.type, name, has_nulls)])
    return column, places[as_ints(pc.index_in(labels, pa.concat_arrays([known, absent])))]


def _examples(column: Any) -> tuple[pa.Array, Ints]:
    """The column's labels, and the first row of each."""
    coded = Coded.of(labels_from_cells(column) if isinstance(column, list) else labels_from_array(column))
    codes, rows = np.unique(coded.codes, return_index=True)
    return take(coded.distinct, codes), rows


def _converted(labels: pa.Array, kind: pa.DataType, name: str, has_nulls: bool) -> pa.Array:
    """A column of text that has no nulls may be barred from having any."""
    plain = kind.value_type if pa.types.is_dictionary(kind) else kind
    try:
        if not has_nulls and plain in (pa.string(), pa.large_string(), pa.string_view()):
            added = labels.cast(plain)
        elif labels.to_pylist() == [""]:  # any type can hold that
            added = pa.nulls(1, plain)
        else:
            added = pc.if_else(pc.equal(labels, ""), None, labels).cast(plain)
        return added if plain == kind else added.dictionary_encode().cast(kind)
    except pa.ArrowException:
        raise TableError(f"a label of the reference does not fit the type of {name}, {plain}") from None


def as_text(column: Any) -> pa.Array:
    """Labels, but for decimals, whose label may have an exponent that the vendor never wrote."""
    if isinstance(column, list):
        return labels_from_cells(column)
    if pa.types.is_decimal(column.type):
        return text_array(["" if cell is None else f"{cell:f}" for cell in column.to_pylist()])
    return column if column.type == pa.string() and not column.null_count else labels_from_array(column)


def as_cells(column: Any) -> list[Any]:
    """Python's values, where it has any that are equal to the column's."""
    if isinstance(column, list):
        return column
    if pa.types.is_float32(column.type):
        column = column.cast(pa.string()).cast(pa.float64())  # 0.1, and not 0.10000000149
    try:
        return list(map(_plain, column.to_pylist()))
    except (OverflowError, ValueError):  # a date past the year 9999
        return list(labels_from_array(column).to_pylist())


def _plain(cell: Any) -> Any:
    if isinstance(cell, Decimal):
        return float(cell) if Decimal(f"{float(cell):.15g}") == cell else f"{cell:f}"
    if hasattr(cell, "to_pydatetime") and not cell.nanosecond:
        return cell.to_pydatetime()
    return cell

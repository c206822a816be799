"""Reading a table that is for sale into its stock."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
import pyarrow as pa

from auditor.tables.cells import text_array
from auditor.tables.limits import TableError
from auditor.tables.matching import Matching
from auditor.tables.matching.forms import name_key
from auditor.tables.matching.profile import split_dictionary
from auditor.tables.source import reading
from auditor.tables.table import Table, in_threads
from auditor.tables.values import content_terms, id_digests, label_values
from auditor.watermark.guard import Guard
from auditor.watermark.keyed import Numbers
from auditor.watermark.plan import Plan
from auditor.watermark.reference import Codes, Reference
from auditor.watermark.stock import Column, Stock, identities_of, joined, narrow_codes, narrow_values


def read_stock(table: Table, matching: Matching, reference: Reference, plan: Plan, guard: Guard) -> Stock:
    """Only the data set's own columns are kept. A constant of the reference, like a snapshot date, is not."""
    sources = _sources(table, matching, reference, plan)
    labels = {column: reference.labels[column] for column in sources if column in reference.labels}
    varied = [column for column in sources if column not in labels or len(labels[column]) > 1]
    if plan.id is not None and plan.id not in sources:
        raise TableError(f"it lacks the id column {plan.id!r}")
    known = {column: label_values(text_array(names)) for column, names in labels.items()}

    def read(arrays: Sequence[pa.Array]) -> list[Column]:
        contents, cells = np.zeros(len(arrays[0]), dtype=np.uint64), []
        for column, array in zip(sources, arrays, strict=True):
            dictionary, positions = split_dictionary(array)
            if column in labels:
                codes = matching.encode(column, dictionary)
                values = _as_the_reference_spells(dictionary, codes, known[column])
                cells.append(narrow_codes(codes, labels[column]).take(positions))
            else:
                values = label_values(dictionary)
                cells.append(narrow_values(values.take(positions)))
            if column == plan.id:
                contents = id_digests(dictionary).take(positions)
            elif plan.id is None and column in varied:
                contents += content_terms(column, values).take(positions)
        return [contents, *cells]

    indices = list(sources.values())
    growing = [_Growing() for _ in range(len(sources) + 1)]
    with reading():
        rest = in_threads(lambda chunk: read(table.labels(chunk, indices)), table.rest())
        for parts in chain([read([table.head[i] for i in indices])], rest):
            for column, part in zip(growing, parts, strict=True):
                column.add(part)
    if table.remarks.doubt:
        raise TableError(table.remarks.doubt)
    contents, *cells = (column.cells for column in growing)
    if plan.id is not None:
        _check_ids(plan.id, contents)
    return Stock(identities_of(contents), dict(zip(sources, cells, strict=True)), labels, guard.rules(plan.guarded))


def _check_ids(column: str, digests: Numbers) -> None:
    """Rows are numbered from 1, without the header."""
    blank = np.flatnonzero(digests == id_digests(text_array([""]))[0])
    if len(blank):
        raise TableError(f"the id column {column!r} is blank in {len(blank):,} row(s), first in row {blank[0] + 1:,}")
    repeats = np.flatnonzero(identities_of(digests) != digests)
    if len(repeats):
        first = np.argmax(digests == digests[repeats[0]])
        raise TableError(
            f"the id column {column!r} repeats an earlier id in {len(repeats):,} row(s): "
            f"row {repeats[0] + 1:,} has that of row {first + 1:,}"
        )


class _Growing:
    """A column in one buffer. Joining parts at the end would hold a large stock twice."""

    def __init__(self) -> None:
        self._data, self._type = bytearray(), np.dtype(np.int8)

    @property
    def cells(self) -> Column:
        return np.frombuffer(self._data, self._type)

    def add(self, part: Column) -> None:
        if self._data and part.dtype != self._type:
            if part.dtype == np.uint64:
                self._data = bytearray(joined([self.cells, part[:0]]).data)
            else:
                part = joined([self.cells[:0], part])
        self._type = part.dtype
        self._data += part.data


def _sources(table: Table, matching: Matching, reference: Reference, plan: Plan) -> dict[str, int]:
    """The table's place for each column that is kept, in the reference's order."""
    sources = {
        c: i for c, i in matching.sources.items() if len(reference.labels[c]) > 1 or c in (*plan.columns, plan.id)
    }
    free = {i: name for i, name in enumerate(table.names) if i not in matching.sources.values()}
    for fold in (str, name_key):
        places = {fold(name): i for i, name in reversed(free.items()) if i not in sources.values()}
        for column in reference.header:
            if column not in reference.labels and column not in sources and fold(column) in places:
                sources[column] = places.pop(fold(column))
    return {column: sources[column] for column in reference.header if column in sources}


def _as_the_reference_spells(dictionary: pa.Array, codes: Codes, known: Numbers) -> Numbers:
    values: Numbers = known[codes]
    return values if codes.min(initial=0) >= 0 else np.where(codes >= 0, values, label_values(dictionary))

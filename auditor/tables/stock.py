"""Reading a table that is for sale into its stock."""

from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np
import pyarrow as pa

from auditor.tables.cells import text_array
from auditor.tables.limits import TableError
from auditor.tables.match import Matching
from auditor.tables.match.forms import name_key
from auditor.tables.match.profile import split_dictionary, split_repeats
from auditor.tables.numbers import plain_numbers
from auditor.tables.outlines import holds_text, stock_outlines
from auditor.tables.read.source import reading
from auditor.tables.table import Chunk, Table, in_threads
from auditor.tables.values import content_terms, id_digests, label_values
from auditor.watermark.guard import Guard
from auditor.watermark.keyed import Numbers
from auditor.watermark.plan import Plan
from auditor.watermark.reference import Codes, Reference
from auditor.watermark.stock import Column, Stock, identities_of, joined, narrow_codes, narrow_values


class StockReader:
    """Only the data set's own columns are kept. A constant of the reference, like a snapshot date, is not.

    `read` may run in any thread, and `add` must get its results in the table's order.
    """

    def __init__(self, table: Table, matching: Matching, reference: Reference, plan: Plan, guard: Guard) -> None:
        self._matching, self._ids, self._rules = matching, plan.ids, guard.rules(plan.guarded)
        self._sources = sources_of(table, matching, reference, plan)
        for column in (column for column in plan.ids if column not in self._sources):
            raise TableError(f"it lacks the id column {column!r}")
        self._labels = {column: reference.labels[column] for column in self._sources if column in reference.labels}
        self._known = {column: label_values(text_array(names)) for column, names in self._labels.items()}
        self._outlined = [c for c, i in self._sources.items() if c not in self._labels and holds_text(table.head[i])]
        self._growing = [_Growing() for _ in range(1 + len(self._sources) + len(self._outlined))]
        self.indices = list(self._sources.values())

    def read(self, arrays: Mapping[int, pa.Array]) -> list[Column]:
        contents, cells = np.zeros(len(arrays[self.indices[0]]), dtype=np.uint64), []
        outlines = []
        for column, index in self._sources.items():
            labels = self._labels.get(column)
            dictionary, places = (split_dictionary if labels else split_repeats)(arrays[index])
            positions = places.astype(np.intp)  # which each `take` would do again
            if labels:
                codes = self._matching.encode(column, dictionary)
                values = _as_the_reference_spells(dictionary, codes, self._known[column])
                cells.append(narrow_codes(codes, labels).take(positions))
            else:
                values = label_values(plain_numbers(dictionary))
                cells.append(narrow_values(values.take(positions)))
                if column in self._outlined:
                    outlines.append(stock_outlines(dictionary, values).take(positions))
            if self._ids == (column,):
                contents = id_digests(dictionary).take(positions)
            elif column in self._ids:
                contents += content_terms(column, id_digests(dictionary)).take(positions)
            elif not self._ids and (not labels or len(labels) > 1):
                contents += content_terms(column, values).take(positions)
        return [contents, *cells, *outlines]

    def add(self, parts: Sequence[Column]) -> None:
        for column, part in zip(self._growing, parts, strict=True):
            column.add(part)

    def finish(self) -> Stock:
        contents = self._growing.pop(0).cells
        if self._ids:
            _check_ids(self._ids, contents)
        columns = {name: column.cells for name, column in zip(self._sources, self._growing, strict=False)}
        outlines = {name: each.cells for name, each in zip(self._outlined, self._growing[len(columns) :], strict=True)}
        return Stock(identities_of(contents), columns, self._labels, self._rules, outlines)

    def read_through(self, table: Table) -> Stock:
        def of_chunk(chunk: Chunk) -> list[Column]:
            return self.read(dict(zip(self.indices, table.labels(chunk, self.indices), strict=True)))

        with reading():
            for parts in chain([self.read(dict(enumerate(table.head)))], in_threads(of_chunk, table.rest())):
                self.add(parts)
        if table.remarks.doubt:
            raise TableError(table.remarks.doubt)
        return self.finish()


def _check_ids(columns: Sequence[str], digests: Numbers) -> None:
    """Rows are numbered from 1, without the header. One part of an id of several columns may be blank."""
    column = ", ".join(columns)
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


def sources_of(table: Table, matching: Matching, reference: Reference, plan: Plan) -> dict[str, int]:
    """The table's place for each column that is kept, in the reference's order."""
    sources = {
        c: i for c, i in matching.sources.items() if len(reference.labels[c]) > 1 or c in (*plan.columns, *plan.ids)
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

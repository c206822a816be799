"""Marking one table for one key, chunk by chunk. No vault is involved."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from decimal import Decimal
from itertools import compress

import numpy as np
import pyarrow as pa

from auditor.engine.edits import EditList
from auditor.tables.cells import take
from auditor.tables.extract import place_of
from auditor.tables.limits import TableError
from auditor.tables.matching import Matcher, Matching
from auditor.tables.matching.record import ColumnEncoder, Origin
from auditor.tables.numbers import Mover, refuse_ambiguous
from auditor.tables.source import reading
from auditor.tables.stock import StockReader, sources_of
from auditor.tables.survey import Target
from auditor.tables.table import Chunk, Table, in_threads
from auditor.tables.write import Change
from auditor.watermark.cost import Cost
from auditor.watermark.guard import Guard
from auditor.watermark.insertion import Inserter
from auditor.watermark.marks import MARKS
from auditor.watermark.picks import Picks
from auditor.watermark.reference import Ints, Rows
from auditor.watermark.selection import EVERYTHING, Selection
from auditor.watermark.stock import Stock

_NOT_ITS_STOCK = "it changed while it was being read"


class Marker:
    def __init__(self, target: Target) -> None:
        self._target = target
        self._matcher, self._guard = Matcher(target.reference), Guard(target.reference)
        self._parsed: dict[tuple[object, ...], tuple[Chunk, dict[int, pa.Array], Rows]] = {}
        self._last: tuple[Stock, tuple[bytes, float], Selection, Inserter, Picks] | None = None

    def match(self, table: Table, p_w: float) -> Matching:
        """Only spelling is trusted here: an edit made on a guess would spoil the buyer's data."""
        model = self._target.model
        with reading():
            matching = self._matcher.match(table.names, table.has_header, table.head, recover=False)
        if not len(table.head[0]):
            raise TableError("the table has no rows")
        found = set(matching.sources) - set(matching.guessed) if matching else set()
        found |= set(model.plan.moved) & set(self.places(table, matching) if matching else ())
        carriers = [part for mark in MARKS for part in mark.carriers(model, p_w)]
        if not matching or not any(found.issuperset(part) for part in carriers):
            missing = ", ".join(column for column in (*model.plan.columns, *model.plan.moved) if column not in found)
            raise TableError(f"it does not fit the data set: these columns, or their labels, are missing: {missing}")
        return replace(matching, encoders={c: encoder for c, encoder in matching.encoders.items() if c in found})

    def places(self, table: Table, matching: Matching) -> dict[str, int]:
        """The table's place for each of its stock's columns."""
        return sources_of(table, matching, self._target.reference, self._target.model.plan)

    def stock_reader(self, table: Table, matching: Matching) -> StockReader:
        return StockReader(table, matching, self._target.reference, self._target.model.plan, self._guard)

    def stock(self, table: Table, matching: Matching) -> Stock:
        return self.stock_reader(table, matching).read_through(table)

    def stock_of(self, table: Table, p_w: float | None = None) -> Stock:
        return self.stock(table, self.match(table, self._target.model.plan.p_w if p_w is None else p_w))

    def own_stock(self, table: Table) -> Stock:
        """Of the table that the reference was read from, whose columns need no matching."""
        encoders = {
            column: ColumnEncoder(Origin(column, table.names.index(column), "name"), labels, {}, recoded=False)
            for column, labels in self._target.reference.labels.items()
        }
        return self.stock(table, Matching(encoders, (), (), None))

    def codes_of_copy(self, stock: Stock, key: tuple[bytes, float], selection: Selection) -> Rows:
        inserter, picks = self._picked(stock, key, selection)
        return inserter.copy(stock, selection, picks)

    def _picked(
        self, stock: Stock, key: tuple[bytes, float], selection: Selection, random: np.random.Generator | None = None
    ) -> tuple[Inserter, Picks]:
        """The last copy's are kept, as its self-test asks for them again."""
        last = self._last
        if random or not (last and last[0] is stock and last[1] == key and last[2] is selection):
            inserter = Inserter(self._target.model, self._guard, *key)
            last = stock, key, selection, inserter, inserter.picks(stock, selection, random)
            self._last = None if random else last
        return last[3:]

    def changes(
        self,
        table: Table,
        matching: Matching,
        key: tuple[bytes, float],
        cost: Cost,
        stock: Stock,
        selection: Selection = EVERYTHING,
        advance: Callable[[int], None] = lambda rows: None,
        random: np.random.Generator | None = None,
        listed: EditList | None = None,
    ) -> Iterator[Change]:
        """`stock` is this table's. `cost` and `listed` are filled in on the way.

        Picks are the key's, unless `random` draws them. Such a copy is beyond the row test.
        """
        model = self._target.model
        (inserter, picks), dealt = self._picked(stock, key, selection, random), selection.rows
        consulted = {column for mark in MARKS for column in mark.consulted(model, self._guard)}
        sources = {c: i for c, i in matching.sources.items() if c in consulted}
        numbers = {c: i for c, i in self.places(table, matching).items() if c in model.plan.moved}
        movers = {
            t.column: Mover(table.head[numbers[t.column]], Decimal(t.unit))
            for t in model.plan.tolerances
            if t.column in numbers
        }
        for column, i in numbers.items():
            refuse_ambiguous(column, table.head[i])
        editor = inserter.editor(stock, selection)

        # The identifier is read only to be listed beside each edit.
        identifier = [place_of(table.names, model.plan.id)] if listed and model.plan.id else []
        wanted = list(dict.fromkeys([*sources.values(), *numbers.values(), *identifier]))

        def code(chunk: Chunk) -> tuple[Chunk, dict[int, pa.Array], Rows]:
            arrays = dict(zip(wanted, table.labels(chunk, wanted), strict=True))
            return chunk, arrays, {column: matching.encode(column, arrays[i]) for column, i in sources.items()}

        def coded(chunk: Chunk) -> tuple[Chunk, dict[int, pa.Array], Rows]:
            """A small table is parsed once for all its buyers."""
            if not table.is_all_head:
                return code(chunk)
            if (known := (chunk, *wanted)) not in self._parsed:
                self._parsed[known] = code(chunk)
            return self._parsed[known]

        batches, first = in_threads(coded, table.chunks()), 0
        while True:
            with reading():
                batch = next(batches, None)
            if batch is None:
                break
            chunk, arrays, rows = batch
            span = slice(first, first := first + len(arrays[wanted[0]]))
            if first > len(picks):
                raise TableError(_NOT_ITS_STOCK)
            kept = np.ones(first - span.start, dtype=bool) if dealt is None else dealt[span].copy()
            places = np.flatnonzero(kept)
            rows = rows if dealt is None else {column: codes[places] for column, codes in rows.items()}
            edit = editor(rows, picks[span][places], places + span.start)
            edit = replace(
                edit,
                cells={c: cells for c, cells in edit.cells.items() if selection.shows(c)},
                moves={c: moves for c, moves in edit.moves.items() if selection.shows(c)},
            )
            cost.add(rows, edit, model.plan.columns)
            kept[places] = edit.kept
            labels = {}
            for column, (which, codes) in edit.cells.items():
                spellings = matching.encoders[column].spellings()
                labels[sources[column]] = places[which], [spellings[code] for code in codes.tolist()]
            for column, (which, units) in edit.moves.items():
                old = _texts(arrays[numbers[column]], places[which])
                labels[numbers[column]] = places[which], movers[column].moved(old, units.tolist())
            for i, (at, new) in labels.items() if listed else ():
                sent = at[kept[at]]
                old, *ids = (_texts(arrays[each], sent) for each in (i, *identifier))
                assert listed
                row_numbers = (sent + span.start + 1).tolist()
                listed.add(row_numbers, next(iter(ids), None), table.names[i], old, list(compress(new, kept[at])))
            advance(first)
            yield Change(chunk, kept, labels)
        if table.remarks.doubt:
            raise TableError(table.remarks.doubt)
        if first < len(picks):
            raise TableError(_NOT_ITS_STOCK)


def _texts(labels: pa.Array, rows: Ints) -> list[str]:
    """Listing a dictionary's entries one by one is many times slower."""
    texts: list[str] = take(labels, rows).cast(pa.string()).to_pylist()
    return texts

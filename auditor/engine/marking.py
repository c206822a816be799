"""Marking one table for one key, chunk by chunk. No vault is involved."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np
import pyarrow as pa

from auditor.engine.dataset import Dataset
from auditor.engine.edits import EditList, edit_lines
from auditor.engine.rule_check import RuleCheck
from auditor.tables.cells import Labels, joined_texts, take, text_array
from auditor.tables.extract import place_of
from auditor.tables.limits import TableError
from auditor.tables.match import Matcher, Matching
from auditor.tables.match.record import ColumnEncoder, Origin
from auditor.tables.numbers import Mover, refuse_ambiguous
from auditor.tables.read.source import reading
from auditor.tables.scan.target import Target
from auditor.tables.stock import StockReader, sources_of
from auditor.tables.table import Chunk, Table, in_threads
from auditor.tables.write.change import Change, Order
from auditor.watermark.cost import Cost
from auditor.watermark.edit import Edit
from auditor.watermark.guard import Guard
from auditor.watermark.insertion import Inserter
from auditor.watermark.marks import all_marks
from auditor.watermark.marks.order.numbers import order_numbers
from auditor.watermark.marks.rows.picks import Picks
from auditor.watermark.plan import Plan
from auditor.watermark.reference import Ints, Rows, take_rows
from auditor.watermark.rules.kinds import TableRule
from auditor.watermark.selection import EVERYTHING, Selection
from auditor.watermark.stock import Stock

_NOT_ITS_STOCK = "it changed while it was being read"

_Parsed = tuple[Chunk, dict[int, pa.Array], Rows]  # with some of its columns by their places, and their codes
_NewCells = dict[int, tuple[Ints, Sequence[str]]]  # for a column's place, some rows of a chunk and their new text


@dataclass(frozen=True)
class _Columns:
    """The table's places for what marking reads."""

    labels: dict[str, int]
    numbers: dict[str, int]
    ids: tuple[int, ...]  # read only to be listed beside each edit

    def places(self) -> list[int]:
        every = [*self.labels.values(), *self.numbers.values(), *self.ids]
        return list(dict.fromkeys(every)) or [0]  # rows must still be counted


@dataclass(frozen=True)
class _Batch:
    """A chunk, and which of its rows the buyer is dealt."""

    chunk: Chunk
    cells: dict[int, pa.Array]
    first: int  # the number of rows before it
    size: int
    dealt: Ints
    codes: Rows  # of the dealt rows

    @property
    def in_stock(self) -> Ints:
        return self.first + self.dealt

    def texts(self, place: int, rows: Ints) -> pa.Array:
        return take(self.cells[place], rows).cast(pa.string())


class Marker:
    def __init__(self, target: Dataset | Target) -> None:
        self._target = target
        self._matcher, self._guard = Matcher(target.reference), Guard(target.reference)
        self.broken = Counter[TableRule]()  # the rows of the last copy that break each waived rule
        self._parsed: dict[tuple[object, ...], _Parsed] = {}
        self._last: tuple[Stock, tuple[bytes, float], Selection, Inserter, Picks] | None = None

    def match(self, table: Table, p_w: float) -> Matching:
        """Only spelling is trusted here: an edit made on a guess would spoil the buyer's data."""
        model = self._target.model
        with reading():
            matching = self._matcher.match(table.names, table.has_header, table.head, recover=False)
        if not len(table.head[0]):
            raise TableError("the table has no rows")
        found = set(matching.sources) - set(matching.guessed) if matching else set()
        uncounted = (*model.plan.moved, *(model.plan.decoys.columns if model.plan.decoys else ()))
        found |= set(uncounted) & set(self.places(table, matching) if matching else ())
        carriers = [part for mark in all_marks() for part in mark.carriers(model, p_w)]
        if not matching or not any(found.issuperset(part) for part in carriers):
            missing = ", ".join(column for column in (*model.plan.columns, *uncounted) if column not in found)
            raise TableError(f"it does not fit the data set: these columns, or their labels, are missing: {missing}")
        return replace(matching, encoders={c: encoder for c, encoder in matching.encoders.items() if c in found})

    def places(self, table: Table, matching: Matching) -> dict[str, int]:
        """The table's place for each of its stock's columns."""
        return sources_of(table, matching, self._target.reference, self._target.model.plan)

    def sort_places(self, table: Table, matching: Matching) -> tuple[int, ...] | None:
        """Of the columns that a shuffled copy is sorted by. None if it is not shuffled."""
        if (sort := self._target.model.order) is None:
            return None
        places = {**self.places(table, matching), **matching.sources}
        return tuple(places[column] if column in places else place_of(table.names, column) for column in sort)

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
        inserter, picks = self._picked(stock, key, selection, random)
        editor, plan = inserter.editor(stock, selection), self._target.model.plan
        columns = self._columns(table, matching, with_identifier=listed is not None)
        movers, sort = _movers(table, plan, columns.numbers), self.sort_places(table, matching)
        check = RuleCheck(plan, stock.extract(None, selection.columns), matching, self.places(table, matching))
        recomputed = frozenset(place for column, place in columns.numbers.items() if column not in plan.moved)
        self.broken.clear()

        def edited(batch: _Batch) -> tuple[_Batch, Edit, Change, list[pa.Array], Counter[TableRule]]:
            edit = _shown(editor(batch.codes, picks[batch.in_stock], batch.in_stock), selection)
            kept = np.zeros(batch.size, dtype=bool)
            kept[batch.dealt] = edit.kept
            labels = _new_labels(batch, edit, matching) | _moved_numbers(batch, edit, columns.numbers, movers)
            identities = stock.identities[batch.first : batch.first + batch.size]
            order = None if sort is None else Order(order_numbers(key[0], identities), sort)
            change = Change(batch.chunk, kept, labels, order, recomputed=recomputed)
            lines = list(_listed(batch, change, table.names, columns.ids)) if listed else []
            return batch, edit, change, lines, check.broken(change, batch.first)

        batches = _batches(self._parse(table, matching, columns), len(picks), selection)
        for batch, edit, change, lines, broken in in_threads(edited, batches):
            self.broken += broken
            cost.add(batch.codes, edit, plan.columns)
            if listed:
                listed.add(lines)
            advance(batch.first + batch.size)
            yield change

    def _columns(self, table: Table, matching: Matching, *, with_identifier: bool) -> _Columns:
        model = self._target.model
        consulted = {column for mark in all_marks() for column in mark.columns(model, self._guard).consulted}
        return _Columns(
            {column: i for column, i in matching.sources.items() if column in consulted},
            {column: i for column, i in self.places(table, matching).items() if column in model.plan.units},
            tuple(place_of(table.names, column) for column in model.plan.ids if with_identifier),
        )

    def _parse(self, table: Table, matching: Matching, columns: _Columns) -> Iterator[_Parsed]:
        wanted = columns.places() or [0]  # some column must show how many rows a chunk has

        def parsed(chunk: Chunk) -> _Parsed:
            cells = dict(zip(wanted, table.labels(chunk, wanted), strict=True))
            return chunk, cells, {column: matching.encode(column, cells[i]) for column, i in columns.labels.items()}

        def remembered(chunk: Chunk) -> _Parsed:
            """A small table is parsed once for all its buyers."""
            if (known := (chunk, *wanted)) not in self._parsed:
                self._parsed[known] = parsed(chunk)
            return self._parsed[known]

        with reading():
            yield from in_threads(remembered if table.is_all_head else parsed, table.chunks())
        if table.remarks.doubt:
            raise TableError(table.remarks.doubt)


def _movers(table: Table, plan: Plan, numbers: Mapping[str, int]) -> dict[str, Mover]:
    for column, i in numbers.items():
        refuse_ambiguous(column, table.head[i])
    return {column: Mover(table.head[i], Decimal(plan.units[column])) for column, i in numbers.items()}


def _batches(chunks: Iterator[_Parsed], stock_rows: int, selection: Selection) -> Iterator[_Batch]:
    first = 0
    for chunk, cells, codes in chunks:
        size = len(next(iter(cells.values())))
        if first + size > stock_rows:
            raise TableError(_NOT_ITS_STOCK)
        dealt = np.arange(size)
        if selection.rows is not None:
            dealt = np.flatnonzero(selection.rows[first : first + size])
            codes = take_rows(codes, dealt)
        yield _Batch(chunk, cells, first, size, dealt, codes)
        first += size
    if first < stock_rows:
        raise TableError(_NOT_ITS_STOCK)


def _shown(edit: Edit, selection: Selection) -> Edit:
    """Without the columns that the buyer does not get."""
    return replace(
        edit,
        cells={column: cells for column, cells in edit.cells.items() if selection.shows(column)},
        moves={column: moves for column, moves in edit.moves.items() if selection.shows(column)},
    )


def _new_labels(batch: _Batch, edit: Edit, matching: Matching) -> _NewCells:
    new: _NewCells = {}
    for column, (which, codes) in edit.cells.items():
        spellings = text_array(matching.encoders[column].spellings())
        new[matching.sources[column]] = batch.dealt[which], Labels(take(spellings, codes.astype(np.int64)))
    return new


def _moved_numbers(batch: _Batch, edit: Edit, numbers: Mapping[str, int], movers: Mapping[str, Mover]) -> _NewCells:
    new: _NewCells = {}
    for column, (which, units) in edit.moves.items():
        place, rows = numbers[column], batch.dealt[which]
        new[place] = rows, movers[column].moved(Labels(batch.texts(place, rows)), units)
    return new


def _listed(batch: _Batch, change: Change, names: Sequence[str], id_places: Sequence[int]) -> Iterator[pa.Array]:
    for place, (rows, labels) in change.labels.items():
        sent = np.flatnonzero(change.kept[rows])
        parts = [part for i in id_places for part in (", ", batch.texts(i, rows[sent]))][1:]
        ids = joined_texts(*parts) if parts else None
        old, new = batch.texts(place, rows[sent]), take(text_array(labels), sent)
        yield edit_lines(batch.first + rows[sent] + 1, ids, names[place], old, new)

"""In a sorted table, an edited row goes where its new labels sort. The other rows keep their order."""

import hashlib
import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from auditor.tables.cells import text_array
from auditor.tables.table import Table
from auditor.tables.write.change import Change, Coded, Copy, as_ints
from auditor.tables.write.sorting import Keys, SortKey, is_serial, joined, sort_keys, steps_by_chance
from auditor.tables.write.values import edited_columns, taken
from auditor.watermark.reference import Flags, Ints

_SAMPLED_ROWS = 100  # of each chunk after the head
_RUNS = 0.2  # a column comes in runs if it has under this share of the steps that chance would give
_ADVICE = "protect the column with --keep, or sort the table by another"


@dataclass(frozen=True)
class Written:
    """A chunk's kept rows as a writer will put them out, and each one's row in the chunk.

    What stands between two rows, such as a footer, has a place halfway between theirs.
    """

    columns: list[pa.Array]
    places: NDArray[np.float64] | Ints


@dataclass(frozen=True)
class _Part:
    written: Written
    kept: Flags
    edits: dict[int, tuple[Ints, Sequence[str]]]
    labels: list[pa.Array]


class Placing:
    """Looks at the head's changes, and so must be the only one to go through `changes`."""

    def __init__(self, copy: Copy, changes: Iterable[Change]) -> None:
        self._copy, table, rest = copy, copy.table, iter(changes)
        first = list(islice(rest, len(table.head_chunks)))
        self.changes = chain(first, rest)
        self.drops_rows = not all(change.kept.all() for change in first)
        self.is_needed = False
        if not (edited := {column for change in first for column in copy.edits(change)}):
            return
        self._anchor = first[0].chunk
        self._keys, runs = copy.once(self._anchor, "order", lambda: _order(list(map(Coded.of, table.head))))
        suspects = edited & (runs | {key.column for key in self._keys})
        # A long table's head may lie within the first run of its first keys.
        self.is_needed = bool(suspects) and (
            not table.is_all_head or self._can_move(self._keys, runs, edited, table.head)
        )

    def placed(self, write: Callable[[Change], Written]) -> Iterator[list[pa.Array]]:
        """What `write` makes of each change, with the edited rows where they belong."""
        if not self.is_needed:
            yield from (write(change).columns for change in self.changes)
            return
        copy, every = self._copy, range(len(self._copy.table.names))

        def part(change: Change) -> _Part:
            labels = copy.once(change.chunk, "labels", lambda: change.chunk.parse(every))
            return _Part(write(change), change.kept, copy.edits(change), labels)

        with ExitStack() as stack:
            if copy.table.is_all_head:
                parts: Iterable[_Part] = list(map(part, self.changes))
                keys = self._keys
            else:
                parts = _Spool(stack, copy, map(part, self.changes))
                sample, edited = _sample(parts, len(copy.table.head_chunks))
                keys, runs = _order(list(map(Coded.of, sample)))
                keys = keys if self._can_move(keys, runs, edited, sample) else []
            yield from _merged(parts, keys) if keys else (part.written.columns for part in parts)

    def row_order(self, visit: Callable[[Change], object]) -> Ints:
        """For a writer that holds all rows: those of the table that are kept, in the copy's order."""
        first = 0

        def numbered(change: Change) -> Written:
            nonlocal first
            visit(change)
            kept = np.flatnonzero(change.kept)
            numbers = pa.Array.from_buffers(pa.int64(), len(kept), [None, pa.py_buffer(kept + first)])
            first += len(change.kept)
            return Written([numbers], kept)

        parts = [as_ints(numbers) for (numbers,) in self.placed(numbered) if len(numbers)]
        return np.concatenate([np.zeros(0, np.int64), *parts])

    def all_cells(self, convert: Callable[[Any], Iterable[Any]]) -> list[list[Any]]:
        """The copy's whole columns."""
        columns: list[list[Any]] = [[] for _ in self._copy.columns]

        def gather(change: Change) -> None:
            for cells, more in zip(columns, edited_columns(self._copy, change), strict=True):
                cells.extend(convert(more))

        order = self.row_order(gather)
        ranks = np.searchsorted(np.sort(order), order).tolist()
        return [[cells[rank] for rank in ranks] for cells in columns] if self.is_needed else columns

    def _can_move(self, keys: list[SortKey], runs: set[int], edited: set[int], labels: list[pa.Array]) -> bool:
        copy, names, sorted_by = self._copy, self._copy.table.names, {key.column for key in keys}
        for column in sorted(edited & runs - sorted_by):
            copy.warn(f"the rows come in runs of {names[column]}, so an edit can stand out by its place; {_ADVICE}")
        if not edited & sorted_by:
            return False
        serials = copy.once(self._anchor, "serials", lambda: [is_serial(Coded.of(array)) for array in labels])
        if counting := [i for i in copy.columns if serials[i]]:
            copy.warn(
                f"the table is sorted by {names[min(edited & sorted_by)]} and {names[counting[0]]} follows that "
                f"order, so an edit stands out wherever its row is put; {_ADVICE}"
            )
        return not counting


def warnings_if_unmoved(table: Table, changes: Iterable[Change]) -> list[str]:
    """For a copy whose rows must keep their order, as a DataFrame's do beside its index."""
    copy = Copy(table, tuple(range(len(table.names))), Path())
    if Placing(copy, changes).is_needed:
        copy.warn("the table is sorted by a column that is edited; sort the copy again, and drop its index")
    return list(copy.warnings)


class _Spool:
    """Parts in a file that has no name, so that nothing else can reach it and nothing is left of it."""

    def __init__(self, stack: ExitStack, copy: Copy, parts: Iterable[_Part]) -> None:
        self._file = stack.enter_context(tempfile.TemporaryFile(dir=copy.folder))  # noqa: SIM115
        self._count = 0
        for part in parts:
            pickle.dump(part, self._file, pickle.HIGHEST_PROTOCOL)
            self._count += 1

    def __iter__(self) -> Iterator[_Part]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self._count))


def _order(columns: list[Coded]) -> tuple[list[SortKey], set[int]]:
    """The keys, and the columns that come in runs, whether they are keys or not."""
    steps = [np.count_nonzero(column.codes[1:] != column.codes[:-1]) for column in columns]
    runs = {i for i, c in enumerate(columns) if steps[i] <= _RUNS * steps_by_chance(c, len(c.codes) - 1)}
    return sort_keys(columns), runs


def _sample(parts: Iterable[_Part], head: int) -> tuple[list[pa.Array], set[int]]:
    """Some rows of a sorted table are sorted as it is. Each label of an edited column is among them."""
    samples, edited = [], set[int]()
    seen: dict[int, set[str]] = {}
    for number, part in enumerate(parts):
        edited.update(part.edits)
        rows = set(range(0, len(part.kept), 1 if number < head else max(len(part.kept) // _SAMPLED_ROWS, 1)))
        for column in edited:
            firsts, known = Coded.of(part.labels[column]).first_rows(), seen.setdefault(column, set())
            rows.update(row for label, row in firsts.items() if label not in known)
            known.update(firsts)
        chosen = np.array(sorted(rows), dtype=np.int64)
        samples.append([taken(array, chosen).cast(pa.string()) for array in part.labels])
    return [pa.concat_arrays(column) for column in zip(*samples, strict=True)], edited


def _moving(part: _Part, keys: list[SortKey]) -> Flags:
    moving = np.zeros(len(part.kept), dtype=bool)
    for key in keys:
        if key.column in part.edits:
            moving[part.edits[key.column][0]] = True
    return moving & part.kept


def _new_keys(part: _Part, keys: list[SortKey], rows: Ints) -> Keys:
    columns = []
    for key in keys:
        old = taken(part.labels[key.column], rows).cast(pa.string()).to_pylist()
        places, labels = part.edits.get(key.column, (rows[:0], ()))
        new = dict(zip(places.tolist(), labels, strict=True))
        columns.append(Coded.of(text_array(list(map(new.get, rows.tolist(), old)))))
    return joined(keys, columns)


def _targets(parts: Iterable[_Part], keys: list[SortKey], wanted: Keys) -> Ints:
    """For each of the sorted keys `wanted`, the row before which it goes: anywhere among its equals."""
    below, through = np.zeros((2, len(wanted) + 1), dtype=np.int64)
    for part in parts:
        if len(part.kept):
            present = joined(keys, [Coded.of(part.labels[key.column]) for key in keys])
            np.add.at(below, np.searchsorted(wanted, present, "right"), 1)
            np.add.at(through, np.searchsorted(wanted, present, "left"), 1)
    # The seed is of the edits, so the same copy comes out the same, and a buyer cannot work it out.
    random = np.random.default_rng(int.from_bytes(hashlib.sha256(wanted.tobytes() + below.tobytes()).digest()))
    return random.integers(np.cumsum(below)[:-1], np.cumsum(through)[:-1], endpoint=True)


def _merged(parts: Iterable[_Part], keys: list[SortKey]) -> Iterator[list[pa.Array]]:
    gathered, new_keys, total = [], [], 0
    for part in parts:
        total += len(part.kept)
        if len(rows := np.flatnonzero(_moving(part, keys))):
            gathered.append([taken(c, np.searchsorted(part.written.places, rows)) for c in part.written.columns])
            new_keys.append(_new_keys(part, keys, rows))
    if not gathered:
        yield from (part.written.columns for part in parts)
        return
    movers = [pa.concat_arrays(column) for column in zip(*gathered, strict=True)]
    wanted = np.concatenate(new_keys)
    del gathered, new_keys
    order = np.argsort(wanted, kind="stable")
    targets = _targets(parts, keys, wanted[order])
    order, targets = order[np.argsort(targets, kind="stable")], np.sort(targets)
    first = done = 0
    for part in parts:
        end, places = first + len(part.kept), part.written.places
        until = len(targets) if end == total else int(np.searchsorted(targets, end))
        staying = np.flatnonzero(~np.isin(places, np.flatnonzero(_moving(part, keys))))
        sources = np.concatenate([staying, len(places) + np.arange(until - done)])
        chosen = sources[
            np.argsort(np.concatenate([places[staying], targets[done:until] - first - 0.75]), kind="stable")
        ]
        yield [
            taken(pa.concat_arrays([own, taken(moved, order[done:until])]), chosen)
            for own, moved in zip(part.written.columns, movers, strict=True)
        ]
        first, done = end, until

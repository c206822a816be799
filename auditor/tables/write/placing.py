"""In a sorted table, an edited row goes where its new labels sort. The other rows keep their order.

In a shuffled copy, every row goes where its number sorts.
"""

import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from auditor.tables.cells import as_ints, int_array
from auditor.tables.table import Table
from auditor.tables.write.change import Change, Coded, Copy
from auditor.tables.write.merging import Part, Written, keys_of, merged
from auditor.tables.write.shuffling import Numbered, shuffled
from auditor.tables.write.sorting import SortKey, is_in_order, sort_keys, steps_by_chance
from auditor.tables.write.values import edited_columns, taken
from auditor.watermark.reference import Ints

_SAMPLED_ROWS = 100  # of each chunk after the head
_RUNS = 0.2  # a column comes in runs if it has under this share of the steps that chance would give
_ADVICE = "protect the column with --keep, or sort the table by another"


class Placing:
    """Looks at the head's changes, and so must be the only one to go through `changes`."""

    def __init__(self, copy: Copy, changes: Iterable[Change]) -> None:
        self._copy, table, rest = copy, copy.table, iter(changes)
        first = list(islice(rest, len(table.head_chunks)))
        self.changes = chain(first, rest)
        self.drops_rows = not all(change.kept.all() for change in first)
        self.is_needed = self.is_shuffled = any(change.order for change in first)
        if self.is_shuffled or not (edited := {column for change in first for column in copy.edits(change)}):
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
        is_small = copy.table.is_all_head
        if self.is_shuffled:
            yield from shuffled(copy, (Numbered.of(copy, change, write(change)) for change in self.changes))
            return

        def part(change: Change) -> Part:
            labels = copy.once(change.chunk, "labels", lambda: change.chunk.parse(every))
            known = copy.once(change.chunk, "keys", lambda: keys_of(labels, self._keys)) if is_small else None
            return Part(write(change), change.kept, copy.edits(change), labels, known)

        with ExitStack() as stack:
            if is_small:
                parts: Iterable[Part] = list(map(part, self.changes))
                keys = self._keys
            else:
                parts = _Spool(stack, copy, map(part, self.changes))
                sample, edited = _sample(parts, len(copy.table.head_chunks))
                keys, runs = _order(list(map(Coded.of, sample)))
                keys = keys if self._can_move(keys, runs, edited, sample) else []
            yield from merged(parts, keys) if keys else (part.written.columns for part in parts)

    def row_order(self, visit: Callable[[Change], object]) -> Ints:
        """For a writer that holds all rows: those of the table that are kept, in the copy's order."""
        first = 0

        def numbered(change: Change) -> Written:
            nonlocal first
            visit(change)
            kept = np.flatnonzero(change.kept)
            numbers = int_array(kept + first)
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
        first = next(place for place, key in enumerate(keys) if key.column in edited)
        later = [key.column for key in keys[first:] if key.column not in edited]
        ordered = copy.once(self._anchor, "in order", lambda: [is_in_order(Coded.of(array)) for array in labels])
        if counting := [column for column in later if ordered[column] and column in copy.columns]:
            copy.warn(
                f"the table is sorted by {names[keys[first].column]} and {names[counting[0]]} follows that "
                f"order, so an edit stands out wherever its row is put; {_ADVICE}"
            )
        return not counting


def seeming_order(table: Table) -> tuple[str, ...]:
    """The columns that the first rows are sorted by or, failing those, that they come in runs of."""
    columns = [Coded.of(array) for array in table.head]
    keys, runs = _order(columns)
    varied = sorted((i for i in runs if len(columns[i].distinct) > 1), key=lambda i: len(columns[i].distinct))
    return tuple(table.names[i] for i in [key.column for key in keys] or varied)


def warnings_if_unmoved(table: Table, changes: Iterable[Change]) -> list[str]:
    """For a copy whose rows must keep their order, as a DataFrame's do beside its index."""
    copy = Copy(table, tuple(range(len(table.names))), Path())
    if (placing := Placing(copy, changes)).is_needed and not placing.is_shuffled:
        copy.warn("the table is sorted by a column that is edited; sort the copy again, and drop its index")
    return list(copy.warnings)


class _Spool:
    """Parts in a file that has no name, so that nothing else can reach it and nothing is left of it."""

    def __init__(self, stack: ExitStack, copy: Copy, parts: Iterable[Part]) -> None:
        self._file = stack.enter_context(tempfile.TemporaryFile(dir=copy.folder))  # noqa: SIM115
        self._count = 0
        for part in parts:
            pickle.dump(part, self._file, pickle.HIGHEST_PROTOCOL)
            self._count += 1

    def __iter__(self) -> Iterator[Part]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self._count))


def _order(columns: list[Coded]) -> tuple[list[SortKey], set[int]]:
    """The keys, and the columns that come in runs, whether they are keys or not."""
    steps = [np.count_nonzero(column.codes[1:] != column.codes[:-1]) for column in columns]
    runs = {i for i, c in enumerate(columns) if steps[i] <= _RUNS * steps_by_chance(c, len(c.codes) - 1)}
    return sort_keys(columns), runs


def _sample(parts: Iterable[Part], head: int) -> tuple[list[pa.Array], set[int]]:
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

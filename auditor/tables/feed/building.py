"""Making a feed from a copy's changes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import gettempdir
from typing import Any

import numpy as np
import pyarrow as pa

from auditor.tables.cells import Labels, as_ints, int_array, joined_texts, take, text_array, with_cells
from auditor.tables.databases.snapshot import as_csv, kept
from auditor.tables.feed.cells import SEPARATOR, check, digests, kind_of, plain, plain_id
from auditor.tables.feed.contents import About, Decoy, arrays_of
from auditor.tables.feed.feed import Feed
from auditor.tables.match.profile import split_dictionary
from auditor.tables.origin import TableSource
from auditor.tables.read.source import reading
from auditor.tables.table import Table
from auditor.tables.write.change import Change, Copy
from auditor.tables.write.inference import without_blanks
from auditor.tables.write.merging import Written
from auditor.tables.write.placing import Placing
from auditor.watermark.reference import Flags, Ints

NAME = "(a feed)"
_UNEDITED = -1


class FeedDestination:
    """Its copy is the CSV of the whole table as the feed marks it. Columns are given by their places in the table."""

    name = NAME

    def __init__(self, source: TableSource, ids: Sequence[int], where: Sequence[int], wanted: Flags | None) -> None:
        self._source, self._ids, self._where, self._wanted = source, ids, where, wanted
        self.warnings: list[str] = []

    def check(self, source: TableSource) -> None:
        """A feed overwrites nothing."""

    @contextmanager
    def draft(self, table: Table, changes: Iterable[Change], columns: Sequence[int] | None) -> Iterator[TableSource]:
        copy = Copy(table, tuple(columns or range(len(table.names))), Path(gettempdir()))
        with self._source.table() as again, reading():
            rows = _KnownRows(again, self._ids, self._where, self._wanted)
        self._builder = builder = _Builder(copy, rows, self._ids)
        blocks = builder.blocks(changes)
        with kept(NAME, None, copy.names, [None] * len(copy.columns), blocks, table.limits) as snapshot:
            self.warnings[:] = copy.warnings
            yield snapshot

    def feed(self, delivery: str) -> Feed:
        """Of the last draft."""
        return self._builder.feed(delivery)


class _KnownRows:
    """The keys of the rows that are sold. Rows that a feed cannot tell apart share the first one's."""

    def __init__(self, table: Table, ids: Sequence[int], where: Sequence[int], wanted: Flags | None) -> None:
        key_parts, check_parts, start = [], [], 0
        self.where_cells: dict[int, set[str]] = {i: set() for i in where}
        for chunk in table.chunks():
            labels = table.labels(chunk, range(len(table.names)))
            whole, size = _joined(labels, plain), len(labels[0])
            key_parts.append(digests(_joined([labels[i] for i in ids], plain_id) if ids else whole))
            check_parts.append(np.fromiter(map(check, whole if ids else ()), np.uint16))
            for i, cells in self.where_cells.items():
                assert wanted is not None
                cells.update(_joined([take(labels[i], np.flatnonzero(wanted[start : start + size]))], plain))
            start += size
        sold = np.arange(start) if wanted is None else np.flatnonzero(wanted)
        self.keys, firsts, places = np.unique(np.concatenate(key_parts)[sold], return_index=True, return_inverse=True)
        self.firsts, self.repeats = sold[firsts], len(sold) - len(firsts)
        self.places = np.full(start, -1, np.int32)  # each row's among the keys
        self.places[sold] = places
        self.checks = np.concatenate(check_parts)[self.firsts] if ids else np.zeros(0)


class _Builder:
    """Its arrays are by key, with one more element at the end for the rows that are not sold."""

    def __init__(self, copy: Copy, rows: _KnownRows, ids: Sequence[int]) -> None:
        self._copy, self._rows, self._ids, self._seen = copy, rows, ids, 0
        self._size = len(rows.keys) + 1
        self._kept, self._numbers = np.zeros(self._size, dtype=bool), np.zeros(self._size, np.uint64)
        self._edits: dict[int, Ints] = {}  # for each edited column, each key's new label
        self._labels: dict[str, int] = {}
        self._entries: list[tuple[Ints, Any]] = []  # keys, with the checks of their cells
        self._decoys: list[Decoy] = []
        self._ranks = np.zeros(0, np.uint32)
        self._places: dict[int, Ints] = {}  # by the identity of each change that waits to be written

    def blocks(self, changes: Iterable[Change]) -> Iterator[bytes]:
        placing, rank = Placing(self._copy, map(self._taken_in, changes)), 0
        ranks = np.zeros(self._size, np.uint32)
        decoy_ranks: dict[int, int] = {}
        for numbers, *columns in placing.placed(self._written):
            places, own = as_ints(numbers) if len(numbers) else np.zeros(0, np.int64), rank + np.arange(len(numbers))
            is_decoy, rank = places >= self._size, rank + len(numbers)
            ranks[places[~is_decoy]] = own[~is_decoy]
            decoy_ranks |= zip((places[is_decoy] - self._size).tolist(), own[is_decoy].tolist(), strict=True)
            yield as_csv(columns) if len(numbers) else b""
        self._decoys = [Decoy(d.beside, d.is_after, decoy_ranks[i], d.labels) for i, d in enumerate(self._decoys)]
        if placing.is_shuffled:
            self._ranks = ranks[:-1]
        elif placing.is_needed:
            self._copy.warn("the table is sorted by a column that is edited; send the pages in another order")
        if self._rows.repeats:
            self._copy.warn(
                f"{self._rows.repeats:,} row(s) repeat an earlier one, and are sent as it is, which the list of "
                "changes does not show; a data set with --id tells them apart"
            )

    def _taken_in(self, change: Change) -> Change:
        """Notes what happens to the first row of each key, and makes the others follow it."""
        size, rows = len(change.kept), self._rows
        own = np.arange(size) if change.added is None else np.flatnonzero(~change.added)
        places, is_first = np.full(size, -1), np.zeros(size, dtype=bool)
        places[own] = rows.places[self._seen : self._seen + len(own)]
        is_first[own] = rows.firsts[places[own]] == self._seen + np.arange(len(own))
        self._seen += len(own)
        self._kept[places[is_first]] = change.kept[is_first]
        is_entry = is_first & ~change.kept
        for i, (edited, labels) in self._copy.edits(change).items():
            codes = np.array([self._labels.setdefault(label, len(self._labels)) for label in labels])
            counts = is_first[edited] & change.kept[edited]
            if i not in self._edits:
                self._edits[i] = np.full(self._size, _UNEDITED, np.int32)
            self._edits[i][places[edited[counts]]] = codes[counts]
            is_entry[edited[counts]] = True
        self._entries.append((places[is_entry], self._checks(change, np.flatnonzero(is_entry))))
        if rows.repeats:
            change = self._following(change, places, is_first)
        if change.added is not None:
            self._note_decoys(change, places)
        self._places[id(change)] = places
        return change

    def _checks(self, change: Change, rows: Ints) -> Any:
        labels = change.chunk.parse(range(len(self._copy.table.names))) if self._ids else []
        checks = [list(map(check, _joined([take(column, rows)], plain))) for column in labels]
        return np.array(checks, np.uint16).reshape(len(labels), len(rows)).T

    def _following(self, change: Change, places: Ints, is_first: Flags) -> Change:
        texts, labels, order = text_array(list(self._labels)), {}, change.order
        for i, codes in self._edits.items():
            edited = np.flatnonzero(codes[places] != _UNEDITED)
            labels[i] = edited, Labels(take(texts, codes[places[edited]]))
        if order:
            self._numbers[places[is_first]] = order.numbers[is_first]
            order = replace(order, numbers=np.where(places < 0, order.numbers, self._numbers[places]))
        return replace(change, kept=np.where(places < 0, change.kept, self._kept[places]), labels=labels, order=order)

    def _note_decoys(self, change: Change, places: Ints) -> None:
        """Each goes with the chunk's next row that is sold, or else its last, and is numbered after the keys."""
        assert change.added is not None
        sold, labels = np.flatnonzero(places >= 0), change.chunk.parse(range(len(self._copy.table.names)))
        for row in np.flatnonzero(change.added).tolist():
            beside = places[sold[min(int(sold.searchsorted(row)), len(sold) - 1)]] if len(sold) else len(self._decoys)
            places[row] = self._size + len(self._decoys)
            cells = tuple(column[row].as_py() for column in labels)
            self._decoys.append(Decoy(int(beside) % len(self._rows.keys), row > sold.max(initial=-1).item(), 0, cells))

    def _written(self, change: Change) -> Written:
        rows, columns = np.flatnonzero(change.kept), []
        for i, labels in zip(self._copy.columns, change.chunk.parse(self._copy.columns), strict=True):
            edited, new = change.labels.get(i, (rows[:0], ()))
            texts = take(with_cells(labels.cast(pa.string()), edited, text_array(new)), rows)
            columns.append(without_blanks(texts))
        return Written([int_array(self._places.pop(id(change))[rows]), *columns], rows)

    def feed(self, delivery: str) -> Feed:
        copy, rows = self._copy, self._rows
        entries, checks = (np.concatenate(parts) for parts in zip(*self._entries, strict=True))
        order, columns = np.argsort(entries), np.array(list(self._edits), np.int64)
        codes = np.array([own[entries[order]] for own in self._edits.values()]).reshape(len(columns), len(order)).T
        is_edit, labels = codes != _UNEDITED, [label.encode() for label in self._labels]
        kinds, has_nulls = _kinds(copy.table)
        about = About(
            delivery=delivery,
            names=tuple(copy.table.names),
            kinds=kinds,
            has_nulls=has_nulls,
            ids=tuple(self._ids),
            shown=copy.columns if copy.is_narrowed else None,
            where=tuple((i, tuple(sorted(cells))) for i, cells in rows.where_cells.items()),
            decoys=tuple(self._decoys),
        )
        arrays = arrays_of(
            keys=rows.keys,
            row_checks=rows.checks,
            ranks=self._ranks,
            entries=entries[order],
            cell_checks=checks[order],
            edit_bounds=np.append(0, np.cumsum(is_edit.sum(axis=1))),
            edit_columns=columns[is_edit.nonzero()[1]],
            edit_labels=codes[is_edit],
            label_bounds=np.cumsum([0, *map(len, labels)]),
            label_bytes=np.frombuffer(b"".join(labels), np.uint8),
        )
        return Feed(about, arrays)


def _joined(columns: Sequence[pa.Array], spell: Callable[[str], str]) -> list[str]:
    parts: list[pa.Array | str] = []
    for column in columns:
        dictionary, codes = split_dictionary(column)
        used, places = np.arange(len(dictionary)), codes.astype(np.int64)
        if len(places) < len(dictionary):
            used, places = np.unique(places, return_inverse=True)
        parts += [take(text_array(list(map(spell, take(dictionary, used).to_pylist()))), places), SEPARATOR]
    return list(joined_texts(*parts[:-1]).to_pylist())


def _kinds(table: Table) -> tuple[tuple[str, ...], tuple[bool, ...]]:
    """From the first chunk: each column's Python type, and whether it has a blank that is no text."""
    declared, kinds, has_nulls = getattr(table.layout, "types", ()), [], []
    for i, column in enumerate(table.head_chunks[0].cells()):
        cells = column if isinstance(column, list) else column.to_pylist()
        first = next((cell for cell in cells if plain(cell)), "")
        if declared and declared[i] is not None and first:
            with suppress(pa.ArrowException):
                first = text_array([first]).cast(declared[i])[0].as_py()
        kinds.append(kind_of(first))
        has_nulls.append(any(not isinstance(cell, str) and not plain(cell) for cell in cells))
    return tuple(kinds), tuple(has_nulls)

"""How one buyer's copy differs from the table, as rows for COPY."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from auditor.tables.cells import int_array, joined_texts, take, text_array
from auditor.tables.databases.snapshot import as_csv
from auditor.tables.write.change import Change, Copy
from auditor.tables.write.placing import Placing
from auditor.tables.write.values import edited_columns
from auditor.watermark.reference import Flags, Ints


@dataclass(frozen=True, eq=False)
class ViewTerms:
    """Columns are given by their places in the table."""

    ids: Sequence[int]
    where: Sequence[int]  # the columns that choose the extract's rows
    wanted: Flags | None  # the rows that they choose
    keep: Sequence[int]
    is_dealt: bool  # the buyer gets only some of those


class Differences:
    def __init__(self, copy: Copy, changes: Iterable[Change], terms: ViewTerms) -> None:
        self.copy, self.terms = copy, terms
        self.edits: list[bytes] = []  # the id; the edited columns, of which a withheld row has none; the new cells
        self.edit_count = 0
        self.edited_columns: set[int] = set()
        self.where_cells: dict[int, set[str | None]] = {i: set() for i in terms.where}
        self.hides_rows = terms.is_dealt
        self._ids: list[tuple[list[pa.Array], Ints]] = []  # of the kept rows, with their numbers in the changes
        self._added: list[tuple[list[pa.Array], Ints]] = []
        self._seen = self.table_rows = 0
        placing = Placing(copy, changes)
        order = placing.row_order(self._see)
        self._ranks = np.zeros(self._seen, np.int64)
        self._ranks[order] = np.arange(len(order))
        self.adds_rows = bool(self._added)
        self.is_ordered = placing.is_needed or self.adds_rows
        self.listed_count = len(order) if self.is_ordered or terms.is_dealt else 0

    def listed(self) -> Iterator[bytes]:
        """Each kept row's id and rank, if the view needs them."""
        return self._ranked(self._ids if self.listed_count else [])

    def added(self) -> Iterator[bytes]:
        """Each added row's cells and rank."""
        return self._ranked(self._added)

    def _ranked(self, parts: Iterable[tuple[list[pa.Array], Ints]]) -> Iterator[bytes]:
        return (as_csv([*cells, int_array(self._ranks[rows]).cast(pa.string())]) for cells, rows in parts if len(rows))

    def _see(self, change: Change) -> None:
        copy, terms, size = self.copy, self.terms, len(change.kept)
        cells = copy.once(change.chunk, "cells", change.chunk.cells)
        is_own = np.ones(size, dtype=bool) if change.added is None else ~change.added
        is_wanted = is_own.copy()
        if terms.wanted is not None:
            is_wanted[is_own] = terms.wanted[self.table_rows :][: is_own.sum()]
        for i, seen in self.where_cells.items():
            seen.update(pc.unique(take(cells[i], np.flatnonzero(is_wanted))).to_pylist())
        kept, added = np.flatnonzero(change.kept & is_own), np.flatnonzero(~is_own)
        self._ids.append(([take(cells[i], kept) for i in terms.ids], self._seen + kept))
        if len(added):
            self._added.append(([take(cells[i], added) for i in copy.columns], self._seen + added))
        is_withheld = is_wanted & ~change.kept & (not terms.is_dealt)
        self.hides_rows |= bool(is_withheld.any())
        self._note_edits(change, [cells[i] for i in terms.ids], is_withheld)
        self._seen, self.table_rows = self._seen + size, self.table_rows + int(is_own.sum())

    def _note_edits(self, change: Change, ids: Sequence[pa.Array], is_withheld: Flags) -> None:
        is_edited = {i: np.zeros(len(change.kept), dtype=bool) for i in self.copy.edits(change)}
        for i, flags in is_edited.items():
            flags[change.labels[i][0]] = True
            flags &= change.kept
        rows = np.flatnonzero(np.any([is_withheld, *is_edited.values()], axis=0))
        if not len(rows):
            return
        among_kept, places, new = np.cumsum(change.kept)[rows] - 1, take(text_array([""]), rows * 0), []
        for i, column in zip(self.copy.columns, edited_columns(self.copy, change), strict=True):
            if i in is_edited and (flags := is_edited[i][rows]).any():
                self.edited_columns.add(i)
                places = joined_texts(places, take(text_array(["", f"{i},"]), flags.astype(np.int64)))
                new.append(column.take(pa.array(among_kept, mask=~flags)))
            else:
                new.append(pa.nulls(len(rows), pa.string()))
        places = joined_texts("{", pc.ascii_rtrim(places, ","), "}")
        self.edits.append(as_csv([*(take(column, rows) for column in ids), places, *new]))
        self.edit_count += len(rows)

"""Marking one page at a time, with no vault and no key."""

import os
import threading
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np

from auditor.errors import AuditorError
from auditor.tables.feed import contents
from auditor.tables.feed.cells import (
    SEPARATOR,
    all_plain,
    check,
    digests,
    is_comparable,
    kind_of,
    plain,
    plain_id,
    typed,
)
from auditor.tables.feed.contents import About, Arrays, Decoy
from auditor.tables.feed.pages import ABSENT, FramePage, Marking, RecordPage

if TYPE_CHECKING:
    import pandas as pd

Columns = Mapping[int, Sequence[Any]]  # a page's cells, by their columns' places in the table
_LAST = 2**32


class Feed:
    """One delivery of a whole table. Nothing in it changes but its counts, so threads and processes can share it."""

    def __init__(self, about: About, arrays: Arrays) -> None:
        self._about, self._arrays = about, arrays
        self._places = {name: i for i, name in enumerate(about.names)}
        self._decoys: dict[int, list[Decoy]] = {}
        for decoy in about.decoys:
            self._decoys.setdefault(decoy.beside, []).append(decoy)
        # Each thread has its own, since a lock that is held while the server forks is never released.
        self._counts: dict[int, tuple[int, int]] = {}

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        return cls(*contents.read(Path(path)))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """The file is replaced in one step, and only its owner can read it. Whoever has it can remove the mark."""
        contents.write(Path(path), self._about, self._arrays, overwrite=overwrite)

    @property
    def delivery(self) -> str:
        return self._about.delivery

    @property
    def edited_columns(self) -> list[str]:
        return [self._about.names[i] for i in np.unique(self._arrays.edit_columns)]

    @property
    def seen(self) -> int:
        """The rows that this process has been given."""
        return sum(seen for seen, _ in self._counts.copy().values())

    @property
    def unknown(self) -> int:
        """Those of them that were new or had changed, and so went out unmarked."""
        return sum(unknown for _, unknown in self._counts.copy().values())

    @overload
    def mark(self, page: "pd.DataFrame") -> "pd.DataFrame": ...
    @overload
    def mark(self, page: Iterable[Mapping[Any, Any]]) -> list[dict[Any, Any]]: ...
    def mark(self, page: Any) -> Any:
        """A new page. The one that is given stays as it was."""
        rows = FramePage(page) if hasattr(page, "iloc") else RecordPage(page)
        places = {name: self._places.get(str(name).strip()) for name in rows.names}
        columns = {i: cells for i, cells in zip(places.values(), rows.columns, strict=True) if i is not None}
        shown = self._about.shown
        names = {name: i for name, i in places.items() if shown is None or i in shown}
        return rows.marked(names, self._marking(columns, rows.size) if rows.size else Marking([], {}))

    def _marking(self, columns: Columns, size: int) -> Marking:
        arrays = self._arrays
        at, is_known, is_same = self._look_up(columns, size)
        edits: dict[int, dict[int | None, Any]] = {}
        is_sent, has_all = np.ones(size, dtype=bool), len(columns) == len(self._about.names)
        if len(arrays.entries):
            entries = arrays.entries.searchsorted(at.astype(arrays.entries.dtype))
            for row in (is_known & (arrays.entries.take(entries, mode="clip") == at)).nonzero()[0].tolist():
                entry = int(entries[row])
                if not (has_all and is_same[row]) and self._has_changed(columns, row, entry):
                    is_same[row] = False
                elif labels := self._labels(entry):
                    edits[row] = {i: self._cell(columns, i, text, row) for i, text in labels.items() if i in columns}
                else:
                    is_sent[row] = False
        if self._about.where:
            for row in range(size):
                is_sent[row] &= self._is_in_extract(columns, row, bool(is_known[row]))
        seen, unknown = self._counts.get(thread := threading.get_ident(), (0, 0))
        self._counts[thread] = seen + size, unknown + int(np.count_nonzero(is_sent & ~is_same))
        marking = Marking(is_sent.nonzero()[0].tolist(), edits)
        ranks = np.where(is_known, arrays.ranks[at].astype(np.int64), _LAST).tolist() if len(arrays.ranks) else None
        if self._decoys and size > 1:  # a row that was asked for by its id comes alone
            self._add_decoys(marking, columns, np.where(is_known, at, -1).tolist(), ranks)
        if ranks:
            marking.rows.sort(key=ranks.__getitem__)
            marking.is_reordered = True
        return marking

    def _look_up(self, columns: Columns, size: int) -> tuple[Any, Any, Any]:
        """Each row's place among the keys, whether it is there, and whether it is still as it was."""
        about, arrays, every = self._about, self._arrays, range(len(self._about.names))
        if missing := [about.names[i] for i in about.ids or every if i not in columns]:
            why = "by which the feed knows a row" if about.ids else "and without --id the feed needs every column"
            raise AuditorError(f"the page lacks {', '.join(missing)}, {why}")
        has_all = len(columns) == len(every)
        whole = list(map(SEPARATOR.join, zip(*(all_plain(columns[i]) for i in every), strict=True))) if has_all else []
        ids = map(SEPARATOR.join, zip(*(map(plain_id, columns[i]) for i in about.ids), strict=True))
        keys = digests(ids if about.ids else whole)
        at = np.minimum(arrays.keys.searchsorted(keys), len(arrays.keys) - 1)
        is_known = arrays.keys[at] == keys
        if about.ids and has_all:
            return at, is_known, is_known & (arrays.row_checks[at] == np.fromiter(map(check, whole), np.uint16, size))
        return at, is_known, is_known.copy()

    def _has_changed(self, columns: Columns, row: int, entry: int) -> bool:
        width = len(self._about.names)
        checks = self._arrays.cell_checks[entry * width : (entry + 1) * width].tolist()
        cells = [column[row] for column in columns.values()] if checks else []
        return any(
            check(text) != checks[i] and cell is not ABSENT and is_comparable(cell)
            for i, cell, text in zip(columns, cells, all_plain(cells), strict=False)
        )

    def _labels(self, entry: int) -> dict[int, str]:
        arrays, labels = self._arrays, {}
        for edit in range(arrays.edit_bounds.item(entry), arrays.edit_bounds.item(entry + 1)):
            label = arrays.edit_labels.item(edit)
            text = arrays.label_bytes[arrays.label_bounds.item(label) : arrays.label_bounds.item(label + 1)]
            labels[arrays.edit_columns.item(edit)] = text.tobytes().decode()
        return labels

    def _cell(self, columns: Columns, i: int, label: str, row: int) -> Any:
        """In the type of the cell that it replaces, or of the others in its column."""
        like = columns[i][row]
        if like != "" if isinstance(like, str) else plain(like):
            kind = kind_of(like)
        else:
            others = (cell for cell in columns[i] if cell is not ABSENT and plain(cell))
            kind = next(map(kind_of, others), self._about.kinds[i])
        if label:
            return typed(label, kind)
        return "" if kind == "str" and not self._about.has_nulls[i] else None

    def _is_in_extract(self, columns: Columns, row: int, is_known: bool) -> bool:
        return all(plain(columns[i][row]) in labels if i in columns else is_known for i, labels in self._about.where)

    def _add_decoys(self, marking: Marking, columns: Columns, places: list[int], ranks: list[int] | None) -> None:
        for place, row in {place: row for row, place in enumerate(places) if place in self._decoys}.items():
            for decoy in self._decoys[place]:
                new = len(places) + len(marking.added)
                marking.added[new] = row
                marking.edits[new] = {None: None, **{i: self._cell(columns, i, decoy.labels[i], row) for i in columns}}
                later = (n for n, other in enumerate(marking.rows) if row + decoy.is_after <= other < len(places))
                marking.rows.insert(next(later, len(marking.rows)), new)
                if ranks:
                    ranks.append(decoy.rank)

"""Searching all of a table that no matching accounts for: columns, cells, rows, names, and what its reader skipped."""

import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from auditor.tables.cells import as_lines, take, text_array
from auditor.tables.match import Matching
from auditor.tables.scan.leftovers.lexicon import Lexicon, Signs
from auditor.tables.table import Chunk, Table
from auditor.watermark.reference import UNKNOWN, Flags, Rows

_NAMED = 4


@dataclass(frozen=True, eq=False)
class Sought:
    """One data set. `matching` is None if the table was not read as it."""

    lexicon: Lexicon
    planned: Collection[str]
    matching: Matching | None = None


class Sweep:
    def __init__(self, table: Table, sought: Sequence[Sought]) -> None:
        self._table, self._sought, self._lock = table, sought, threading.Lock()
        self._matchings = [one.matching for one in sought if one.matching]
        self.signs = [Signs() for _ in sought]
        encoders = [encoder for matching in self._matchings for encoder in matching.encoders.values()]
        understood = {encoder.origin.index for encoder in encoders if not encoder.recoded}
        # A column of ours that is not categorical, such as a firm's name, is known by its heading.
        if ignored := [set(matching.ignored) for matching in self._matchings]:
            named = {i for i, name in enumerate(table.names) if not all(name in names for names in ignored)}
            understood |= named - {encoder.origin.index for encoder in encoders}
        self._others = [i for i in range(len(table.names)) if i not in understood]
        self._search(
            "\n".join([*table.remarks.skipped, *(table.names[i] for i in self._others)]).encode(errors="replace")
        )

    def look(self, chunk: Chunk | None, arrays: Mapping[int, pa.Array], coded: Sequence[Rows]) -> None:
        """`chunk` is None for the head, of which every column is given. `coded` has the rows of each matching."""
        if not self._sought:
            return
        for part in [chunk] if chunk else self._table.head_chunks:
            self._search(part.skipped)
        if self._others:
            self._search(chunk.text(self._others) if chunk else as_lines([arrays[i] for i in self._others]))
        unknown: dict[int, Flags] = {}
        for matching, rows in zip(self._matchings, coded, strict=True):
            for column, codes in rows.items():
                index = matching.encoders[column].origin.index
                unknown[index] = unknown.get(index, True) & (codes == UNKNOWN)
        if lost := [index for index, flags in unknown.items() if flags.any()]:
            for index in lost:
                self._search(as_lines([arrays[index]], np.flatnonzero(unknown[index])))
            # Rows that are mostly unknown may be another table's, so the columns that no test reads are checked too.
            strangers = np.flatnonzero(2 * sum(unknown[index].astype(np.int32) for index in lost) >= len(unknown))
            unread = [i for i in range(len(self._table.names)) if i not in unknown and i not in self._others]
            if len(strangers) and unread:
                columns = chunk.parse(unread) if chunk else [arrays[i] for i in unread]
                for index, array in zip(unread, columns, strict=True):
                    self._search_foreign(index, take(array, strangers).cast(pa.string()))

    def look_at_text(self, tick: Callable[[], None]) -> None:
        """For a leftover, which has no rows to count."""
        for chunk in self._table.source:
            tick()
            self._search(chunk.text([0]))

    def _search_foreign(self, index: int, cells: pa.Array) -> None:
        encoders = [e for matching in self._matchings for e in matching.encoders.values() if e.origin.index == index]
        own = text_array([label for encoder in encoders for label in encoder.spellings()])
        self._search(as_lines([cells.filter(pc.invert(pc.is_in(cells, own)))]))

    @property
    def suggests_a_shape(self) -> bool:
        """Also for a table that fits in part, and has labels of a column that it lacks."""
        return bool(self.reason()) or any(
            one.matching.doubt or signs.columns.keys() & set(one.matching.missing)
            for one, signs in zip(self._sought, self.signs, strict=True)
            if one.matching
        )

    def reason(self) -> str | None:
        pairs = zip(self._sought, self.signs, strict=True)
        return next(filter(None, (why_not_clean(one, signs) for one, signs in pairs)), None)

    def _search(self, text: bytes) -> None:
        for one, signs in zip(self._sought, self.signs, strict=True):
            if text and not one.lexicon.holds_rows(signs):
                found = one.lexicon.signs(text, signs)
                with self._lock:
                    signs.add(found)


def why_not_clean(sought: Sought, signs: Signs) -> str | None:
    columns = [column for column, weight in signs.columns.items() if weight]
    if sought.matching and sought.matching.encoders:
        # Beside our own columns, a second one that can carry the mark is enough.
        doubled = any(signs.columns.get(column) == 1 for column in sought.planned)
        holds = doubled or sought.lexicon.holds_rows(signs)
    else:
        holds = sought.lexicon.holds_rows(signs) or signs.has_header
    if not holds:
        return None
    named = ", ".join(sorted(columns)[:_NAMED]) + (" and others" if len(columns) > _NAMED else "")
    what = f"the data set's labels of {named}" if columns else "the data set's column names or rows"
    return f"a part that could not be read as the data set's table holds {what}"

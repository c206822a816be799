"""From passages to an ordinary table, in the text's order, with blanks for what was not seen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from auditor.tables.cells import labels_from_cells
from auditor.tables.limits import Limits
from auditor.tables.match.record import ColumnEncoder, Matching, Origin
from auditor.tables.reshape.matrix import CellMatrix
from auditor.tables.table import Remarks, Table
from auditor.tables.text.anchors import anchored
from auditor.tables.text.hits import Hits
from auditor.tables.text.known import Known
from auditor.tables.text.layout import Read, first_hits, is_inside, last_hits
from auditor.tables.text.learning import by_anchors, by_rhythm
from auditor.tables.text.loose import read_loosely
from auditor.tables.text.passages import Passage, Place, characters
from auditor.watermark.reference import Ints

IN_TEXT = "in_text"  # in a matching's record, if this search found its table: the number of members searched together
NOTE = "its rows were found in text, by the data set's values; a cell that was not seen there is blank"
_MOST_LAYOUTS = 4
_SOME = 0.2  # of the rows, for a column to be kept


@dataclass(frozen=True, eq=False)
class Found:
    known: Known
    columns: dict[str, list[str]]
    places: Sequence[Place]
    loose_rows: int

    @property
    def cells(self) -> int:
        """Of columns with labels."""
        return len(self.places) * len(self.columns.keys() & self.known.labels.keys())

    def table(self, kind: str, member: str, limits: Limits) -> Table:
        matrix = CellMatrix([labels_from_cells(cells) for cells in self.columns.values()], list(self.columns))
        return matrix.table(kind, member, limits, Remarks({NOTE: None}))

    def matching(self) -> Matching:
        labels = self.known.labels
        encoders = {
            column: ColumnEncoder(Origin(column, i, "labels"), labels[column], {}, recoded=False)
            for i, column in enumerate(self.columns)
            if column in labels
        }
        return Matching(encoders, tuple(column for column in labels if column not in encoders), (), None)


def find_rows(passages: Sequence[Passage], known: Known, tick: Callable[[], None] = lambda: None) -> Found | None:
    """Rows that no stock row vouches for are taken only from a text that has shown signs of the data set."""
    if not known.columns or not len(hits := Hits.of(_joined(passages), known, tick)):
        return None
    is_free, parts, loose_rows = np.ones(len(hits), dtype=bool), list[Read](), 0
    has_signs = any(passage.has_signs for passage in passages)
    for _ in range(_MOST_LAYOUTS):
        tick()
        found = anchored(hits, is_free, has_signs and not parts)
        read = by_anchors(hits, is_free, found)
        if not read and not (parts and not len(found)):
            by_labels, loose = by_rhythm(hits, is_free) if has_signs else None, read_loosely(hits, is_free, found)
            read = max(filter(None, [by_labels, loose]), key=_filled, default=None)
            loose_rows += len(first_hits(loose)) if loose and read is loose else 0
        if not read:
            break
        parts.append(read)
        is_free &= ~is_inside(read, len(hits))
    if not parts:
        return None
    read = {
        column: np.concatenate([part.get(column, np.full(len(first_hits(part)), -1)) for part in parts])
        for column in known.columns
    }
    order = np.argsort(first_hits(read))
    read = {column: cells[order] for column, cells in read.items()}
    columns = {column: hits.cells(column, cells) for column, cells in read.items() if (cells >= 0).mean() >= _SOME}
    places = _places(passages, hits.starts[first_hits(read)], hits.ends[last_hits(read)])
    return Found(known, columns, places, loose_rows) if columns else None


def _filled(read: Read) -> int:
    return sum(int(np.count_nonzero(cells >= 0)) for cells in read.values())


def _joined(passages: Sequence[Passage]) -> bytes:
    return b"\n".join(passage.text for passage in passages)


def _places(passages: Sequence[Passage], starts: Ints, ends: Ints) -> list[Place]:
    """From bytes of the joined text. A row that runs on into the next passage is cut short."""
    bounds = np.cumsum([0, *(len(passage.text) + 1 for passage in passages)]).tolist()
    owners, places = (np.searchsorted(bounds, starts, "right") - 1).tolist(), []
    last, at, count = -1, 0, 0
    for owner, start, end in zip(owners, starts.tolist(), ends.tolist(), strict=True):
        passage, start, end = passages[owner], start - bounds[owner], end - bounds[owner]
        if owner != last:
            last, at, count = owner, 0, passage.start
        count, at = count + characters(passage.text[at:start]), start
        places.append(Place(passage.member, count, count + characters(passage.text[start:end])))
    return places

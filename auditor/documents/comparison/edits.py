"""Rows of the exhibit that hold this buyer's edits. What was sent is taken from the delivery's own list of changes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from auditor.documents.comparison.sent import Sent, as_read
from auditor.documents.comparison.shown import MOST_COLUMNS, Cell, Comparison, Material, Side
from auditor.records.sales import Delivery
from auditor.records.stocks import Stocks
from auditor.tables.cells import text_array
from auditor.tables.numbers import plain_numbers
from auditor.tables.values import label_values
from auditor.watermark.arrays import places_in
from auditor.watermark.linkage import Linkage
from auditor.watermark.reference import Ints
from auditor.watermark.stock import widened

_ROWS, _MOST_TRIED, _DELIVERIES_TRIED = 3, 300, 3
_CAPTION = "The framed cells were changed for this buyer, and the exhibit repeats them."


@dataclass(frozen=True)
class _Row:
    found: Mapping[str, Cell]
    delivered: Mapping[str, Cell]

    @property
    def marked(self) -> set[str]:
        return {column for column, cell in self.found.items() if cell.is_marked}


def compare(material: Material) -> Comparison | None:
    match, linkage = material.match, material.observation.linkage
    if linkage is None or not match.edits_seen:
        return None
    links, chosen, marked = _surest_that_differ(linkage), list[_Row](), set[str]()
    for delivery in material.deliveries[:_DELIVERIES_TRIED]:
        for row in () if chosen else _edited_rows(material, delivery, linkage, links):
            if len(chosen) < _ROWS and (not chosen or len(marked | row.marked) < MOST_COLUMNS):
                chosen, marked = [*chosen, row], marked | row.marked
            if len(chosen) == _ROWS:
                break
    if not chosen:
        return None
    # Beside the edits stand the columns that tell rows apart best.
    ranked = sorted(linkage.cells, key=lambda c: (c not in marked, -len(np.unique(linkage.cells[c]))))
    columns = tuple(column for column in linkage.cells if column in ranked[:MOST_COLUMNS])
    tests = (each.log10_p for each in (match.rows, match.variants, match.steps) if each)
    return Comparison(
        kind="edits",
        caption=_CAPTION,
        found=Side(columns, tuple(tuple(row.found[column] for column in columns) for row in chosen)),
        delivered=Side(columns, tuple(tuple(row.delivered[column] for column in columns) for row in chosen)),
        log10_p=material.corrected(min(tests)),
    )


def _surest_that_differ(linkage: Linkage) -> Ints:
    """Each row's best link, if it shows a change. Rows with the fewest rivals come first."""
    first = linkage.starts
    differs = np.zeros(len(first), dtype=bool)
    for column, cells in linkage.cells.items():
        differs |= (widened(cells) != widened(linkage.sources.columns[column][first])) & ~linkage.is_inherited(column)[
            first
        ]
    rows = np.flatnonzero(differs & linkage.claimed[first] & (linkage.stranger_score < 0))
    rivals = np.bincount(linkage.row)[rows]
    return first[rows[np.lexsort((linkage.stranger_score[rows], rivals))][:_MOST_TRIED]]


def _edited_rows(material: Material, delivery: Delivery, linkage: Linkage, links: Ints) -> Iterator[_Row]:
    if delivery.stock is None:
        return
    stock = Stocks(material.records).load(delivery.stock)
    if not linkage.cells.keys() <= set(delivery.columns or stock.columns):
        return
    places = places_in(linkage.sources.identities[links], stock.identities).tolist()
    sent = Sent.of(material.records, delivery, stock, set(places))
    for link, place in zip(links.tolist(), places, strict=True):
        found, delivered = {}, {}
        for column in linkage.cells if place in sent.edits else ():
            read, edit = as_read(linkage, link, column), sent.edit(place, column)
            is_repeated = bool(edit and _is_same(read, edit[1]) and not linkage.is_inherited(column)[link])
            found[column] = Cell(read, is_repeated)
            delivered[column] = Cell(sent.text(place, column), is_repeated, edit[0] if edit and is_repeated else None)
        if (row := _Row(found, delivered)).marked:
            yield row


def _is_same(read: str, sent: str) -> bool:
    if read == sent:
        return True
    first, second = label_values(plain_numbers(text_array([read, sent])))
    return bool(first == second)

"""Rows that follow one another in the exhibit as they do in this buyer's copy, with their places there."""

import numpy as np

from auditor.documents.comparison.sent import UNKNOWN, Sent, as_read
from auditor.documents.comparison.shown import MOST_COLUMNS, Cell, Comparison, Material, Side
from auditor.engine.decoys.planting import decoy_seeds
from auditor.records.holdings import holdings_of
from auditor.records.sales import Delivery
from auditor.records.stocks import Stocks
from auditor.watermark.arrays import places_in
from auditor.watermark.linkage import Linkage
from auditor.watermark.marks.order.numbers import order_numbers
from auditor.watermark.marks.order.proof import Sequence
from auditor.watermark.reference import Ints
from auditor.watermark.stock import Stock, widened

_ROWS, _DELIVERIES_TRIED = 5, 3
_WIDEST_STEP = 0.25  # of the copy; a longer one shows nothing


def compare(material: Material) -> Comparison | None:
    figures, linkage = material.match.order, material.observation.linkage
    if not (figures and linkage and (sequence := Sequence.of(linkage, material.key.p_w > 0))):
        return None
    shuffled = [delivery for delivery in material.deliveries if delivery.order is not None and delivery.stock]
    made = (_of_delivery(material, each, linkage, sequence, figures.log10_p) for each in shuffled[:_DELIVERIES_TRIED])
    return next(filter(None, made), None)


def _of_delivery(
    material: Material, delivery: Delivery, linkage: Linkage, sequence: Sequence, log10_p: float
) -> Comparison | None:
    (holding,), secret = (
        holdings_of(material.records, [material.records.shipments.get(delivery.id)]),
        material.key.secret_bytes,
    )
    stock = Stocks(material.records).load(holding.stock)
    held, sort = holding.of(stock), delivery.order or ()
    if not (linkage.cells.keys() <= held.columns.keys() and set(sort) <= stock.columns.keys()):
        return None
    every = np.sort(np.append(order_numbers(secret, held.identities), decoy_seeds(secret, delivery.decoys)))
    turns = np.searchsorted(every, order_numbers(secret, sequence.identities))
    places = places_in(sequence.identities, stock.identities)
    sent = Sent.of(material.records, delivery, stock, set(places.tolist()))

    # The numbers order only rows that tie on the sorting columns, and an edit can move a row to another such group.
    is_usable = places_in(sequence.identities, held.identities) >= 0
    is_usable &= [not any(sent.edit(place, column) for column in sort) for place in places.tolist()]
    ties = [np.zeros(len(places), np.uint64), *(widened(stock.columns[column][places]) for column in sort)]
    groups = np.where(is_usable, np.unique(np.column_stack(ties), axis=0, return_inverse=True)[1].ravel(), -1)
    run = _best_run(turns, groups, sequence.bounds, len(every))
    if not len(run):
        return None

    is_exact = not sort and len(every) == delivery.rows and not delivery.resold
    numbers = turns[run] + 1 if is_exact else np.argsort(np.argsort(turns[run])) + 1
    claimed = np.flatnonzero(linkage.claimed)
    links = claimed[places_in(sequence.identities[run], linkage.sources.identities[claimed])]
    columns, rows = _columns(material, linkage, links, held, sent, places[run]), places[run].tolist()
    found = (
        tuple(Cell(as_read(linkage, link, c) if c in linkage.cells else _unedited(sent, row, c)) for c in columns)
        for link, row in zip(links.tolist(), rows, strict=True)
    )
    delivered = (
        (Cell(f"{number:,}", True), *(Cell(sent.text(row, column)) for column in columns))
        for number, row in zip(numbers.tolist(), rows, strict=True)
    )
    where = f"their places among the {delivery.rows:,} rows of" if is_exact else "the turns in which they came in"
    reverse = " The exhibit repeats that order in reverse." * bool(numbers[0] > numbers[1])
    if not columns:
        return None
    return Comparison(
        kind="order",
        caption=f"The exhibit has these rows in this order. Framed are {where} this buyer's copy, "
        f"which their key had shuffled.{reverse}",
        found=Side(columns, tuple(found)),
        delivered=Side(("row" if is_exact else "turn", *columns), tuple(delivered)),
        log10_p=material.corrected(log10_p),
    )


def _best_run(turns: Ints, groups: Ints, bounds: Ints, rows: int) -> Ints:
    """One source for each of a few neighbouring rows, so that they lie as close together in the copy as can be."""
    best, best_nats = np.zeros(0, np.int64), 0.0
    for direction in (1, -1):
        for first in range(len(bounds) - 1):
            runs = np.arange(bounds[first], bounds[first + 1])[:, None]
            runs, nats = runs[groups[runs[:, 0]] >= 0], np.zeros(1)
            for row in range(first + 1, min(first + _ROWS, len(bounds) - 1)):
                sources, last = np.arange(bounds[row], bounds[row + 1]), runs[:, -1:]
                steps = direction * (turns[sources] - turns[last])
                steps = np.where((steps > 0) & (groups[sources] == groups[last]), steps, rows)
                if not (goes_on := steps.min(axis=1) <= _WIDEST_STEP * rows).any():
                    break
                runs = np.column_stack([runs, sources[steps.argmin(axis=1)]])[goes_on]
                nats = (nats + np.log(rows / steps.min(axis=1)))[goes_on]
                if nats.max() > best_nats:
                    best, best_nats = runs[nats.argmax()], float(nats.max())
    return best


def _columns(material: Material, linkage: Linkage, links: Ints, held: Stock, sent: Sent, rows: Ints) -> tuple[str, ...]:
    """Those that tell the rows apart best. The exhibit's other numbers are known only if they equal the stock's."""
    searched, tested = material.observation.searched, linkage.row[links]
    is_equal = bool((linkage.starts[tested] == links).all() and not linkage.differs[tested].any())
    numbers = [c for c in searched.columns if c in held.columns] if searched and is_equal else []
    texts = {c: [sent.text(row, c) for row in rows.tolist()] for c in (*linkage.cells, *numbers)}
    readable = (c for c in texts if c in linkage.cells or UNKNOWN not in texts[c])
    ranked = sorted(readable, key=lambda column: -len(set(texts[column]) - {UNKNOWN}))
    return tuple(column for column in held.columns if column in ranked[:MOST_COLUMNS])


def _unedited(sent: Sent, row: int, column: str) -> str:
    return Sent(sent.stock, {}).text(row, column)

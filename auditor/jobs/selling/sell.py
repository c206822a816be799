"""Selling a table: to one buyer, to all, or to a data set's subscribers."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from auditor.errors import AuditorError
from auditor.jobs.failures import explain
from auditor.jobs.selling import subscriptions
from auditor.jobs.selling.deliveries import DeliveryView, view_deliveries
from auditor.jobs.selling.keys import chosen_buyers
from auditor.jobs.selling.seller import Advance, Order, Seller
from auditor.records.sales import Buyer, Delivery, Extract, Subscription
from auditor.records.vault import Records
from auditor.tables.origin import Destination, FileDestination, TableSource
from auditor.watermark.errors import WatermarkError

__all__ = ["Extract", "Order", "Sale", "sell", "sell_to_all", "sell_to_subscribers"]
Place = Callable[[Path, bool], FileDestination]  # from a path, and whether to overwrite


@dataclass(frozen=True)
class Failure:
    buyer: str
    error: str


@dataclass(frozen=True)
class Sale:
    deliveries: list[DeliveryView]
    resumed: int  # of the deliveries, those that an earlier run had made
    warnings: list[str]
    failed: list[Failure] = field(default_factory=list)


@dataclass(frozen=True)
class _Parcel:
    buyer: Buyer
    order: Order
    stem: str
    suffix: str | None


def sell(
    records: Records, order: Order, source: TableSource, buyer: str, out: Destination, advance: Advance | None = None
) -> Sale:
    owner = records.buyers.require(buyer)
    out.check(source)
    seller = Seller(records, order, source)
    seller.for_sale.refuse_marked(but_for=owner.id)
    delivery = seller.deliver(owner, order, out, advance, once=order.edition is not None)
    held = subscriptions.active(records, records.datasets.require(order.dataset).id, owner.id)
    is_beyond = bool(held) and not any(order.cut.is_within(s.cut) for s in held)
    beyond = [f"this copy gives {owner.name!r} more than their subscription does"] * is_beyond
    return Sale(view_deliveries(records, [delivery]), 0, [*seller.warnings, *beyond])


def sell_to_all(
    records: Records,
    order: Order,
    source: TableSource,
    folder: Path,
    *,
    suffix: str | None = None,
    overwrite: bool = False,
    place: Place = FileDestination,
    advance: Advance | None = None,
) -> Sale:
    """A copy for each buyer, but for those that an earlier run has written. It stops at the first failure."""
    parcels = [_Parcel(buyer, order, file_stem(buyer, order), suffix) for buyer in chosen_buyers(records, None)]
    return _send(
        records, Seller(records, order, source), parcels, lambda name: place(folder / name, overwrite), advance, None
    )


def sell_to_subscribers(
    records: Records,
    order: Order,
    source: TableSource,
    folder: Path,
    *,
    suffix: str | None = None,
    overwrite: bool = False,
    place: Place = FileDestination,
    advance: Advance | None = None,
    only: str | None = None,
) -> Sale:
    """Each subscriber's own extract and format. One's failure stops no other. `only` names one of them."""
    if order.cut.columns or order.cut.where:
        raise AuditorError("each subscription has its own columns and rows; leave out --columns and --where")
    every = records.subscriptions.all(**records.links(order.dataset, only))
    active = [s for s in every if not s.ended_at]
    if not active:
        raise AuditorError(f"{order.dataset!r} has no subscribers; see `tabwitness subscription add`")
    buyers, first = records.buyers.by_id(s.buyer_id for s in active), {s.buyer_id: s.id for s in reversed(every)}
    parcels = [
        _Parcel(
            buyers[s.buyer_id],
            as_subscribed(order, s),
            file_stem(buyers[s.buyer_id], order) + f"-{s.id[:8]}" * (first[s.buyer_id] != s.id),
            s.format or suffix,
        )
        for s in active
    ]
    # Measuring each extract's reach would cost more than writing it.
    return _send(
        records,
        Seller(records, order, source, states_reach=False),
        parcels,
        lambda name: place(folder / name, overwrite),
        advance,
        [],
    )


def as_subscribed(order: Order, terms: Subscription) -> Order:
    cut = Extract(terms.cut.columns, terms.cut.where, order.cut.keep)
    return replace(order, contract=terms.contract or order.contract, cut=cut)


def _send(
    records: Records,
    seller: Seller,
    parcels: Sequence[_Parcel],
    place: Callable[[str], FileDestination],
    advance: Advance | None,
    failed: list[Failure] | None,
) -> Sale:
    """With a list to gather them in, failures are noted and passed over."""
    seller.for_sale.refuse_marked()
    usual = usual_suffix(seller.for_sale.format)
    deliveries: list[Delivery] = []
    resumed = 0
    for done, parcel in enumerate(parcels, 1):
        out = place(f"{parcel.stem}.{parcel.suffix or usual}")
        try:
            earlier = None if out.overwrite else seller.delivered_at(parcel.buyer, parcel.order, out)
            deliveries.append(earlier or seller.deliver(parcel.buyer, parcel.order, out, once=True))
            resumed += earlier is not None
        except (AuditorError, WatermarkError, OSError) as error:
            if failed is None:
                raise
            failed.append(Failure(parcel.buyer.name, explain(error)))
        if advance:
            advance(done, len(parcels))
    return Sale(view_deliveries(records, deliveries), resumed, seller.warnings, failed or [])


def usual_suffix(kind: str | None) -> str:
    """A copy keeps its table's format, where all of that can be kept."""
    return kind if kind in ("tsv", "xlsx", "parquet") else "xlsx" if kind in ("xls", "ods") else "csv"


def file_stem(buyer: Buyer, order: Order) -> str:
    """Safe on any file system, and never the same for two buyers."""
    name, edition = (re.sub(r"[^A-Za-z0-9]+", "-", text)[:60].strip("-") for text in (buyer.name, order.edition or ""))
    return "-".join(filter(None, (name or "buyer", buyer.id[:8], edition)))

"""Selling a table as a feed, which a server applies to each page."""

from dataclasses import replace

from auditor.jobs.selling.seller import Order, Seller
from auditor.records.sales import Outlet
from auditor.records.vault import Records
from auditor.tables.feed.building import FeedDestination
from auditor.tables.feed.feed import Feed
from auditor.tables.origin import TableSource


def sell_feed(records: Records, order: Order, source: TableSource, buyer: str) -> tuple[Feed, list[str]]:
    """The feed, and what the vendor should be told."""
    assert order.rows is None, "a feed lets new rows pass, so it cannot keep to a deal"
    owner, seller = records.buyers.require(buyer), Seller(records, order, source)
    for_sale = seller.for_sale
    for_sale.refuse_marked(but_for=owner.id)
    where, wanted = for_sale.places_of(c for c, _ in order.cut.where), for_sale.extract(order.cut, None).selection.rows
    out = FeedDestination(source, for_sale.id_places, where, wanted)
    delivery = seller.deliver(owner, replace(order, outlet=Outlet("feed")), out)
    return out.feed(delivery.id), seller.warnings

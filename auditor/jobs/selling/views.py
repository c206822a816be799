"""Selling a table as a view in its own database, and dropping such views."""

import secrets
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from auditor.errors import AuditorError
from auditor.records.sales import Delivery, Outlet, Voiding
from auditor.records.vault import Records
from auditor.tables.limits import Limits
from auditor.tables.read.database_urls import checked_url, is_postgres
from vault.log import now, operator

if TYPE_CHECKING:  # voiding and erasing need neither the marks nor, as a rule, the driver
    from auditor.jobs.selling.sell import Sale
    from auditor.jobs.selling.seller import Advance, Order
    from auditor.tables.databases.views.catalog import ViewName


def sell_view(
    records: Records,
    order: "Order",
    location: str,
    buyer: str,
    name: str,
    *,
    member: str | None = None,
    role: str | None = None,
    limits: Limits | None = None,
    advance: "Advance | None" = None,
) -> "Sale":
    """The table is read and the view is made in one transaction, which commits once the delivery is recorded."""
    if not is_postgres(location):
        raise AuditorError(f"{location}: --view needs a table in PostgreSQL; give its postgresql:// URL")
    url, owner, dataset = checked_url(location), records.buyers.require(buyer), records.datasets.require(order.dataset)
    if not dataset.plan.get("id"):
        raise AuditorError(f"a view finds rows by their id, and {dataset.name!r} has none; add a data set with --id")
    from auditor.jobs.selling.deliveries import view_deliveries
    from auditor.jobs.selling.sell import Sale
    from auditor.jobs.selling.seller import Seller
    from auditor.tables.databases import postgres
    from auditor.tables.databases.views import ViewDestination
    from auditor.tables.databases.views.catalog import ViewName
    from auditor.tables.databases.views.differences import ViewTerms

    with postgres.connected(url, read_only=False) as connection:
        table = postgres.find(connection, member)
        view = ViewName.of(connection, name, table, f"{owner.id} {dataset.id}", secrets.token_hex(8))
        outlet = Outlet("view", url, view.schema, view.name, view.token)
        with postgres.copied(connection, url, table.member, table.select, limits or Limits()) as source:
            seller = Seller(records, order, source)
            for_sale, cut = seller.for_sale, order.cut
            for_sale.refuse_marked(but_for=owner.id)
            where, keep = for_sale.places_of(column for column, _ in cut.where), for_sale.places_of(cut.keep)
            wanted = for_sale.extract(cut, None).selection.rows
            terms = ViewTerms(for_sale.id_places, where, wanted, keep, order.rows is not None)
            out = ViewDestination(connection, url, table, view, role, terms)
            _void_unfinished(records, url)
            try:
                delivery = seller.deliver(owner, replace(order, outlet=outlet), out, advance)
            except BaseException:
                connection.close()
                _forget_unless_made(records, outlet, may_be_made=out.is_commit_sent)
                raise
    return Sale(view_deliveries(records, [delivery]), 0, seller.warnings)


def drop_views(deliveries: Iterable[Delivery]) -> list[str]:
    """Gives what was done, or what is left to do."""
    said = []
    for outlet in (d.outlet for d in deliveries if d.outlet and d.outlet.kind == "view"):
        try:
            url = checked_url(outlet.url)
            from auditor.tables.databases.views.catalog import drop

            said += [f"Dropped the view {outlet.schema}.{outlet.name} in {url}."] * drop(url, _name(outlet))
        except AuditorError as error:
            part = '"{}".tabwitness_{}_'.format(outlet.schema.replace('"', '""'), outlet.token)
            said.append(
                f"The view {outlet.schema}.{outlet.name} may still be readable ({error}). To drop it, run there: "
                f"DROP TABLE IF EXISTS {part}changes, {part}added CASCADE; DROP TYPE IF EXISTS {part}edit, {part}id;"
            )
    return said


def _name(outlet: Outlet) -> "ViewName":
    from auditor.tables.databases.views.catalog import ViewName

    return ViewName(outlet.schema, outlet.name, "", outlet.token)


def _is_made(outlet: Outlet) -> bool:
    from auditor.tables.databases.postgres import connected
    from auditor.tables.databases.views.catalog import has_parts

    with connected(outlet.url, read_only=True) as connection:
        return has_parts(connection, _name(outlet))


def _forget_unless_made(records: Records, outlet: Outlet, *, may_be_made: bool) -> None:
    """A commit can succeed and its answer be lost. In doubt the delivery stays, since without it no leak is traced."""
    for delivery in (d for d in records.deliveries.all() if d.outlet == outlet):
        try:
            if may_be_made and _is_made(outlet):
                return
        except AuditorError as error:
            raise AuditorError(
                f"{error}; delivery {delivery.id} is recorded, but its view may not be there; mark again"
            ) from None
        with records.transaction():
            for listed in records.edit_lists.all(delivery_id=delivery.id):
                records.edit_lists.remove(listed.id)
            records.deliveries.remove(delivery.id)


def _void_unfinished(records: Records, url: str) -> None:
    """A process that was killed just before its commit left a delivery with no receipt and no view."""
    with records.vault.lock("selling"):
        for d in records.deliveries.all():
            if d.outlet and d.outlet.url == url and not (d.has_receipt or d.void or _is_made(d.outlet)):
                records.deliveries.change(d.id, "void", void=Voiding("its view was never made", operator(), now()))

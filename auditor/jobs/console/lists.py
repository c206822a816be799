"""The lists, and each buyer and data set with what was sold and what was found."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Generic, TypeVar

from auditor.jobs.cases.case_reports import MOST_FINDINGS
from auditor.jobs.console.backend import Backend, NotFound
from auditor.jobs.console.catalogue import Catalogue, DeliveryRow, SubscriptionRow, TableRow
from auditor.jobs.console.listing import Page
from auditor.jobs.selling.datasets import DatasetView, list_datasets, show_dataset
from auditor.jobs.selling.keys import KeyView, view_keys
from auditor.records.findings import STATUSES
from auditor.records.sales import Buyer

_ON_A_PARTYS_PAGE = 10
_MOST_TO_CHOOSE_FROM = 500
T = TypeVar("T")


@dataclass(frozen=True)
class Counted:
    party: Buyer | DatasetView
    deliveries: int
    findings: int


@dataclass(frozen=True)
class Edition:
    name: str
    dataset: str
    at: str  # of its first copy
    copies: int
    buyers: int


@dataclass(frozen=True)
class Dealings:
    deliveries: Page[DeliveryRow]
    findings: Page[TableRow]
    leads: Page[TableRow]
    subscriptions: Page[SubscriptionRow]
    editions: list[Edition]  # newest first


@dataclass(frozen=True)
class Choices:
    datasets: dict[str, str]  # names, by id
    buyers: Page[Buyer]
    buyer: str | None
    subscriptions: list[SubscriptionRow]  # that this buyer holds


@dataclass(frozen=True)
class Filtered(Generic[T]):
    page: Page[T]
    of: str | None  # the name of the buyer or data set that it is limited to
    counts: dict[str, int]  # by status, in the whole vault; "" counts all


def sighted(backend: Backend, kind: str, number: int, words: str, status: str, of: str) -> Filtered[TableRow]:
    """`kind` is findings or leads."""
    with backend.catalogue() as listed:
        listing = listed.findings if kind == "findings" else listed.leads
        counts = {tag: listing.count(tag) for tag in ("", *STATUSES, "held")}
        return Filtered(listing.page(number, words, (status, of)), listed.name_of(of), counts)


def deliveries(backend: Backend, number: int, words: str, of: str) -> Filtered[DeliveryRow]:
    with backend.catalogue() as listed:
        return Filtered(
            listed.deliveries.page(number, words, [of]), listed.name_of(of), {"": listed.deliveries.count()}
        )


def subscriptions(backend: Backend, number: int, words: str, of: str) -> Filtered[SubscriptionRow]:
    with backend.catalogue() as listed:
        listing = listed.subscriptions
        return Filtered(listing.page(number, words, [of]), listed.name_of(of), {"": listing.count()})


def delivery(backend: Backend, delivery_id: str) -> DeliveryRow:
    with backend.catalogue() as listed:
        if (row := listed.deliveries.get(delivery_id)) is None:
            raise NotFound("there is no such delivery")
        return row


def subscription(backend: Backend, subscription_id: str) -> SubscriptionRow:
    with backend.catalogue() as listed:
        if (row := listed.subscriptions.get(subscription_id)) is None:
            raise NotFound("there is no such subscription")
        return row


def buyers(backend: Backend, number: int, words: str) -> Page[Counted]:
    with backend.catalogue() as listed:
        page = listed.buyers.page(number, words)
        return Page([_counted(listed, buyer) for buyer in page.items], page.number, page.total)


def datasets(backend: Backend) -> list[Counted]:
    shown = list_datasets(backend.records)
    with backend.catalogue() as listed:
        return [_counted(listed, dataset) for dataset in shown]


def buyer(backend: Backend, buyer_id: str) -> tuple[Buyer, list[KeyView], Dealings]:
    found = backend.records.buyers.first(id=buyer_id)
    if found is None:
        raise NotFound("there is no such buyer; it may have been erased")
    return found, view_keys(backend.records, backend.records.keys.all(buyer_id=buyer_id)), _dealings(backend, buyer_id)


def case_candidates(backend: Backend, buyer_id: str) -> tuple[str, list[TableRow]]:
    """The buyer's name, and the newest findings that a case report could hold."""
    with backend.catalogue() as listed:
        if (found := listed.buyers.get(buyer_id)) is None:
            raise NotFound("there is no such buyer; it may have been erased")
        return found.name, [row for row in listed.findings.all(buyer_id) if row.status != "dismissed"][:MOST_FINDINGS]


def dataset(backend: Backend, dataset_id: str) -> tuple[DatasetView, Dealings]:
    return show_dataset(backend.records, dataset_name(backend, dataset_id)), _dealings(backend, dataset_id)


def dataset_name(backend: Backend, dataset_id: str) -> str:
    with backend.catalogue() as listed:
        if dataset_id not in listed.datasets:
            raise NotFound("there is no such data set")
        return listed.datasets[dataset_id]


def choices(backend: Backend, buyer_id: str = "") -> Choices:
    with backend.catalogue() as listed:
        chosen = listed.buyers.get(buyer_id)
        held = [row for row in listed.subscriptions.all(buyer_id) if not row.terms.ended_at] if chosen else []
        known = listed.buyers.page(size=_MOST_TO_CHOOSE_FROM)
        return Choices(listed.datasets, known, chosen.name if chosen else None, held)


def _counted(listed: Catalogue, party: Buyer | DatasetView) -> Counted:
    return Counted(party, listed.deliveries.count(party.id), listed.findings.count(party.id))


def _dealings(backend: Backend, party_id: str) -> Dealings:
    with backend.catalogue() as listed:
        return Dealings(
            listed.deliveries.page(tags=[party_id], size=_ON_A_PARTYS_PAGE),
            listed.findings.page(tags=[party_id], size=_ON_A_PARTYS_PAGE),
            listed.leads.page(tags=[party_id], size=_ON_A_PARTYS_PAGE),
            listed.subscriptions.page(tags=[party_id], size=_ON_A_PARTYS_PAGE),
            _editions(listed.deliveries.all(party_id)),
        )


def _editions(newest_first: list[DeliveryRow]) -> list[Edition]:
    sent: dict[tuple[str, str], list[DeliveryRow]] = defaultdict(list)
    for row in reversed(newest_first):
        if row.delivery.edition and not row.delivery.void:
            sent[row.delivery.edition, row.delivery.dataset].append(row)
    return [
        Edition(*names, rows[0].delivery.at, len(rows), len({row.buyer_id for row in rows}))
        for names, rows in reversed(sent.items())
    ]

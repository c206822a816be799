"""Subscriptions: who gets each edition of a data set, with which columns and rows, and in which format."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from auditor.errors import AuditorError
from auditor.records.sales import DatasetEntry, Extract, Subscription
from auditor.records.vault import Records
from auditor.stored import Stored
from auditor.tables.extract import condition, place_of
from auditor.tables.limits import TableError
from auditor.tables.write import COMPRESSIONS, FORMATS
from vault.log import now

SUFFIXES = (*FORMATS, *(f"{kind}.{packing}" for kind in ("csv", "tsv") for packing in COMPRESSIONS))
_SENDER = re.compile(r"([^\s@<>,]+@)?[\w-]+(\.[\w-]+)+")


@dataclass(frozen=True)
class Terms:
    columns: Sequence[str] = ()
    where: Sequence[tuple[str, str]] = ()
    format: str | None = None
    contract: str | None = None
    senders: Sequence[str] = ()  # addresses and domains that may write to the buyer's decoys

    @property
    def cut(self) -> Extract:
        return Extract(tuple(self.columns), tuple(self.where))

    def is_same_deal(self, other: "Terms") -> bool:
        return (self.cut, self.format, self.contract) == (other.cut, other.format, other.contract)


class SubscriptionView(Stored, frozen=True, kw_only=True):
    id: str
    at: str
    dataset: str
    buyer: str
    columns: tuple[str, ...]
    where: tuple[str, ...]
    format: str | None
    contract: str | None
    ended_at: str | None
    senders: tuple[str, ...] = ()
    letters_allowed: int = 0


def subscribe(records: Records, dataset: str, buyer: str, terms: Terms) -> SubscriptionView:
    """The same terms are recorded once. A buyer may hold several subscriptions on different terms.

    Senders replace those of a subscription on the same terms, and a blank one leaves none.
    """
    with records.transaction():
        entry, owner = records.datasets.require(dataset), records.buyers.require(buyer)
        wanted = checked(entry, terms)
        known = next((s for s in active(records, entry.id, owner.id) if wanted.is_same_deal(terms_of(s))), None)
        if known and not terms.senders:
            return view(records, [known])[0]
        return view(records, [store(records, known or (entry.id, owner.id), wanted)])[0]


def edit_subscription(records: Records, subscription_id: str, **changed: Any) -> SubscriptionView:
    """`changed` are fields of `Terms`. Copies already made stay as they are."""
    with records.transaction():
        known = records.subscriptions.get(subscription_id)
        if known.ended_at:
            raise AuditorError(f"subscription {known.id} has ended; add a new one")
        wanted = checked(records.datasets.get(known.dataset_id), replace(terms_of(known), **changed))
        for other in active(records, known.dataset_id, known.buyer_id):
            if other.id != known.id and wanted.is_same_deal(terms_of(other)):
                raise AuditorError(f"this buyer has those terms already, as subscription {other.id}")
        return view(records, [store(records, known, wanted)])[0]


def filter_warnings(records: Records, dataset: str, conditions: Iterable[str]) -> list[str]:
    """For conditions that no row of the reference meets. A later edition may bring the label, so none is refused."""
    if not (asked := list(map(condition, dict.fromkeys(conditions)))):
        return []
    labels = labels_of(records, records.datasets.require(dataset))
    return [
        f"no row of the reference has {column}={label}; {column} has {', '.join(sorted(labels[column].values())[:12])}"
        + ", …" * (len(labels[column]) > 12)
        for column, label in asked
        if column in labels and label.casefold() not in labels[column]
    ]


def labels_of(records: Records, entry: DatasetEntry) -> dict[str, dict[str, str]]:
    """Of each column that holds labels, by their form in lower case."""
    from auditor.records.datasets import load  # lists need no mathematics

    labels = load(records, entry).reference.labels
    return {column: {label.strip().casefold(): label for label in own} for column, own in labels.items()}


def list_subscriptions(
    records: Records, dataset: str | None = None, buyer: str | None = None
) -> list[SubscriptionView]:
    """Those that have ended too."""
    return view(records, _matching(records, dataset, buyer))


def end_subscriptions(records: Records, which: str, buyer: str | None = None) -> list[SubscriptionView]:
    """One by its id, or all that a buyer holds to a data set. Their copies are still traced."""
    with records.transaction():
        chosen = _matching(records, which, buyer) if buyer else [records.subscriptions.get(which)]
        ended = [records.subscriptions.change(s.id, "end", ended_at=now()) for s in chosen if not s.ended_at]
    if not ended:
        raise AuditorError(f"{buyer!r} has no subscription to {which!r}" if buyer else f"{which} has already ended")
    return view(records, ended)


def active(records: Records, dataset_id: str, buyer_id: str) -> list[Subscription]:
    return [s for s in records.subscriptions.all(dataset_id=dataset_id, buyer_id=buyer_id) if not s.ended_at]


def terms_of(known: Subscription) -> Terms:
    return Terms(known.cut.columns, known.cut.where, known.format, known.contract, known.senders)


def checked(dataset: DatasetEntry, terms: Terms) -> Terms:
    """In the spelling that is stored."""

    def spelled(name: str) -> str:
        try:
            return dataset.columns[place_of(dataset.columns, name)]
        except TableError as error:
            raise AuditorError(f"the data set {dataset.name!r} {error}") from None

    suffix = terms.format.strip(". ").lower() if terms.format else None
    if suffix and suffix not in SUFFIXES:
        raise AuditorError(f"{terms.format!r} is no format; give one of {', '.join(SUFFIXES)}")
    senders = tuple(dict.fromkeys(filter(None, (one.strip().lower().removeprefix("@") for one in terms.senders))))
    if wrong := [one for one in senders if not _SENDER.fullmatch(one)]:
        raise AuditorError(f"the sender {wrong[0]!r} is no address like news@example.com, and no domain")
    if senders and "decoys" not in dataset.plan:
        raise AuditorError(f"the data set {dataset.name!r} has no decoys, so no sender needs to be allowed")
    where = tuple((spelled(column), label) for column, label in terms.where)
    return Terms(tuple(map(spelled, terms.columns)), where, suffix or None, terms.contract or None, senders)


def store(records: Records, which: Subscription | tuple[str, str], terms: Terms) -> Subscription:
    """Give these checked terms to a subscription, or to a new one for the ids of a data set and a buyer."""
    fields: dict[str, Any] = {
        "cut": terms.cut,
        "format": terms.format,
        "contract": terms.contract,
        "senders": tuple(terms.senders),
    }
    if isinstance(which, Subscription):
        return which if terms_of(which) == terms else records.subscriptions.change(which.id, "change", **fields)
    return records.subscriptions.add(Subscription(dataset_id=which[0], buyer_id=which[1], ended_at=None, **fields))


def _matching(records: Records, dataset: str | None, buyer: str | None) -> list[Subscription]:
    return records.subscriptions.all(**records.links(dataset, buyer))


def view(records: Records, subscriptions: Iterable[Subscription]) -> list[SubscriptionView]:
    subscriptions = list(subscriptions)
    buyers, datasets = records.buyers.by_id(s.buyer_id for s in subscriptions), records.datasets.names()
    return [
        SubscriptionView(
            id=s.id,
            at=s.at,
            dataset=datasets[s.dataset_id],
            buyer=buyers[s.buyer_id].name,
            columns=s.cut.columns,
            where=s.cut.conditions,
            format=s.format,
            contract=s.contract,
            ended_at=s.ended_at,
            senders=s.senders,
            letters_allowed=len(letters.ids) if (letters := records.allowed_letters(s.id).get()) else 0,
        )
        for s in subscriptions
    ]

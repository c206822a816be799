"""Subscriptions: who gets each edition of a data set, with which columns and rows, and in which format."""

import csv
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from auditor.errors import AuditorError
from auditor.jobs.selling.buyer_list import read_rows
from auditor.records.sales import DatasetEntry, Extract, Subscription
from auditor.records.vault import Records
from auditor.stored import Stored
from auditor.tables.extract import condition, place_of
from auditor.tables.limits import Limits, TableError
from auditor.tables.write import COMPRESSIONS, FORMATS
from vault.log import now

_FORMATS = (*FORMATS, *(f"{kind}.{packing}" for kind in ("csv", "tsv") for packing in COMPRESSIONS))
_HEADINGS = {
    "columns": ("columns", "column", "fields"),
    "where": ("where", "filter", "rows"),
    "format": ("format", "file format"),
    "contract": ("contract", "contract reference"),
    "senders": ("senders", "sender", "allowed senders"),
}
_SENDER = re.compile(r"([^\s@<>,]+@)?[\w-]+(\.[\w-]+)+")


@dataclass(frozen=True)
class Terms:
    columns: Sequence[str] = ()
    where: Sequence[tuple[str, str]] = ()
    format: str | None = None
    contract: str | None = None
    senders: Sequence[str] = ()  # addresses and domains that may write to the buyer's decoys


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
        return _view(records, [_add(records, records.datasets.require(dataset), buyer, terms)])[0]


def import_subscriptions(
    records: Records,
    dataset: str,
    path: Path,
    column: str | None = None,
    member: str | None = None,
    limits: Limits | None = None,
) -> tuple[list[SubscriptionView], list[str]]:
    """One for each row of the sheet, or none if a row is wrong. New buyers are added. Also gives warnings."""
    entry, (rows, warnings) = records.datasets.require(dataset), read_rows(path, column, member, limits)
    added = []
    with records.transaction():
        records.buyers.ensure({name: {} for name, _ in rows})
        for name, cells in rows:
            try:
                added.append(_add(records, entry, name, _terms(cells)))
            except AuditorError as error:
                raise AuditorError(f"{path}: the row of {name!r}: {error}") from None
    known = {heading for headings in _HEADINGS.values() for heading in headings}
    unused = dict.fromkeys(heading for _, cells in rows for heading in cells if heading.casefold() not in known)
    warnings += [f"{path}: only {', '.join(_HEADINGS)} are read, and not {', '.join(unused)}"] * bool(unused)
    return _view(records, added), warnings


def list_subscriptions(
    records: Records, dataset: str | None = None, buyer: str | None = None
) -> list[SubscriptionView]:
    """Those that have ended too."""
    return _view(records, _matching(records, dataset, buyer))


def end_subscriptions(records: Records, which: str, buyer: str | None = None) -> list[SubscriptionView]:
    """One by its id, or all that a buyer holds to a data set. Their copies are still traced."""
    with records.transaction():
        chosen = _matching(records, which, buyer) if buyer else [records.subscriptions.get(which)]
        ended = [records.subscriptions.change(s.id, "end", ended_at=now()) for s in chosen if not s.ended_at]
    if not ended:
        raise AuditorError(f"{buyer!r} has no subscription to {which!r}" if buyer else f"{which} has already ended")
    return _view(records, ended)


def _add(records: Records, dataset: DatasetEntry, buyer: str, terms: Terms) -> Subscription:
    def spelled(name: str) -> str:
        try:
            return dataset.columns[place_of(dataset.columns, name)]
        except TableError as error:
            raise AuditorError(f"the data set {dataset.name!r} {error}") from None

    cut = Extract(tuple(map(spelled, terms.columns)), tuple((spelled(column), label) for column, label in terms.where))
    suffix, owner = terms.format.strip(". ").lower() if terms.format else None, records.buyers.require(buyer)
    if suffix and suffix not in _FORMATS:
        raise AuditorError(f"{terms.format!r} is no format; give one of {', '.join(_FORMATS)}")
    senders = tuple(dict.fromkeys(filter(None, (one.strip().lower().removeprefix("@") for one in terms.senders))))
    if wrong := [one for one in senders if not _SENDER.fullmatch(one)]:
        raise AuditorError(f"the sender {wrong[0]!r} is no address like news@example.com, and no domain")
    if senders and "decoys" not in dataset.plan:
        raise AuditorError(f"the data set {dataset.name!r} has no decoys, so no sender needs to be allowed")
    for known in records.subscriptions.all(dataset_id=dataset.id, buyer_id=owner.id):
        if (known.cut, known.format, known.contract, known.ended_at) == (cut, suffix, terms.contract, None):
            is_changed = terms.senders and senders != known.senders
            return records.subscriptions.change(known.id, "senders", senders=senders) if is_changed else known
    return records.subscriptions.add(
        Subscription(
            dataset_id=dataset.id,
            buyer_id=owner.id,
            cut=cut,
            format=suffix,
            contract=terms.contract,
            ended_at=None,
            senders=senders,
        )
    )


def _terms(cells: dict[str, str]) -> Terms:
    """Columns are parted by commas or semicolons, and conditions by semicolons or line breaks."""
    given = {
        term: cell for heading, cell in cells.items() for term in _HEADINGS if heading.casefold() in _HEADINGS[term]
    }
    columns = given.get("columns", "")
    where = map(condition, _split(given.get("where", ""), ";"))
    return Terms(
        _split(columns, ";" if ";" in columns else ","),
        list(where),
        given.get("format"),
        given.get("contract"),
        re.findall(r"[^\s,;]+", given.get("senders", "")),
    )


def _split(text: str, separator: str) -> list[str]:
    rows = csv.reader(text.splitlines(), delimiter=separator, skipinitialspace=True)
    return [part.strip() for row in rows for part in row if part.strip()]


def _matching(records: Records, dataset: str | None, buyer: str | None) -> list[Subscription]:
    return records.subscriptions.all(**records.links(dataset, buyer))


def _view(records: Records, subscriptions: Iterable[Subscription]) -> list[SubscriptionView]:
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

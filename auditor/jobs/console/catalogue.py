"""What list pages show, kept in memory and brought up to date from the log.

The vault has no search index, since one would give its names away. Every change is logged with its record's id,
so the log says what to read again, whichever process made the change.
"""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import TypeVar

from auditor.jobs.console.listing import Listing
from auditor.jobs.selling.deliveries import DeliveryView, view_deliveries
from auditor.records.findings import ERASED, Finding, Naming, ReportEntry, SuspectRecord
from auditor.records.sales import Buyer, Delivery, Subscription
from auditor.records.scans import Scan
from auditor.records.store import Entry, RecordStore
from auditor.records.vault import Records
from vault.log import Head

DAYS_OF_SCANS = 30
_MOST_FOLLOWED = 50_000
E = TypeVar("E", bound=Entry)


@dataclass(frozen=True)
class Party:
    id: str
    name: str


@dataclass(frozen=True)
class TableRow:
    """A finding or a lead. A lead has no buyers and no match."""

    id: str
    at: str
    status: str
    held: bool
    path: str
    member: str | None
    source: str | None
    rows: int | None
    pooled: int  # tables that were tested together, or 0
    datasets: tuple[str, ...]
    buyers: tuple[Party, ...] = ()
    strongest: Naming | None = None
    disclosed: bool = False  # the key of one of its matches


@dataclass(frozen=True)
class DeliveryRow:
    delivery: DeliveryView
    buyer_id: str
    dataset_id: str


@dataclass(frozen=True)
class SubscriptionRow:
    terms: Subscription
    buyer: str
    dataset: str

    @property
    def version(self) -> str:
        return hashlib.sha256(ascii(self.terms).encode()).hexdigest()


class Catalogue:
    """Rows are tagged with their status, with `held`, and with the ids of their buyers and data sets."""

    def __init__(self) -> None:
        self.head: Head | None = None
        self.datasets: dict[str, str] = {}
        self.buyers = Listing[Buyer](alphabetical=True)
        self.findings, self.leads, self.deliveries = Listing[TableRow](), Listing[TableRow](), Listing[DeliveryRow]()
        self.subscriptions = Listing[SubscriptionRow]()
        self.copies, self.reports = dict[str, Delivery](), dict[str, ReportEntry]()  # for finding exceptions
        self._disclosed, self._contracts = set[str](), defaultdict[str, set[str | None]](set)  # keys, and by key
        self.verdicts_by_day: dict[str, Counter[str]] = defaultdict(Counter)

    def refreshed(self, records: Records) -> "Catalogue":
        """This catalogue with the log's new entries applied, or a new one if they cannot be."""
        if records.log.head() == self.head:
            return self
        with records.transaction(writes=False):
            head = records.log.head()
            touched = self._touched(records, head)
            current = Catalogue() if touched is None else self
            current.head = None  # so that a failure part of the way leads to a new start
            current._read(records, touched)
            current.head = head
        return current

    def name_of(self, party_id: str) -> str | None:
        buyer = self.buyers.get(party_id)
        return buyer.name if buyer else self.datasets.get(party_id)

    def title_of(self, record_id: str) -> str | None:
        """What people know any listed record by."""
        if table := self.findings.get(record_id) or self.leads.get(record_id):
            return table.path.rpartition("/")[2] or table.path
        if sent := self.deliveries.get(record_id):
            return f"{sent.delivery.dataset} for {sent.delivery.buyer}"
        if terms := self.subscriptions.get(record_id):
            return f"{terms.dataset} for {terms.buyer}"
        return self.name_of(record_id)

    def _touched(self, records: Records, head: Head) -> dict[str, set[str]] | None:
        if self.head is None or not 0 < head.seq - self.head.seq <= _MOST_FOLLOWED:
            return None
        touched: dict[str, set[str]] = defaultdict(set)
        for entry in records.log.span(self.head.seq + 1, head.seq):
            if entry["action"].endswith(".erase"):  # a buyer's name is in other rows too
                return None
            if "record" in entry:
                touched[entry["action"].partition(".")[0]].add(entry["record"])
        return touched

    def _read(self, records: Records, touched: dict[str, set[str]] | None) -> None:
        def changed(store: RecordStore[E], kind: str) -> list[E]:
            return store.all() if touched is None else store.among("id", touched[kind]) if touched[kind] else []

        self.datasets = self.datasets | {entry.id: entry.name for entry in changed(records.datasets, "dataset")}
        for buyer in changed(records.buyers, "buyer"):
            self.buyers.put(buyer.id, buyer, (buyer.name, *buyer.details.values()))
        for terms in changed(records.subscriptions, "subscription"):
            links = terms.buyer_id, terms.dataset_id
            buyer_name, dataset = self.name_of(terms.buyer_id) or ERASED, self.datasets[terms.dataset_id]
            row = SubscriptionRow(terms, buyer_name, dataset)
            self.subscriptions.put(terms.id, row, (buyer_name, dataset, terms.contract), links)
            self.buyers.also_find(terms.buyer_id, [terms.contract])
        if deliveries := changed(records.deliveries, "delivery"):
            self.copies.update((delivery.id, delivery) for delivery in deliveries)
            keys = records.keys.by_id(delivery.key_id for delivery in deliveries)
            for shown in view_deliveries(records, deliveries):
                links = keys[shown.key].buyer_id, keys[shown.key].dataset_id
                words = shown.buyer, shown.dataset, shown.edition, shown.contract, shown.path, shown.sha256
                self.deliveries.put(shown.id, DeliveryRow(shown, *links), words, links)
                self.buyers.also_find(links[0], [shown.contract])
                self._contracts[shown.key].add(shown.contract)
        for key in (key for key in changed(records.keys, "key") if key.disclosed_at):
            self._disclosed.add(key.id)
            if touched is not None:
                touched["finding"].update(row.id for row in self.findings.all(key.buyer_id))
        findings, leads = changed(records.findings, "finding"), changed(records.leads, "lead")
        for finding in findings:
            self._put_finding(finding)
        for lead in leads:
            self._put(self.leads, lead, [lead.dataset_id])
        hashes = {table.sha256 for table in (*findings, *leads)}
        self._note_sightings(
            records.scans.among("lookup", hashes) if touched is None else changed(records.scans, "scan")
        )
        self.reports.update((report.id, report) for report in changed(records.report_entries, "report"))
        since = (datetime.now(UTC) - timedelta(days=DAYS_OF_SCANS)).date().isoformat()
        self._count(records.scans.between(since, "~") if touched is None else changed(records.scans, "scan"))

    def _put_finding(self, finding: Finding) -> None:
        matches = sorted(finding.matches, key=lambda match: match.log10_p)
        named = {match.buyer_id: self.buyers.get(match.buyer_id) for match in matches}
        buyers = tuple(Party(buyer.id, buyer.name) if buyer else Party("", ERASED) for buyer in named.values())
        self._put(self.findings, finding, dict.fromkeys(m.dataset_id for m in matches), buyers, matches)
        self.findings.also_find(finding.id, (contract for m in matches for contract in self._contracts[m.key_id]))

    def _note_sightings(self, scans: Iterable[Scan]) -> None:
        for scan in scans:
            for result in scan.results:
                self.findings.also_find(result.finding or "", (scan.path, scan.source, scan.case))
                self.leads.also_find(result.lead or "", (scan.path, scan.source, scan.case))

    def _put(
        self,
        listing: Listing[TableRow],
        table: SuspectRecord,
        dataset_ids: Collection[str],
        buyers: tuple[Party, ...] = (),
        matches: Sequence[Naming] = (),
    ) -> None:
        custody, datasets = table.custody, tuple(self.datasets[dataset_id] for dataset_id in dataset_ids)
        about = table.id, table.at, table.status, bool(table.hold), custody.path, table.member, custody.source
        words = custody.path, table.member, custody.source, custody.case, table.sha256, *datasets
        pooled = (word for file in (*table.files, *table.later_files) for word in (file.custody.path, file.sha256))
        disclosed = any(match.key_id in self._disclosed for match in matches)
        listing.put(
            table.id,
            TableRow(*about, table.rows, len(table.files), datasets, buyers, next(iter(matches), None), disclosed),
            (*words, *pooled, *(buyer.name for buyer in buyers)),
            (table.status, *(["held"] if table.hold else []), *dataset_ids, *(buyer.id for buyer in buyers)),
        )

    def _count(self, scans: Iterable[Scan]) -> None:
        for scan in scans:
            self.verdicts_by_day[scan.at[:10]].update(result.verdict for result in scan.results)

"""Selling: a buyer's marked copy is written, tested and recorded, in that order, before it appears."""

import math
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from auditor.documents.receipts import Receipts
from auditor.engine.marking import Marker
from auditor.errors import AuditorError
from auditor.files import sha256_of
from auditor.jobs.deliveries import DeliveryView, view_deliveries
from auditor.jobs.keys import chosen_buyers
from auditor.jobs.resale import Inspection
from auditor.records.books import Books
from auditor.records.datasets import for_testing, load_judge
from auditor.records.sales import Buyer, Deal, Delivery, KeyEntry
from auditor.tables.origin import Destination, FileDestination, TableSource, content_sha256
from auditor.tables.source import reading
from auditor.tables.survey import Surveyor
from auditor.tables.write import FORMATS
from auditor.watermark import power
from auditor.watermark.cost import Cost
from auditor.watermark.detector import Detector
from auditor.watermark.reference import Flags

SHARED_BASE = (
    "several buyers now hold rows of the same base table, and can remove the mark by comparing their copies; "
    "sell separately synthesized tables, or deal disjoint rows with --all-buyers --rows N"
)
Advance = Callable[[int, int], None]  # done, of how many


@dataclass(frozen=True)
class Order:
    dataset: str
    p_w: float | None = None
    contract: str | None = None
    rows: int | None = None


@dataclass(frozen=True)
class Sale:
    deliveries: list[DeliveryView]
    resumed: int  # of the deliveries, those that an earlier run had made
    warnings: list[str]


def sell(
    books: Books, order: Order, source: TableSource, buyer: str, out: Destination, advance: Advance | None = None
) -> Sale:
    owner = books.buyers.require(buyer)
    seller = _Seller(books, order, source)
    seller.inspection.refuse_marked(but_for=owner.id)
    return seller.sale([seller.deliver(owner, out, advance)])


def sell_to_all(
    books: Books,
    order: Order,
    source: TableSource,
    folder: Path,
    *,
    suffix: str | None = None,
    overwrite: bool = False,
    advance: Advance | None = None,
) -> Sale:
    """A copy for each buyer, but for those that an earlier run has written."""
    buyers, seller = chosen_buyers(books, None), _Seller(books, order, source)
    seller.inspection.refuse_marked()
    kind = seller.inspection.survey.format
    suffix = suffix or (kind if kind in FORMATS else "xlsx" if kind in ("xls", "ods") else "csv")
    deliveries, resumed = [], 0
    for buyer in buyers:
        out = FileDestination(folder / f"{_file_stem(buyer)}.{suffix}", overwrite)
        done = None if overwrite else seller.delivered_at(out)
        deliveries.append(done or seller.deliver(buyer, out))
        resumed += done is not None
        if advance:
            advance(len(deliveries), len(buyers))
    return seller.sale(deliveries, resumed)


class _Seller:
    """Sells one table of one data set, and gathers what the user should be told, each thing once."""

    def __init__(self, books: Books, order: Order, source: TableSource) -> None:
        self._books, self._order, self._source = books, order, source
        self._entry = books.datasets.require(order.dataset)
        books.identity().valid_signer()
        judge = load_judge(books)
        self._dataset, self._receipts = judge.datasets[self._entry.id], Receipts(books)
        self._marker, plan = Marker(self._dataset), self._dataset.model.plan
        self._warnings: dict[str, None] = {}
        if order.p_w is not None:
            plan.check_strength(order.p_w)
        with source.table() as table:
            matching = self._marker.match(table, plan.p_w if order.p_w is None else order.p_w)
        self.inspection = Inspection(books, judge, source)
        survey = self.inspection.survey
        self._rows, self._origin = survey.rows or 0, (self.inspection.sha256, survey.member)
        if missing := [column for column in plan.columns if column not in matching.sources]:
            self._warn(f"the table lacks {', '.join(missing)}, so part of the mark is left out")
        if survey.doubt:
            raise AuditorError(f"{source.name}: {survey.doubt}")
        if order.rows is not None and order.rows > self._rows:
            raise AuditorError(f"{source.name}: has {self._rows:,} rows, fewer than --rows {order.rows:,}")
        self._earlier = [d for d in books.deliveries.all() if (d.source_sha256, d.member) == self._origin]

    def delivered_at(self, out: FileDestination) -> Delivery | None:
        """The delivery of this order that already lies there."""
        done = next((d for d in reversed(self._earlier) if d.path == out.name), None)
        if done is None or not out.path.is_file() or sha256_of(out.path) != done.sha256:
            return None
        is_same_deal = (done.deal.rows if done.deal else None) == self._order.rows
        is_same_dataset = self._books.keys.get(done.key_id).dataset_id == self._entry.id
        return self._receipts.ensure(done) if is_same_deal and is_same_dataset else None

    def deliver(self, buyer: Buyer, out: Destination, advance: Advance | None = None) -> Delivery:
        """One copy at a time for each vault, so that no two commands deal the same rows or claim the same path."""
        with self._books.vault.lock("selling"):
            self._earlier = [d for d in self._books.deliveries.all() if (d.source_sha256, d.member) == self._origin]
            delivery = self._deliver(buyer, out, advance)
        return self._receipts.ensure(delivery)

    def _deliver(self, buyer: Buyer, out: Destination, advance: Advance | None) -> Delivery:
        out.check(self._source)
        key = self._books.keys.ensure(self._entry, buyer, self._order.p_w)
        deal = self._deal(key)
        with self._source.table() as table:
            stock = self._marker.stock_of(table, key.p_w)
        with self._source.table() as table:
            cost = Cost(self._dataset.reference, len(table.names))
            changes = self._marker.changes(
                table,
                self._marker.match(table, key.p_w),
                (for_testing(key).secret, key.p_w),
                cost,
                stock,
                self._dealt_rows(deal),
                lambda done: advance(done, self._rows) if advance else None,
            )
            with out.draft(table, changes) as copy:
                if self._source.has_changed():
                    raise AuditorError(f"{self._source.name}: changed while it was being read")
                delivery = self._tested(copy, key, deal, cost)
                with self._books.transaction():
                    if self._books.keys.get(key.id).retired_at:
                        raise AuditorError(f"key {key.id} was retired while its copy was being written; mark again")
                    self._books.deliveries.add(delivery)
        self._warnings.update(dict.fromkeys(out.warnings))
        self._warn_about(delivery, buyer)
        return delivery

    def sale(self, deliveries: list[Delivery], resumed: int = 0) -> Sale:
        if failure := self._receipts.stamper.failure:
            self._warn(f"{failure}; run `tabwitness stamp` later")
        return Sale(view_deliveries(self._books, deliveries), resumed, list(self._warnings))

    def _tested(self, copy: TableSource, key: KeyEntry, deal: Deal | None, cost: Cost) -> Delivery:
        """Would the whole copy name its buyer? A weak result is reported: a key is never drawn again."""
        dataset = self._dataset
        with ThreadPoolExecutor(1) as pool, copy.table() as table, reading():
            hashing = pool.submit(copy.sha256)
            survey = Surveyor([dataset], copy.limits).survey_table(table)
        detector = Detector(dataset.model, [for_testing(key).secret], key.p_w)
        log10_p = min((float(detector.key_test(read.summary).log10_p[0]) for read in survey.readings), default=0.0)
        buyers = max(self._books.keys.count(dataset_id=dataset.id), power.PLANNED_BUYERS)
        traceable = log10_p <= math.log10(power.DEFAULT_ALPHA / buyers / power.tests_per_key(dataset.model, key.p_w))
        return Delivery(
            **cost.to_json(),
            key_id=key.id,
            path=copy.name,
            sha256=hashing.result(),
            content_sha256=None if traceable else content_sha256(table),
            source_sha256=self.inspection.sha256,
            member=self.inspection.survey.member,
            contract=self._order.contract,
            deal=deal,
            acknowledged=None,
            log10_p_single=log10_p,
            traceable=traceable,
        )

    def _deal(self, key: KeyEntry) -> Deal | None:
        """Each buyer gets the next stretch of one shuffle. A buyer dealt before gets the same stretch again."""
        if self._order.rows is None:
            return None
        deals = [(d.key_id, d.deal) for d in self._earlier if d.deal]
        own = [deal for key_id, deal in deals if key_id == key.id and deal.rows == self._order.rows]
        return own[0] if own else Deal(max((deal.start + deal.rows for _, deal in deals), default=0), self._order.rows)

    def _dealt_rows(self, deal: Deal | None) -> Flags | None:
        if deal is None:
            return None
        shuffle = np.random.RandomState(int(self.inspection.sha256[:8], 16)).permutation(self._rows)
        dealt = np.zeros(self._rows, dtype=bool)
        dealt[shuffle[(deal.start + np.arange(deal.rows)) % self._rows]] = True
        return dealt

    def _warn_about(self, delivery: Delivery, buyer: Buyer) -> None:
        if not delivery.traceable:
            self._warn(
                f"the copy for {buyer.name!r} could not be traced among 1,000 buyers, even whole; "
                "sell more rows, or use a higher --p-w or --withhold"
            )
        others, deal = [d for d in self._earlier if d.key_id != delivery.key_id], delivery.deal
        if deal and deal.start + deal.rows > self._rows:
            self._warn(f"the rows ran out and are dealt again: {SHARED_BASE}")
        elif any(not deal or not other.deal for other in others) and not any(other.shared for other in others):
            self._warn(SHARED_BASE)
            self._earlier.append(self._books.deliveries.change(delivery.id, "warn", shared=True))

    def _warn(self, text: str) -> None:
        self._warnings[text] = None


def _file_stem(buyer: Buyer) -> str:
    """Safe on any file system, and never the same for two buyers."""
    return f"{re.sub(r'[^A-Za-z0-9]+', '-', buyer.name)[:60].strip('-') or 'buyer'}-{buyer.id[:8]}"

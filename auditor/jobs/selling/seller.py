"""One copy for one buyer: written, tested and recorded, in that order, before it appears."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice, takewhile
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from auditor.documents.receipts import Receipts
from auditor.engine import edits, selftest
from auditor.engine.decoys.planting import Planting, Row
from auditor.errors import AuditorError
from auditor.files import sha256_of
from auditor.jobs.selling.shuffling import asked_order
from auditor.jobs.selling.table_for_sale import ResolvedExtract, TableForSale
from auditor.records.sales import WHOLE, Buyer, Deal, Delivery, EditList, Extract, KeyEntry, Outlet, SentDecoys
from auditor.records.vault import Records
from auditor.tables.origin import Destination, FileDestination, TableSource, content_sha256
from auditor.tables.read.source import reading
from auditor.tables.scan.survey import Surveyor
from auditor.tables.write import output_format
from auditor.tables.write.adding import with_rows
from auditor.watermark.cost import Cost
from auditor.watermark.marks.order.reach import order_reach
from auditor.watermark.power import linked_reach, planned_level
from auditor.watermark.stock import Stock

Advance = Callable[[int, int], None]  # done, of how many
_TESTED_IN_MEMORY_ROWS = 500_000
_CHUNKS_READ_BACK = 8


@dataclass(frozen=True)
class Order:
    dataset: str
    p_w: float | None = None
    contract: str | None = None
    rows: int | None = None
    edition: str | None = None
    cut: Extract = WHOLE
    shuffle: bool = False  # though the data set's copies are not
    sort: tuple[str, ...] = ()
    outlet: Outlet | None = None
    learns_rules: bool = True  # for an older data set, whose plan has none


class NotTheSameCopy(AuditorError):
    pass


class _Draft(NamedTuple):
    copy: TableSource
    cost: Cost
    listed: edits.EditList
    decoys: Planting
    sent: SentDecoys | None


def file_format(delivery: Delivery) -> tuple[str, str | None] | None:
    """None for a view, a feed or a DataFrame."""
    try:
        return None if delivery.outlet else output_format(Path(delivery.path))
    except AuditorError:
        return None


class Seller:
    """Sells one table of one data set, and gathers what the user should be told, each thing once."""

    def __init__(self, records: Records, order: Order, source: TableSource, *, states_reach: bool = True) -> None:
        self._records, self._entry, self._states_reach = records, records.datasets.require(order.dataset), states_reach
        records.identity().valid_signer()
        sort = asked_order(self._entry, order.shuffle, order.sort)
        self.for_sale, self._receipts = (
            TableForSale(records, self._entry, source, order.p_w, sort, order.learns_rules),
            Receipts(records),
        )
        self._warnings = dict.fromkeys(self.for_sale.warnings())
        self._read_back: set[str] = set()  # the formats whose writing has been checked
        self.repeated = 0  # copies that were written again, and not recorded again

    @property
    def warnings(self) -> list[str]:
        failure = self._receipts.stamper.failure
        repeated = f"copies that were on record already, and are written again with no new delivery: {self.repeated:,}"
        return [
            *self._warnings,
            *[repeated] * bool(self.repeated),
            *([f"{failure}; run `tabwitness stamp` later"] if failure else []),
        ]

    def delivered_at(self, buyer: Buyer, order: Order, out: FileDestination) -> Delivery | None:
        """The delivery of this order that already lies there."""
        done = next((d for d in reversed(self.for_sale.earlier) if d.path == out.name), None)
        if done is None or done.void or not out.path.is_file() or sha256_of(out.path) != done.sha256:
            return None
        key = self._records.keys.get(done.key_id)
        made = key.buyer_id, key.dataset_id, done.deal.rows if done.deal else None, done.edition, done.cut
        is_same = made == (buyer.id, self._entry.id, order.rows, order.edition, order.cut)
        return self._receipts.ensure(done) if is_same and done.order == self.for_sale.dataset.model.order else None

    def deliver(
        self, buyer: Buyer, order: Order, out: Destination, advance: Advance | None = None, *, once: bool = False
    ) -> Delivery:
        """One copy at a time for each vault, so that no two commands deal the same rows or claim the same path.

        With `once`, a file that this buyer already has on record is written again, and not recorded again.
        """
        with self._records.vault.lock("selling"):
            out.check(self.for_sale.source)
            self.for_sale.extract(order.cut, None)  # a wrong name is refused before a key is issued
            key = self._records.keys.ensure(self._entry, buyer, order.p_w)
            repeated = self._repeat(key, order, out, advance) if once and isinstance(out, FileDestination) else None
            delivery = repeated or self._write(key, order, out, advance)
        self._warnings.update(dict.fromkeys(out.warnings))
        for rule, rows in self.for_sale.marker.broken.items():
            self._warn(f"the copy for {buyer.name!r} has {rows:,} edited row(s) that break the rule: {rule}")
        if unmet := self.for_sale.unmet.get(order.cut.where):
            self._warn(f"no row has {' or '.join(unmet)}, which the copy for {buyer.name!r} was to hold")
        if key.p_w > 1.01 * (highest := self.for_sale.model.plan.highest_p_w):
            self._warn(
                f"this plan's edits fit too few rows for a p_w above {highest:.2g}, so {key.p_w:g} marks as that does; "
                "for a stronger mark, register a data set with that --p-w"
            )
        if not delivery.traceable:
            remedy = "sell more rows, or use a higher --p-w or --withhold"
            remedy += ", or --shuffle" * (delivery.order is None)
            remedy = remedy if order.cut == WHOLE else f"widen the extract, keep fewer columns, {remedy}"
            self._warn(f"the copy for {buyer.name!r} could not be traced among 1,000 buyers, even whole; {remedy}")
        if repeated:
            return replace(self._receipts.ensure(repeated), path=out.name)
        self.for_sale.earlier.append(delivery)
        return self._receipts.ensure(delivery)

    def write_again(self, delivery: Delivery, out: FileDestination, advance: Advance | None = None) -> Delivery:
        """The file appears only if it has the delivery's hash."""
        key, extract = self._records.keys.get(delivery.key_id), self.for_sale.extract(delivery.cut, delivery.deal)
        out.header[:] = bytes.fromhex(delivery.header or "")
        with self._draft(key, extract, out, advance, before=delivery) as draft:
            if draft.copy.sha256() != delivery.sha256:
                raise NotTheSameCopy(
                    f"the copy does not come out with the hash of delivery {delivery.id}, so it was not written; "
                    "the first was made by another release, or read in another encoding. Mark the table anew"
                )
            self._records.log.append("delivery.copy", delivery=delivery.id)
        return self._receipts.ensure(delivery)

    def _repeat(self, key: KeyEntry, order: Order, out: FileDestination, advance: Advance | None) -> Delivery | None:
        for_sale, sent = self.for_sale, self._records.deliveries.all(key_id=key.id)
        sent = [d for d in sent if d.edition == order.edition and not d.void]
        asked = order.rows, order.cut, order.contract, for_sale.dataset.model.order, output_format(out.path)
        from_this_table = [d for d in sent if (d.source_sha256, d.member) == (for_sale.sha256, for_sale.member)]
        for done in reversed(from_this_table):
            if (done.deal and done.deal.rows, done.cut, done.contract, done.order, file_format(done)) == asked:
                with suppress(NotTheSameCopy):
                    done = self.write_again(done, out, advance)
                    self.repeated += 1
                    return done
        out.header.clear()
        if order.edition and sent and not from_this_table:
            self._warn(f"edition {order.edition!r} was delivered before from another table; these are new deliveries")
        return None

    @contextmanager
    def _draft(
        self,
        key: KeyEntry,
        extract: ResolvedExtract,
        out: Destination,
        advance: Advance | None,
        before: Delivery | None = None,
    ) -> Iterator[_Draft]:
        for_sale, listed = self.for_sale, edits.EditList()
        decoys = for_sale.planter.plant(key.secret_bytes, extract.selection, self._earlier_decoys(key, before))
        if decoys.warning:
            self._warn(decoys.warning)
        with for_sale.table() as table:
            cost = Cost(for_sale.dataset.reference, len(extract.columns or table.names))
            changes = for_sale.marker.changes(
                table,
                for_sale.matching,
                (key.secret_bytes, key.p_w),
                cost,
                for_sale.stock,
                extract.selection,
                lambda done: advance(done, for_sale.stock.rows) if advance else None,
                listed=listed,
            )
            changes = with_rows(changes, decoys.new, table.names, for_sale.stock.rows)
            shown = tuple(table.names[i] for i in extract.columns or range(len(table.names)))
            sent = SentDecoys(tuple(map(dict, decoys.rows)), shown) if decoys.rows else None
            with out.draft(table, changes, extract.columns) as copy:
                if for_sale.source.has_changed():
                    raise AuditorError(f"{for_sale.source.name}: changed while it was being read")
                yield _Draft(copy, cost, listed, decoys, sent)

    def _write(self, key: KeyEntry, order: Order, out: Destination, advance: Advance | None) -> Delivery:
        for_sale, records, deal = self.for_sale, self._records, self._deal(key, order)
        extract = for_sale.extract(order.cut, deal)
        held = for_sale.stock.extract(extract.selection.rows, extract.selection.columns)
        with self._draft(key, extract, out, advance) as (copy, cost, listed, decoys, sent):
            with ThreadPoolExecutor(1) as pool:
                hashing = pool.submit(copy.sha256)
                log10_p, traceable, content = self._test(copy, key, extract, held)
            delivery = Delivery(
                **cost.to_json(decoys.added),
                decoys=len(decoys.rows),
                key_id=key.id,
                path=copy.name,
                sha256=hashing.result(),
                content_sha256=content,
                source_sha256=for_sale.sha256,
                member=for_sale.member,
                stock=for_sale.stock.sha256,
                holding=held.sha256,
                columns=None if held.columns.keys() == for_sale.stock.columns.keys() else tuple(held.columns),
                resold=for_sale.is_marked,
                edition=order.edition,
                cut=order.cut,
                outlet=order.outlet,
                header=(out.header.hex() or None) if isinstance(out, FileDestination) else None,
                encoding=for_sale.source.limits.encoding,
                contract=order.contract,
                deal=deal,
                acknowledged=None,
                log10_p_single=log10_p,
                traceable=traceable,
                trace_rows=self._reach(key, order, extract) if self._states_reach and traceable else None,
                order=for_sale.dataset.model.order,
                trace_rows_in_order=self._reach_in_order(key, held) if self._states_reach and traceable else None,
            )
            for_sale.keep_stock()
            with records.transaction():
                if records.keys.get(key.id).retired_at:
                    raise AuditorError(f"key {key.id} was retired while its copy was being written; mark again")
                records.deliveries.add(delivery)
                records.edit_lists.add(
                    EditList(delivery_id=delivery.id, rows=edits.packed_rows(extract.selection.rows), decoys=sent),
                    blob=listed.packed(),
                )
        return delivery

    def _earlier_decoys(self, key: KeyEntry, before: Delivery | None) -> Iterator[tuple[Row, ...]]:
        deliveries = self._records.deliveries.all(key_id=key.id)
        for delivery in reversed(list(takewhile(lambda d: not before or d.id != before.id, deliveries))):
            if (listed := self._records.edit_lists.first(delivery_id=delivery.id)) and listed.decoys:
                yield listed.decoys.rows

    def _test(
        self, copy: TableSource, key: KeyEntry, extract: ResolvedExtract, held: Stock
    ) -> tuple[float, bool, str | None]:
        """The first copy in each format is read back as a scan would read it, and so is any that seems weak.

        Of a large copy the start is enough, if that names its buyer.
        """
        dataset, stock, kind = self.for_sale.dataset, self.for_sale.stock, copy.name.rpartition(".")[2]
        buyers = self._records.keys.count(dataset_id=dataset.id)
        if kind in self._read_back and stock.rows <= _TESTED_IN_MEMORY_ROWS:
            codes = self.for_sale.marker.codes_of_copy(stock, (key.secret_bytes, key.p_w), extract.selection)
            log10_p, traceable = selftest.by_counts(dataset.model, key.secret_bytes, key.p_w, codes, buyers)
            if not traceable:
                log10_p, traceable = selftest.by_order(dataset.model, key.secret_bytes, key.p_w, held, buyers)
            if traceable:
                return log10_p, True, None
        for chunks in (_CHUNKS_READ_BACK, None) if held.rows > _TESTED_IN_MEMORY_ROWS else (None,):
            with copy.table() as table, reading():
                table.source = islice(table.source, chunks)
                survey = Surveyor([dataset], copy.limits).survey_table(table)
            log10_p, traceable = selftest.self_test(dataset, key.secret_bytes, key.p_w, survey, held, buyers)
            if traceable:
                self._read_back.add(kind)
                return log10_p, True, None
        return log10_p, False, content_sha256(table)

    def _reach(self, key: KeyEntry, order: Order, extract: ResolvedExtract) -> int | None:
        """The smallest leak of this copy that would be traced, by its rows or, for a whole table, by its counts."""
        for_sale, model = self.for_sale, self.for_sale.model
        for earlier in () if for_sale.lost_edits else reversed(for_sale.earlier):
            is_alike = (earlier.stock, earlier.cut) == (for_sale.stock.sha256, order.cut) and earlier.trace_rows
            if is_alike and self._records.keys.get(earlier.key_id).p_w == key.p_w:
                return earlier.trace_rows
        by_rows = linked_reach(
            model, for_sale.stock, key.p_w, planned_level(model, key.p_w), selection=extract.selection
        )
        is_as_planned = order.cut == WHOLE and key.p_w == model.plan.p_w and not for_sale.lost_edits
        return min(filter(None, (by_rows, is_as_planned and self._entry.outlook["trace_rows"])), default=None)

    def _reach_in_order(self, key: KeyEntry, held: Stock) -> int | None:
        model = self.for_sale.dataset.model
        return None if model.order is None else order_reach(held, model.order, planned_level(model, key.p_w))

    def _deal(self, key: KeyEntry, order: Order) -> Deal | None:
        """Each buyer gets the next stretch of one shuffle. A buyer dealt before gets the same stretch again."""
        if order.rows is None:
            return None
        for_sale, rows = self.for_sale, self.for_sale.rows_in(order.cut)
        if order.rows > rows:
            raise AuditorError(f"{for_sale.source.name}: has {rows:,} rows, fewer than --rows {order.rows:,}")
        pile = for_sale.sha256, for_sale.member, order.cut.where
        dealt = [d for d in self._records.deliveries.all() if (d.source_sha256, d.member, d.cut.where) == pile]
        own = [d.deal for d in dealt if d.deal and d.key_id == key.id and d.deal.rows == order.rows]
        start = max((d.deal.start + d.deal.rows for d in dealt if d.deal), default=0)
        deal = own[0] if own else Deal(start, order.rows)
        if deal.start + deal.rows > rows:
            self._warn("the rows ran out and are dealt again, so several buyers now hold the same rows")
        return deal

    def _warn(self, text: str) -> None:
        self._warnings[text] = None

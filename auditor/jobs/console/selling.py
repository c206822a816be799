"""Planning, registering and marking an uploaded table. Its copies are downloads, and lie in no folder."""

import shutil
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

from auditor.errors import AuditorError
from auditor.files import spreadsheet_csv
from auditor.jobs.console.checking import limits_with
from auditor.jobs.console.held import Held
from auditor.jobs.console.tasks import Advance
from auditor.jobs.selling import buyers, copies, datasets, importing, planning, sell, subscriptions
from auditor.jobs.selling.buyer_list import Sheet, read_sheet
from auditor.jobs.selling.subscription_sheet import import_subscriptions
from auditor.records.datasets import refuse_taken
from auditor.records.vault import Records
from auditor.tables.extract import condition
from auditor.tables.origin import FileDestination, FileSource, TableSource
from auditor.tables.read.source import own_file
from auditor.tables.write import output_format
from auditor.watermark.plan import MOST_P_W
from auditor.watermark.planning import Outlook, PlanRequest

__all__ = ["PlanRequest", "condition"]  # for a front to build its requests with

_OTHER_STRENGTHS = (0.25, 0.5, 2, 4)  # times the one chosen
_LISTED = ("buyer", "file", "receipt", "delivery", "edition", "contract", "rows", "sha256", "traceable", "failed")


@dataclass(frozen=True)
class Uploaded:
    """One of the vendor's own tables."""

    file: Held
    member: str | None = None
    encoding: str | None = None

    @contextmanager
    def source(self) -> Iterator[TableSource]:
        limits = limits_with(self.encoding)
        with self.file.by_name() as path, own_file(path, limits) as opened:
            yield FileSource(self.file.name, opened, limits, self.member)


@dataclass(frozen=True)
class Proposal:
    name: str
    table: Uploaded
    request: PlanRequest
    planned: planning.Planned
    by_strength: dict[float, Outlook]  # the same columns at other values of p_w, and at this one


@dataclass(frozen=True)
class Preview:
    of: str  # buyers or subscriptions
    work: importing.Import
    outcome: importing.Imported


@dataclass(frozen=True)
class Sold:
    sale: sell.Sale
    files: list[Held]


def propose(
    records: Records, name: str, table: Uploaded, request: PlanRequest, advance: Advance, is_first: bool = False
) -> Proposal:
    """The first plan for a table that shows no order shuffles it."""
    refuse_taken(records, name)
    with table.source() as source:
        planned = planning.plan(source, request, advance)
    if is_first and not planned.sorted_by:
        shuffled = replace(planned.model, plan=replace(planned.model.plan, shuffle=True))
        request, planned = replace(request, shuffle=True), replace(planned, model=shuffled)
    model, outlooks = planned.model, {}
    strengths = sorted({model.plan.p_w, *(round(min(model.plan.p_w * f, MOST_P_W), 6) for f in _OTHER_STRENGTHS)})
    for done, p_w in enumerate(strengths, 1):
        advance(done, len(strengths) + 1)
        outlooks[p_w] = replace(planned, model=replace(model, plan=replace(model.plan, p_w=p_w))).outlook()
    return Proposal(name, table, request, planned, outlooks)


def register(records: Records, proposal: Proposal) -> datasets.DatasetView:
    with proposal.table.source() as source:
        return datasets.register(records, proposal.name, source, proposal.planned)[0]


def preview_buyers(records: Records, table: Uploaded, column: str | None) -> Preview:
    work = partial(buyers.import_buyers, sheet=_sheet(table, column))
    return Preview("buyers", work, importing.preview(records, work))


def preview_subscriptions(records: Records, dataset: str, table: Uploaded, column: str | None) -> Preview:
    work = partial(import_subscriptions, dataset=dataset, sheet=_sheet(table, column))
    return Preview("subscriptions", work, importing.preview(records, work))


def _sheet(table: Uploaded, column: str | None) -> Sheet:
    with table.file.by_name() as path:
        return replace(read_sheet(path, column, table.member, limits_with(table.encoding)), name=table.file.name)


def mark_for_one(
    records: Records,
    order: sell.Order,
    table: Uploaded,
    buyer: str,
    suffix: str | None,
    as_subscribed: bool,
    advance: Advance,
) -> Sold:
    """With `as_subscribed`, a subscriber gets their own extract and format."""
    owner, dataset = records.buyers.require(buyer), records.datasets.require(order.dataset)
    held = subscriptions.active(records, dataset.id, owner.id) if as_subscribed else []
    if held and (order.cut.columns or order.cut.where):
        raise AuditorError(
            f"the subscription of {owner.name!r} says which columns and rows they get; "
            "leave --columns and --where empty, or tick “Ignore their subscription”"
        )
    if held[1:]:
        return _in_one_zip(records, order, table, partial(sell.sell_to_subscribers, only=buyer), suffix, advance)
    if held:
        order, suffix = sell.as_subscribed(order, held[0]), suffix or held[0].format
    with table.source() as source:
        with source.table() as opened:
            out = _Download(Path(f"{sell.file_stem(owner, order)}.{suffix or sell.usual_suffix(opened.format)}"))
        return Sold(sell.sell(records, order, source, buyer, out, advance), out.files)


def mark_for_many(
    records: Records, order: sell.Order, table: Uploaded, subscribers: bool, suffix: str | None, advance: Advance
) -> Sold:
    """For all buyers, or for the subscribers."""
    send = sell.sell_to_subscribers if subscribers else sell.sell_to_all
    return _in_one_zip(records, order, table, send, suffix, advance)


def copy_again(records: Records, delivery_id: str, file: Held, advance: Advance) -> Sold:
    delivery = copies.copyable(records, delivery_id)
    out = _Download(Path(Path(delivery.path).name))
    with Uploaded(file, delivery.member, delivery.encoding).source() as source:
        return Sold(copies.copy_again(records, delivery, source, out, advance), out.files)


def _in_one_zip(
    records: Records,
    order: sell.Order,
    table: Uploaded,
    send: Callable[..., sell.Sale],
    suffix: str | None,
    advance: Advance,
) -> Sold:
    """The copies, each with its receipt, and a list of who gets which."""
    parcel = Held.of("copies.zip")
    with table.source() as source, parcel.writer() as stream, zipfile.ZipFile(stream, "w") as archive:
        place = partial(_Download, archive=archive)
        sale = send(records, order, source, Path(), suffix=suffix, overwrite=True, place=place, advance=advance)
        listed: list[Sequence[object]] = [_LISTED]
        for d in sale.deliveries:
            receipt = f"receipts/{d.path}.p7m"
            archive.writestr(receipt, records.deliveries.blob(records.deliveries.get(d.id)))
            listed.append((d.buyer, d.path, receipt, d.id, d.edition, d.contract, d.rows, d.sha256, d.traceable, None))
        listed += [(failure.buyer, *[None] * (len(_LISTED) - 2), failure.error) for failure in sale.failed]
        archive.writestr("deliveries.csv", spreadsheet_csv(listed))
    return Sold(sale, [parcel] if sale.deliveries else [])


@dataclass(frozen=True)
class _Download(FileDestination):
    """Once the copy is recorded it goes into the archive if there is one, and else into `files`."""

    overwrite: bool = True
    archive: zipfile.ZipFile | None = None
    files: list[Held] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.path.name

    def check(self, source: TableSource) -> None:
        output_format(self.path)

    @contextmanager
    def opened(self) -> Iterator[BinaryIO]:
        copy = Held.of(self.name)
        with copy.writer() as stream:
            yield stream
        if self.archive is None:
            self.files.append(copy)
        else:
            with copy.reader() as whole, self.archive.open(self.name, "w", force_zip64=True) as member:
                shutil.copyfileobj(whole, member)

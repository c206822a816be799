"""Planning, registering and marking an uploaded table. Its copies are downloads, and lie in no folder."""

import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

from auditor.jobs.console.checking import limits_with
from auditor.jobs.console.held import Held
from auditor.jobs.console.tasks import Advance
from auditor.jobs.selling import buyers, datasets, planning, sell, subscriptions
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
class Sold:
    sale: sell.Sale
    files: list[Held]


def propose(records: Records, name: str, table: Uploaded, request: PlanRequest, advance: Advance) -> Proposal:
    refuse_taken(records, name)
    with table.source() as source:
        planned = planning.plan(source, request)
    model, outlooks = planned.model, {}
    strengths = sorted({model.plan.p_w, *(round(min(model.plan.p_w * f, MOST_P_W), 6) for f in _OTHER_STRENGTHS)})
    for done, p_w in enumerate(strengths, 1):
        advance(done, len(strengths) + 1)
        outlooks[p_w] = replace(planned, model=replace(model, plan=replace(model.plan, p_w=p_w))).outlook()
    return Proposal(name, table, request, planned, outlooks)


def register(records: Records, proposal: Proposal) -> datasets.DatasetView:
    with proposal.table.source() as source:
        return datasets.register(records, proposal.name, source, proposal.planned)[0]


def import_buyers(records: Records, table: Uploaded, column: str | None) -> buyers.Added:
    with table.file.by_name() as path:
        added = buyers.import_buyers(records, path, column, table.member, limits_with(table.encoding))
    return replace(added, warnings=list(map(table.file.renamed, added.warnings)))


def import_subscriptions(records: Records, dataset: str, table: Uploaded, column: str | None) -> tuple[int, list[str]]:
    with table.file.by_name() as path:
        limits = limits_with(table.encoding)
        added, warnings = subscriptions.import_subscriptions(records, dataset, path, column, table.member, limits)
    return len(added), list(map(table.file.renamed, warnings))


def mark_for_one(
    records: Records, order: sell.Order, table: Uploaded, buyer: str, suffix: str | None, advance: Advance
) -> Sold:
    stem = sell.file_stem(records.buyers.require(buyer), order)
    with table.source() as source:
        with source.table() as opened:
            out = _Download(Path(f"{stem}.{suffix or sell.usual_suffix(opened.format)}"))
        return Sold(sell.sell(records, order, source, buyer, out, advance), out.files)


def mark_for_many(
    records: Records, order: sell.Order, table: Uploaded, subscribers: bool, suffix: str | None, advance: Advance
) -> Sold:
    """For all buyers, or for the subscribers. The copies come in one zip."""
    parcel, send = Held.of("copies.zip"), sell.sell_to_subscribers if subscribers else sell.sell_to_all
    with table.source() as source, parcel.writer() as stream, zipfile.ZipFile(stream, "w") as archive:
        place = partial(_Download, archive=archive)
        sale = send(records, order, source, Path(), suffix=suffix, overwrite=True, place=place, advance=advance)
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

"""Registering data sets, and showing them."""

from dataclasses import replace

from auditor.engine.dataset import describe_plan
from auditor.jobs.selling import planning
from auditor.jobs.selling.resale import Inspection
from auditor.records import datasets
from auditor.records.keyring import Keyring
from auditor.records.sales import DatasetEntry, Fingerprint
from auditor.records.vault import Records
from auditor.stored import Stored, Verbatim, from_json
from auditor.tables.origin import TableSource
from auditor.watermark.plan import Plan
from auditor.watermark.planning import Outlook, PlanRequest


class DatasetView(Stored, frozen=True, kw_only=True):
    id: str
    at: str
    name: str
    rows: int
    columns: tuple[str, ...]
    fingerprint: Fingerprint
    plan: Verbatim
    outlook: Outlook
    keys: int


def register(
    records: Records,
    name: str,
    source: TableSource,
    request: PlanRequest | planning.Planned,
    advance: planning.Advance = lambda done, total: None,
) -> tuple[DatasetView, planning.Planned]:
    """`request` may be a plan already made from `source`. The outlook's `advice` holds what to warn the user of."""
    datasets.refuse_taken(records, name)
    if records.keys.count():
        Inspection(records, Keyring(records), source).refuse_marked()
    planned = request if isinstance(request, planning.Planned) else planning.plan(source, request, advance)
    return _view(
        records, datasets.register(records, name, planned.reference, planned.model, planned.outlook())
    ), planned


def list_datasets(records: Records) -> list[DatasetView]:
    return [_view(records, entry) for entry in records.datasets.all()]


def show_dataset(records: Records, name: str) -> DatasetView:
    return _view(records, records.datasets.require(name))


def _view(records: Records, entry: DatasetEntry) -> DatasetView:
    plan = Plan.from_json(entry.plan)
    return DatasetView(
        id=entry.id,
        at=entry.at,
        name=entry.name,
        rows=entry.rows,
        columns=entry.columns,
        fingerprint=entry.fingerprint,
        plan=describe_plan(plan if entry.order is None else replace(plan, shuffle=True, sort=entry.order)),
        outlook=from_json(Outlook, entry.outlook),
        keys=records.keys.count(dataset_id=entry.id),
    )

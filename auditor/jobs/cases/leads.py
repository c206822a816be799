"""Leads: tables that hold rows we sold and name nobody. A lead accuses nobody."""

from collections.abc import Sequence

from auditor.jobs.cases.findings import Sighting, sightings_of, with_review
from auditor.records.findings import Lead, SuspectRecord
from auditor.records.vault import Records


class LeadView(SuspectRecord, frozen=True, kw_only=True):
    path: str
    dataset: str
    why: str
    reason: str
    buyers: tuple[str, ...]  # who received these rows; they are no more than that
    exhibit_kept: bool
    sightings: tuple[Sighting, ...]


def list_leads(records: Records, status: str | None = None) -> list[LeadView]:
    return view_leads(records, [lead for lead in records.leads.all() if status in (None, lead.status)])


def show_lead(records: Records, lead_id: str) -> LeadView:
    return view_leads(records, [records.leads.get(lead_id)])[0]


def review_lead(
    records: Records, lead_id: str, status: str, reason: str, reviewer: str | None = None, seen: int | None = None
) -> LeadView:
    with records.transaction():
        reviews = with_review(records.leads.get(lead_id), status, reason, reviewer, seen)
        return view_leads(records, [records.leads.change(lead_id, "review", status=status, reviews=reviews)])[0]


def view_leads(records: Records, leads: Sequence[Lead]) -> list[LeadView]:
    keys = records.keys.by_id(key for lead in leads for key in lead.receivers)
    buyers, datasets = records.buyers.by_id(key.buyer_id for key in keys.values()), records.datasets.names()
    hashes = {lead.sha256 for lead in leads}
    files = {sha256 for lead in leads for sha256 in lead.exhibits}
    kept, sightings = records.vault.exhibits.present("lookup", files), sightings_of(records, hashes)
    return [
        LeadView(
            **{name: getattr(lead, name) for name in SuspectRecord.__struct_fields__},
            path=lead.custody.path,
            dataset=datasets[lead.dataset_id],
            why=lead.why,
            reason=lead.reason,
            buyers=tuple(sorted({buyers[keys[key].buyer_id].name for key in lead.receivers if key in keys})),
            exhibit_kept=lead.exhibits <= kept,
            sightings=tuple(sightings[lead.sha256].values()),
        )
        for lead in leads
    ]

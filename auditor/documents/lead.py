"""The report on a lead: a table holds rows that we sold. A takedown needs no buyer's name, so it has none."""

import hashlib

from auditor.documents import statements as says
from auditor.documents.facts import adoption, exhibit_facts
from auditor.documents.publish import signed_document
from auditor.documents.redact import NO_BUYER, Redactor
from auditor.documents.stamping import Stamper
from auditor.errors import AuditorError
from auditor.records.vault import Records
from auditor.signing import cms
from auditor.signing.timestamps import Stamp
from auditor.stored import Stored, fields_of, from_json, to_json
from auditor.version import VERSION
from vault.log import now
from vault.store import new_id

LEAD_FORMAT = 1


class LeadFacts(Stored, frozen=True, kw_only=True):
    id: str
    status: str
    adopted: says.Adoption | None
    exhibit: says.ExhibitFacts
    dataset: str
    registered_at: str


class LeadReport(Stored, frozen=True, kw_only=True):
    kind: str
    format: int
    id: str
    created_at: str
    version: str
    organisation: str
    signer: says.Signed
    log_head: str
    lead: LeadFacts


def lead_facts(records: Records, lead_id: str) -> LeadFacts:
    with records.transaction(writes=False):
        lead = records.leads.get(lead_id)
        if lead.status == "dismissed":
            raise AuditorError(f"lead {lead.id} was dismissed; reopen it first")
        dataset, scans = records.datasets.get(lead.dataset_id), records.scans.among("lookup", lead.exhibits)
        facts = LeadFacts(
            id=lead.id,
            status=lead.status,
            adopted=adoption(lead),
            exhibit=exhibit_facts(records, lead, min([lead.at, *(scan.at for scan in scans)]), lead.overlap),
            dataset=dataset.name,
            registered_at=dataset.at,
        )
        return from_json(LeadFacts, Redactor.of(records).document(to_json(facts), NO_BUYER))


def make_lead_report(records: Records, lead_id: str, stamper: Stamper) -> tuple[bytes, LeadReport, Stamp | None]:
    identity = records.identity()
    signer = identity.valid_signer()
    facts = LeadReport(
        kind="lead",
        format=LEAD_FORMAT,
        id=new_id(),
        lead=lead_facts(records, lead_id),
        created_at=now(),
        version=VERSION,
        organisation=signer.organisation,
        signer=says.Signed(**fields_of(signer.describe()), root_sha256=identity.root_sha256),
        log_head=str(records.log.head()),
    )
    attachments = {"lead.json": cms.json_bytes(to_json(facts))}
    pdf, stamp = signed_document(records, "lead.html", fields_of(facts), attachments, stamper)
    records.log.append("lead.report", lead=lead_id, report=facts.id, sha256=hashlib.sha256(pdf).hexdigest())
    return pdf, facts, stamp

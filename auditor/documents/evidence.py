"""Evidence reports. Each is stored in the vault before it is written out, and none is ever overwritten."""

import hashlib
from pathlib import Path

from filelock import FileLock

from auditor.documents import declaration
from auditor.documents.facts import gather
from auditor.documents.pictures import drawings
from auditor.documents.publish import signed_document
from auditor.documents.stamping import Stamper
from auditor.files import write_new
from auditor.pdf import chart
from auditor.pdf.wording import LAWFUL_MAIL
from auditor.records.findings import Report
from auditor.records.matches import named_buyers
from auditor.records.sales import Buyer
from auditor.records.vault import Records
from auditor.signing import cms
from auditor.stored import fields_of, to_json


def make_report(
    records: Records,
    finding_id: str,
    buyer: Buyer,
    stamper: Stamper,
    reason: str | None = None,
    enclosed: dict[str, str] | None = None,
) -> Report:
    with _one_at_a_time(records):
        return _make(records, finding_id, buyer, stamper, reason, enclosed)


def ensure_reports(records: Records, finding_id: str, folder: Path, stamper: Stamper) -> list[Path]:
    """The latest report on each named buyer, made if there is none, and written if the folder lacks it."""
    paths = []
    for buyer in named_buyers(records, records.findings.get(finding_id)):
        with _one_at_a_time(records):
            report = records.reports.last(finding_id=finding_id, buyer_id=buyer.id)
            report = report or _make(records, finding_id, buyer, stamper, None, None)
            paths.append(folder / f"{finding_id}-{report.id}.pdf")
            if not paths[-1].exists():
                write_new(paths[-1], records.reports.blob(report))
    return paths


def _one_at_a_time(records: Records) -> FileLock:
    """Of two processes that meet one leak, one writes its report. Rendering is too slow for a transaction."""
    return FileLock(records.folder / "reports.lock", mode=0o600)


def _make(
    records: Records,
    finding_id: str,
    buyer: Buyer,
    stamper: Stamper,
    reason: str | None,
    enclosed: dict[str, str] | None,
) -> Report:
    facts = gather(records, finding_id, buyer, reason, enclosed)
    drawn, document = chart.layout(facts.result.chart.score, facts.result.chart.decoys), to_json(facts)
    shown = {
        **fields_of(facts),
        "chart": drawn,
        "drawings": drawings(records, finding_id, buyer, facts.pictures),
        "declaration": declaration.paragraphs(facts),
        "lawful_mail": LAWFUL_MAIL,
    }
    pdf, stamp = signed_document(records, "evidence.html", shown, {"evidence.json": cms.json_bytes(document)}, stamper)
    report = Report(
        id=facts.id,
        at=facts.created_at,
        finding_id=finding_id,
        buyer_id=buyer.id,
        sha256=hashlib.sha256(pdf).hexdigest(),
        replaces=facts.replaces.id if facts.replaces else None,
        stamp=stamp,
        facts=document,
    )
    return records.reports.add(report, blob=pdf)

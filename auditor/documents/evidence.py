"""Evidence reports. Each is stored in the vault before it is written out, and none is ever overwritten."""

import hashlib
from pathlib import Path

from filelock import FileLock

from auditor.documents import declaration
from auditor.documents.facts import gather
from auditor.documents.publish import signed_document
from auditor.documents.stamping import Stamper
from auditor.files import new_file
from auditor.pdf import chart
from auditor.records import findings
from auditor.signing import cms
from vault import Vault
from vault.store import Record


def make_report(vault: Vault, finding: Record, buyer: Record, stamper: Stamper, reason: str | None = None) -> Record:
    with _one_at_a_time(vault):
        return _make(vault, finding, buyer, stamper, reason)


def ensure_reports(vault: Vault, finding_id: str, folder: Path, stamper: Stamper) -> list[Path]:
    """The latest report on each named buyer, made if there is none, and written if the folder lacks it."""
    finding, paths = vault.findings.get(finding_id), []
    for buyer in findings.named_buyers(vault, finding):
        with _one_at_a_time(vault):
            report = vault.reports.last(finding_id=finding.id, buyer_id=buyer.id)
            report = report or _make(vault, finding, buyer, stamper, None)
            paths.append(folder / f"{finding.id}-{report.id}.pdf")
            if not paths[-1].exists():
                write_report(vault, report, paths[-1])
    return paths


def write_report(vault: Vault, report: Record, out: Path) -> None:
    with new_file(out) as stream:
        stream.write(vault.reports.blob(report))


def _one_at_a_time(vault: Vault) -> FileLock:
    """Of two processes that meet one leak, one writes its report. Rendering is too slow for a transaction."""
    return FileLock(vault.folder / "reports.lock", mode=0o600)


def _make(vault: Vault, finding: Record, buyer: Record, stamper: Stamper, reason: str | None) -> Record:
    facts = gather(vault, finding, buyer, reason)
    shown = {**facts, "chart": chart.layout(facts["result"]["chart"]), "declaration": declaration.paragraphs(facts)}
    pdf, stamp = signed_document(vault, "evidence.html", shown, {"evidence.json": cms.json_bytes(facts)}, stamper)
    document = {
        "sha256": hashlib.sha256(pdf).hexdigest(),
        "replaces": facts["replaces"] and facts["replaces"]["id"],
        "stamp": stamp,
        "facts": facts,
    }
    links = {"finding_id": finding.id, "buyer_id": buyer.id}
    return vault.reports.add_with_blob(Record(facts["id"], facts["created_at"], links, document), pdf)

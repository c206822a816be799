"""Evidence reports, disclosure bundles and audits."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import BinaryIO

from auditor.documents import bundle, declaration, exposure
from auditor.documents.audit import Audit, make_audit
from auditor.documents.evidence import make_report
from auditor.documents.lead import make_lead_report
from auditor.documents.stamping import Stamper
from auditor.documents.statements import Evidence
from auditor.errors import AuditorError
from auditor.records.matches import choose_buyer, match_of
from auditor.records.vault import Records
from auditor.signing import cms
from auditor.signing.timestamps import Stamp
from auditor.stored import from_json, to_json


@dataclass(frozen=True)
class WrittenReport:
    id: str
    buyer: str | None
    replaces: str | None
    stamp: Stamp | None
    pdf: bytes
    evidence: bytes  # the JSON that the PDF has attached
    declaration: bytes | None
    warnings: list[str]


@dataclass(frozen=True)
class Disclosed:
    buyer: str
    key: str
    warnings: list[str]


@dataclass(frozen=True)
class WrittenAudit:
    facts: Audit
    pdf: bytes
    registers: dict[str, bytes]
    warnings: list[str]


def report(
    records: Records, finding_id: str, buyer: str | None = None, *, reason: str | None = None, copy: bool = False
) -> WrittenReport:
    """A new report, which cites the one it replaces; or a `copy` of the latest. The id may be a lead's."""
    if records.leads.count(id=finding_id):
        if buyer or reason or copy:
            raise AuditorError(
                "a lead's report names no buyer and is not kept, so it takes no --buyer, --reason or --copy"
            )
        return _on_lead(records, finding_id)
    named, stamper = choose_buyer(records, records.findings.get(finding_id), buyer), Stamper(records)
    if not copy:
        made = make_report(records, finding_id, named, stamper, reason)
    elif latest := records.reports.last(finding_id=finding_id, buyer_id=named.id):
        made = latest
    else:
        raise AuditorError(f"finding {finding_id} has no report to copy")
    facts = from_json(Evidence, made.facts)
    unstamped = _unless_stamped(stamper.failure, "run `tabwitness stamp` later, then this command with --copy")
    return WrittenReport(
        id=made.id,
        buyer=named.name,
        replaces=made.replaces,
        stamp=made.stamp,
        pdf=records.reports.blob(made),
        evidence=cms.json_bytes(made.facts),
        declaration=declaration.as_text(facts).encode(errors="backslashreplace"),
        warnings=[*facts.date_remarks, *unstamped],
    )


def _on_lead(records: Records, lead_id: str) -> WrittenReport:
    pdf, facts, stamp = make_lead_report(records, lead_id, stamper := Stamper(records))
    warnings = _unless_stamped(stamper.failure, "stamp the file later with `tabwitness stamp FILE`")
    return WrittenReport(facts.id, None, None, stamp, pdf, cms.json_bytes(to_json(facts)), None, warnings)


def disclosure_warning(
    records: Records, finding_id: str, buyer: str | None = None, *, member_only: bool = False
) -> str:
    """What the user must accept before `disclose`."""
    finding = records.findings.get(finding_id)
    return exposure.warning(records, finding, choose_buyer(records, finding, buyer), member_only=member_only)


def disclose(
    records: Records, finding_id: str, out: Path | BinaryIO, buyer: str | None = None, *, member_only: bool = False
) -> Disclosed:
    """With `member_only`, the bundle holds the tables tested in place of the file that held them."""
    finding = records.findings.get(finding_id)
    named = choose_buyer(records, finding, buyer)
    warnings = _unless_stamped(
        bundle.disclose(records, finding, named, out, member_only=member_only), "the bundle has no time-stamp"
    )
    return Disclosed(named.name, match_of(records, finding, named).key_id, warnings)


def audit(records: Records, first: date, last: date) -> WrittenAudit:
    stamper = Stamper(records)
    pdf, facts, registers = make_audit(records, first, last, stamper)
    warnings = _unless_stamped(stamper.failure, "stamp the file later with `tabwitness stamp FILE`")
    return WrittenAudit(facts, pdf, registers, [*warnings, *facts.problems])


def _unless_stamped(failure: str | None, remedy: str) -> list[str]:
    return [f"{failure}; {remedy}"] if failure else []

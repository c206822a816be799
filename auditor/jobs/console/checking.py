"""Scanning and verifying what someone has uploaded."""

from contextlib import ExitStack
from dataclasses import dataclass, replace

from auditor.jobs.cases.verifying import verify
from auditor.jobs.console.held import Held
from auditor.jobs.scanning.recording import ScanOptions
from auditor.jobs.scanning.scan import Scanner
from auditor.jobs.scanning.verdicts import ORDER, TableResult
from auditor.records.findings import Finding, ReportEntry, SuspectRecord
from auditor.records.sales import Delivery
from auditor.records.vault import Records
from auditor.tables.limits import Limits
from auditor.tables.read.formats.encoding import text_encoding
from auditor.verify.answers import Verification


@dataclass(frozen=True)
class Checked:
    name: str
    tables: list[TableResult]  # the gravest first
    known: dict[str, SuspectRecord]  # the findings and leads that were there before, by id
    source: str | None
    case: str | None


@dataclass(frozen=True)
class Verified:
    name: str
    against: str | None  # the uploaded certificate, if the vault's own was not used
    result: Verification
    finding: Finding | None = None  # these are what the vault knows of it today
    replaced_by: ReportEntry | None = None
    delivery: Delivery | None = None


def limits_with(encoding: str | None) -> Limits:
    return Limits(encoding=text_encoding(encoding) if encoding else None)


def check(
    records: Records, upload: Held, source: str | None, case: str | None, examiner: str | None, encoding: str | None
) -> Checked:
    options = ScanOptions(source=source, case=case, examiner=examiner, limits=limits_with(encoding))
    scanned = Scanner(records, options).scan_held(upload.name, upload.path)
    tables = sorted(scanned.tables, key=lambda table: (ORDER.index(table.verdict), not table.parts))
    old = {one for table in tables for one in (table.finding, table.lead) if one}
    old -= {*scanned.new_findings, *scanned.new_leads}
    return Checked(upload.name, tables, {**records.findings.by_id(old), **records.leads.by_id(old)}, source, case)


def verify_upload(
    records: Records, upload: Held, trust: Held | None, time_trust: Held | None, exhibit: Held | None
) -> Verified:
    given = [trust or certificate(records), time_trust, exhibit]
    with ExitStack() as stack:
        signers, clocks, whole = (stack.enter_context(file.by_name()) if file else None for file in given)
        assert signers
        result = verify(stack.enter_context(upload.by_name()), signers, clocks, whole)
    if exhibit:
        result = result.including(*(replace(check, detail=exhibit.renamed(check.detail)) for check in result.checks))
    return _as_of_today(records, Verified(upload.name, trust.name if trust else None, result))


def _as_of_today(records: Records, verified: Verified) -> Verified:
    own_id = str(verified.result.document.get("id")) if verified.result.ok else ""
    if report := records.report_entries.first(id=own_id):
        latest = records.report_entries.last(finding_id=report.finding_id, buyer_id=report.buyer_id)
        later = latest if latest and latest.id != report.id else None
        return replace(verified, finding=records.findings.first(id=report.finding_id), replaced_by=later)
    return replace(verified, delivery=records.deliveries.first(id=own_id))


def certificate(records: Records) -> Held:
    return Held.of("ROOT.pem", records.identity().trust_list)

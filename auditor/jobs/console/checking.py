"""Scanning and verifying what someone has uploaded."""

from contextlib import ExitStack
from dataclasses import dataclass, replace

from auditor.jobs.cases.verifying import verify
from auditor.jobs.console.held import Held
from auditor.jobs.scanning.recording import ScanOptions
from auditor.jobs.scanning.scan import Scanner
from auditor.jobs.scanning.verdicts import ORDER, TableResult
from auditor.records.vault import Records
from auditor.tables.limits import Limits
from auditor.tables.read.formats.encoding import text_encoding
from auditor.verify.answers import Verification


@dataclass(frozen=True)
class Checked:
    name: str
    tables: list[TableResult]  # the gravest first


@dataclass(frozen=True)
class Verified:
    name: str
    against: str | None  # the uploaded certificate, if the vault's own was not used
    result: Verification


def limits_with(encoding: str | None) -> Limits:
    return Limits(encoding=text_encoding(encoding) if encoding else None)


def check(
    records: Records, upload: Held, source: str | None, case: str | None, examiner: str | None, encoding: str | None
) -> Checked:
    options = ScanOptions(source=source, case=case, examiner=examiner, limits=limits_with(encoding))
    tables = Scanner(records, options).scan_held(upload.name, upload.path).tables
    return Checked(upload.name, sorted(tables, key=lambda table: (ORDER.index(table.verdict), not table.parts)))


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
    return Verified(upload.name, trust.name if trust else None, result)


def certificate(records: Records) -> Held:
    return Held.of("ROOT.pem", records.identity().trust_list)

"""Signed documents, as downloads."""

from dataclasses import dataclass, field
from datetime import date

from auditor.documents import declaration
from auditor.documents.statements import Evidence
from auditor.errors import AuditorError
from auditor.jobs.cases import case_reports as cases
from auditor.jobs.cases import reports
from auditor.jobs.console.backend import NotFound
from auditor.jobs.console.held import Held
from auditor.jobs.selling import deliveries
from auditor.records.vault import Records
from auditor.stored import from_json


@dataclass(frozen=True)
class Written:
    files: list[Held]
    warnings: list[str] = field(default_factory=list)
    problems: tuple[str, ...] = ()  # that the check of the vault found


def buyer_name(records: Records, buyer_id: str | None) -> str | None:
    return records.buyers.get(buyer_id).name if buyer_id else None


def new_report(records: Records, finding_id: str, buyer_id: str | None, reason: str | None) -> Written:
    made = reports.report(records, finding_id, buyer_name(records, buyer_id), reason=reason)
    return Written([Held.of(f"report-{made.id}.pdf", made.pdf)], made.warnings)


def stored_report(records: Records, report_id: str, *, as_declaration: bool = False) -> Held:
    report = records.reports.first(id=report_id)
    if report is None:
        raise NotFound("there is no such report")
    if as_declaration:
        text = declaration.as_text(from_json(Evidence, report.facts))
        return Held.of(f"declaration-{report.id}.txt", text.encode(errors="backslashreplace"))
    return Held.of(f"report-{report.id}.pdf", records.reports.blob(report))


def case(records: Records, buyer_id: str, finding_ids: list[str], reference: str | None) -> Written:
    made = cases.case_report(records, records.buyers.get(buyer_id).name, finding_ids, reference)
    return Written([Held.of(f"case-{made.facts.id}.pdf", made.pdf)], made.warnings)


def bundle(records: Records, finding_id: str, buyer_id: str | None, member_only: bool) -> Written:
    held = Held.of(f"bundle-{finding_id}.zip")
    with held.writer() as stream:
        done = reports.disclose(records, finding_id, stream, buyer_name(records, buyer_id), member_only=member_only)
    return Written([held], done.warnings)


def receipt(records: Records, delivery_id: str, *, as_pdf: bool) -> Held:
    delivery = records.deliveries.first(id=delivery_id)
    if delivery is None:
        raise NotFound("there is no such delivery")
    if not delivery.has_receipt:
        raise AuditorError("this delivery was cut short before its receipt; `tabwitness delivery receipt` makes it")
    data = deliveries.receipt(records, delivery_id, as_pdf=as_pdf)
    return Held.of(f"receipt-{delivery_id}.{'pdf' if as_pdf else 'p7m'}", data)


def changes(records: Records, delivery_id: str) -> Written:
    held = Held.of(f"changes-{delivery_id}.csv")
    with held.writer() as stream:
        deliveries.list_changes(records, delivery_id, stream)
    return Written(
        [held], ["whoever has this list can remove the copy's mark; give a buyer only the rows they ask about"]
    )


def audit(records: Records, first: date, last: date) -> Written:
    made = reports.audit(records, first, last)
    warnings = [warning for warning in made.warnings if warning not in made.facts.problems]
    return Written([Held.of(f"audit-{first}-to-{last}.pdf", made.pdf)], warnings, made.facts.problems)

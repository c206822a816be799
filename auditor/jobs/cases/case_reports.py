"""What a lawyer sends: a case report on one buyer, and a draft notice."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from auditor.documents import notice
from auditor.documents.case import Case, make_case
from auditor.documents.stamping import Stamper
from auditor.errors import AuditorError
from auditor.records.findings import Finding
from auditor.records.matches import choose_buyer, named_buyers
from auditor.records.vault import Records
from auditor.signing.timestamps import Stamp

ADDRESSEES = ("buyer", "marketplace")
MOST_FINDINGS = 200


@dataclass(frozen=True)
class WrittenCase:
    facts: Case
    pdf: bytes
    stamp: Stamp | None
    warnings: list[str]


@dataclass(frozen=True)
class Notice:
    to: str
    text: str
    warnings: list[str]


def case_report(
    records: Records, buyer: str, finding_ids: Sequence[str] = (), reference: str | None = None
) -> WrittenCase:
    """With no ids, every finding on the buyer that has not been dismissed."""
    named = records.buyers.require(buyer)
    every = {f.id: f for f in records.findings.all() if any(match.buyer_id == named.id for match in f.matches)}
    for finding in map(records.findings.get, finding_ids):
        if finding.id not in every:
            raise AuditorError(f"finding {finding.id} does not name {named.name!r}")
        _refuse_dismissed(finding)
    wanted = set(finding_ids) or {finding.id for finding in every.values() if finding.status != "dismissed"}
    if not wanted:
        raise AuditorError(f"no finding that stands names {named.name!r}")
    if len(wanted) > MOST_FINDINGS:
        raise AuditorError(f"a case report holds at most {MOST_FINDINGS} findings; choose among these {len(wanted):,}")
    left_out, stamper = Counter(f.status for f in every.values() if f.id not in wanted), Stamper(records)
    chosen = [finding for finding in every.values() if finding.id in wanted]
    pdf, facts, stamp = make_case(records, named, chosen, dict(left_out), reference, stamper)
    warnings = [f"finding {item.finding.id}: {caution}" for item in facts.findings for caution in item.cautions]
    if stamper.failure:
        warnings.append(f"{stamper.failure}; stamp the file later with `tabwitness stamp FILE`")
    return WrittenCase(facts, pdf, stamp, warnings)


def draft_notice(records: Records, finding_id: str, to: str | None, buyer: str | None = None) -> Notice:
    """On a finding, by default to its buyer. On a lead, to the marketplace."""
    if records.leads.count(id=finding_id):
        if to == "buyer" or buyer:
            raise AuditorError(f"lead {finding_id} names no buyer, so its notice can only go to the marketplace")
        return Notice("marketplace", *notice.draft_on_lead(records, finding_id))
    to = to or "buyer"
    if to not in ADDRESSEES:
        raise AuditorError(f"a notice goes to the {' or the '.join(ADDRESSEES)}")
    with records.transaction(writes=False):
        finding = records.findings.get(finding_id)
        _refuse_dismissed(finding)
        if to == "marketplace" and not buyer:  # it names none, so any will do
            buyer = next((one.name for one in named_buyers(records, finding)), None)
        named = choose_buyer(records, finding, buyer)
        return Notice(to, *notice.draft(records, finding_id, named, to_buyer=to == "buyer"))


def _refuse_dismissed(finding: Finding) -> None:
    if finding.status == "dismissed":
        raise AuditorError(f"finding {finding.id} was dismissed; reopen it first")

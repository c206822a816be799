"""The case report: several findings on one buyer, with one timeline and their total extent."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Sequence

from auditor.documents import chronology, extent
from auditor.documents import statements as says
from auditor.documents.facts import observe
from auditor.documents.publish import signed_document
from auditor.documents.redact import Redactor
from auditor.documents.stamping import Stamper
from auditor.pdf.wording import LAWFUL_MAIL, count, when
from auditor.records.findings import Finding
from auditor.records.matches import Match, match_of
from auditor.records.sales import Buyer
from auditor.records.vault import Records
from auditor.signing import cms
from auditor.signing.timestamps import Stamp
from auditor.stored import Stored, fields_of, from_json, to_json
from auditor.version import VERSION
from vault.log import now
from vault.store import new_id

CASE_FORMAT = 1


class Item(Stored, frozen=True, kw_only=True):
    """The part of an evidence report that a case's pages draw on. It cites the finding's latest report."""

    finding: says.FindingFacts
    exhibit: says.ExhibitFacts
    dataset: says.DatasetFacts
    key: says.KeyFacts
    deliveries: tuple[says.DeliveryFacts, ...]
    result: says.ResultFacts
    report: says.Replaced | None
    cautions: tuple[str, ...]


class Event(Stored, frozen=True, order=True):
    at: str
    text: str


class Case(Stored, frozen=True, kw_only=True):
    kind: str
    format: int
    id: str
    created_at: str
    version: str
    organisation: str
    signer: says.Signed
    log_head: str
    buyer: str
    case: str | None  # the vendor's own reference
    findings: tuple[Item, ...]
    left_out: dict[str, int]  # the other findings on this buyer, by status
    extent: tuple[extent.Total, ...]
    timeline: tuple[Event, ...]


def make_case(
    records: Records,
    buyer: Buyer,
    findings: Sequence[Finding],
    left_out: dict[str, int],
    reference: str | None,
    stamper: Stamper,
) -> tuple[bytes, Case, Stamp | None]:
    identity, redactor = records.identity(), Redactor.of(records)
    signer, by_dataset = identity.valid_signer(), defaultdict[str, list[tuple[Finding, Match]]](list)
    for finding in findings:
        match = match_of(records, finding, buyer)
        by_dataset[match.dataset_id].append((finding, match))
    totals = [to_json(extent.total(records, found)) for found in by_dataset.values()]
    with records.transaction(writes=False):
        items = [item(records, finding.id, buyer, redactor, buyer.name) for finding in findings]
        head, created_at = str(records.log.head()), now()
    facts = Case(
        kind="case",
        format=CASE_FORMAT,
        id=new_id(),
        created_at=created_at,
        version=VERSION,
        organisation=signer.organisation,
        signer=says.Signed(**fields_of(signer.describe()), root_sha256=identity.root_sha256),
        log_head=head,
        buyer=buyer.name,
        case=reference and redactor.text(reference, buyer.name),
        findings=tuple(items),
        left_out=left_out,
        extent=tuple(from_json(extent.Total, redactor.document(total, buyer.name)) for total in totals),
        timeline=tuple(sorted({*_events(items), Event(created_at, "This report was made and signed.")})),
    )
    attachments = {"case.json": cms.json_bytes(to_json(facts))}
    pdf, stamp = signed_document(records, "case.html", fields_of(facts), attachments, stamper)
    listed = [finding.id for finding in findings]
    records.log.append("case.write", case=facts.id, findings=listed, sha256=hashlib.sha256(pdf).hexdigest())
    return pdf, facts, stamp


def item(records: Records, finding_id: str, buyer: Buyer, redactor: Redactor, reader: str) -> Item:
    """Without the name of any buyer but `reader`."""
    facts = observe(records, records.findings.get(finding_id), buyer, None)
    redacted = from_json(says.Observed, redactor.document(to_json(facts), reader))
    stated = {name: value for name, value in fields_of(redacted).items() if name in Item.__struct_fields__}
    return Item(**stated, report=redacted.replaces, cautions=tuple(cautions(facts)))


def cautions(facts: says.Observed) -> Iterator[str]:
    """What weakens a finding, in whole sentences that name nobody."""
    if facts.key.after_disclosure:
        yield (
            f"The key was disclosed on {when(facts.key.disclosed_at)}, before this file was taken in. "
            "Anyone who saw the key could have forged the mark."
        )
    if facts.exhibit.letter:
        yield LAWFUL_MAIL
    fitting = [delivery for delivery in facts.deliveries if delivery.fits]
    if not facts.deliveries:
        yield "No delivery under this key is recorded. Treat the match with great caution."
    elif fitting and all(delivery.void for delivery in fitting):
        yield "Every delivery that this table fits is void. By the vendor's own record, that copy was never sent."
    yield from chronology.remarks(facts, now())


def _events(items: Sequence[Item]) -> Iterator[Event]:
    """Findings share keys and deliveries, so some events come more than once."""
    for number, facts in enumerate(items, 1):
        key, name, exhibit = facts.key, f"“{facts.dataset.name}”", facts.exhibit
        yield Event(facts.dataset.registered_at, f"The data set {name} was registered, and its plan fixed.")
        yield Event(key.issued_at, f"Key {key.id} was drawn at random for this buyer's copies of {name}.")
        if ended := key.disclosed_at or key.retired_at:
            yield Event(ended, f"Key {key.id} was {'disclosed and retired' if key.disclosed_at else 'retired'}.")
        for delivery in facts.deliveries:
            yield from _delivery_events(delivery, name)
        if exhibit.first_seen_at < exhibit.taken_in_at:
            yield Event(exhibit.first_seen_at, f"A file of exhibit {number} was first scanned.")
        source = f" Stated source: {exhibit.source}." if exhibit.source else ""
        yield Event(exhibit.taken_in_at, f"Exhibit {number} was hashed, tested and taken in.{source}")
        for review in facts.finding.reviews:
            yield Event(review.at, f"{review.reviewer} set finding {number} to {review.status}.")
        if facts.finding.hold:
            yield Event(facts.finding.hold.at, f"Finding {number} was put on legal hold.")


def _delivery_events(delivery: says.DeliveryFacts, dataset: str) -> Iterator[Event]:
    terms = {"Edition": delivery.edition, "Extract": delivery.extract, "Contract": delivery.contract}
    stated = "".join(f" {name}: {value}." for name, value in terms.items() if value)
    clock = f"Its receipt was time-stamped on {when(delivery.stamp.at)}" if delivery.stamp else "It has no time-stamp"
    yield Event(
        delivery.at, f"Copy {delivery.id} was made, {count(delivery.rows, 'row')} of {dataset}.{stated} {clock}."
    )
    if answer := delivery.acknowledged:
        yield Event(answer.at, f"The vendor recorded that {answer.person} acknowledged copy {delivery.id}.")
    if delivery.void:
        yield Event(delivery.void.at, f"The vendor recorded that copy {delivery.id} was never sent.")

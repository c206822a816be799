"""Gathering everything that a report states about one finding and one buyer."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime

from msgspec.structs import replace

from auditor.documents import chronology
from auditor.documents import statements as says
from auditor.documents.comparison import comparison_of
from auditor.documents.pictures import picture_facts
from auditor.documents.receipts import extract_in_words
from auditor.documents.redact import Redactor
from auditor.engine.dataset import describe_plan
from auditor.odds import supported
from auditor.records.findings import Extent, Finding, SuspectRecord
from auditor.records.holdings import pictures_of
from auditor.records.matches import Match, Result, extent_of, fitting_deliveries, match_of
from auditor.records.sales import Buyer, DatasetEntry, Delivery, KeyEntry
from auditor.records.vault import Records
from auditor.stored import fields_of, from_json, to_json
from auditor.version import VERSION
from auditor.watermark.marks.base import upward
from auditor.watermark.plan import Plan
from auditor.watermark.power import DEFAULT_ALPHA
from vault.log import now
from vault.store import new_id


def gather(
    records: Records, finding_id: str, buyer: Buyer, reason: str | None, enclosed: dict[str, str] | None = None
) -> says.Evidence:
    """`reason` says why an earlier report is replaced."""
    identity = records.identity()
    signer = identity.valid_signer()
    with records.transaction(writes=False):
        finding, created_at = records.findings.get(finding_id), now()
        comparison = comparison_of(records, finding, match_of(records, finding, buyer))
        observed = replace(observe(records, finding, buyer, reason), comparison=comparison)
        redacted = from_json(says.Observed, Redactor.of(records).document(to_json(observed), buyer.name))
        return says.Evidence(
            kind="evidence",
            format=says.EVIDENCE_FORMAT,
            id=new_id(),
            created_at=created_at,
            version=VERSION,
            organisation=signer.organisation,
            signer=says.Signed(**fields_of(signer.describe()), root_sha256=identity.root_sha256),
            log_head=str(records.log.head()),
            buyer=buyer.name,
            date_remarks=chronology.remarks(observed, created_at),
            enclosed=enclosed,
            **fields_of(redacted),
        )


def observe(records: Records, finding: Finding, buyer: Buyer, reason: str | None) -> says.Observed:
    match = match_of(records, finding, buyer)
    key, dataset = records.keys.get(match.key_id), records.datasets.get(match.dataset_id)
    earlier = records.reports.last(finding_id=finding.id, buyer_id=buyer.id)
    scans, deliveries = tuple(_scans(records, finding)), records.deliveries.all(key_id=key.id)
    first_seen = min([finding.at, *(scan.at for scan in scans), *(file.taken_in_at for file in finding.files)])
    fitting = fitting_deliveries(deliveries, finding, match)
    return says.Observed(
        replaces=says.Replaced(earlier.id, earlier.at, earlier.sha256, reason) if earlier else None,
        finding=_finding(finding),
        exhibit=exhibit_facts(records, finding, first_seen, extent_of(match, dataset.name, fitting)),
        dataset=_dataset(dataset),
        key=_key(records, key, finding, deliveries, first_seen),
        deliveries=tuple(_delivery(d, d in fitting) for d in deliveries),
        result=_result(match, max(records.vault.scans.total("tables"), 1)),
        matchings=match.matchings,
        scans=scans,
        all_keys_scans=sum(1 for _ in records.log.rows('"action": "scan.all_keys"')),
        pictures=picture_facts(pictures_of(records, finding.id, key.id)),
        validation=records.validation(dataset.id).get(),
    )


def _finding(finding: Finding) -> says.FindingFacts:
    return says.FindingFacts(
        id=finding.id,
        at=finding.at,
        status=finding.status,
        reviews=tuple(says.ReviewFacts(r.status, r.reviewer, r.at, r.signed_in) for r in finding.reviews),
        hold=says.HoldFacts(finding.hold.at) if finding.hold else None,
        other_buyers_named=len({match.buyer_id for match in finding.matches}) - 1,
        adopted=adoption(finding),
    )


def adoption(table: SuspectRecord) -> says.Adoption | None:
    last = table.reviews[-1] if table.reviews else None
    is_adopted = last and last.status == "confirmed" and last.is_by_a_person
    return says.Adoption(last.reviewer, last.at, last.signed_in) if last and is_adopted else None


def exhibit_facts(
    records: Records, finding: SuspectRecord, first_seen: str, overlap: Extent | None
) -> says.ExhibitFacts:
    return says.ExhibitFacts(
        **fields_of(finding.custody),
        sha256=finding.sha256,
        member=finding.member,
        parts=finding.parts,
        format=finding.format,
        rows=finding.rows,
        notes=finding.notes,
        first_seen_at=first_seen,
        taken_in_at=finding.at,
        overlap=overlap,
        kept=all(map(records.keeps_exhibit, finding.exhibits)),
        pooling=finding.pooling,
        files=finding.files,
        letter=finding.letter and replace(finding.letter, id=None),
    )


def _dataset(dataset: DatasetEntry) -> says.DatasetFacts:
    return says.DatasetFacts(
        name=dataset.name,
        registered_at=dataset.at,
        plan_sha256=dataset.fingerprint.plan,
        reference_sha256=dataset.fingerprint.reference,
        counts_sha256=dataset.fingerprint.counts,
        plan=describe_plan(Plan.from_json(dataset.plan)),
    )


def _result(match: Match, tables: int) -> says.ResultFacts:
    return says.ResultFacts(
        **{name: getattr(match, name) for name in Result.__struct_fields__},
        alpha_is_default=match.alpha == DEFAULT_ALPHA,
        tables_tried=tables,
        log10_p_all_tables=upward(min(match.log10_p + math.log10(tables), 0)),
        log10_p_stated=upward(supported(match.log10_p, match.keys_tested)),
    )


def _key(
    records: Records, key: KeyEntry, finding: Finding, deliveries: Sequence[Delivery], first_seen: str
) -> says.KeyFacts:
    events = [entry for entry in records.log.entries(key.id) if entry.get("record") == key.id]
    stamps = [s for s in _stamps(records, events[0]["seq"], deliveries) if _moment(s.at) < _moment(first_seen)]
    return says.KeyFacts(
        id=key.id,
        issued_at=key.at,
        commitment=key.commitment,
        p_w=key.p_w,
        retired_at=key.retired_at,
        disclosed_at=key.disclosed_at,
        keys_of_this_buyer=records.keys.count(buyer_id=key.buyer_id, dataset_id=key.dataset_id),
        older_than_intake=key.at < first_seen,
        vouched=min(stamps, key=lambda stamp: _moment(stamp.at), default=None),
        after_disclosure=key.was_disclosed_before(finding.at),
        events=tuple(says.KeyEvent(e["at"], e["action"].partition(".")[2], e["by"]) for e in events),
    )


def _stamps(records: Records, issued_seq: int, deliveries: Sequence[Delivery]) -> Iterator[says.Vouching]:
    """Outside time-stamps that cover the key's commitment."""
    for delivery in deliveries:
        if delivery.stamp:
            yield says.Vouching(delivery.stamp.at, delivery.stamp.authority, "receipt")
    for head in records.stamps.all():
        if head.seq >= issued_seq:
            yield says.Vouching(head.stamp.at, head.stamp.authority, "log")


def _delivery(delivery: Delivery, fits: bool) -> says.DeliveryFacts:
    answer = delivery.acknowledged
    return says.DeliveryFacts(
        id=delivery.id,
        at=delivery.at,
        sha256=delivery.sha256,
        rows=delivery.rows,
        contract=delivery.contract,
        acknowledged=says.AcknowledgementFacts(answer.person, answer.at) if answer else None,
        has_receipt=delivery.has_receipt,
        stamp=delivery.stamp,
        stock=delivery.committed,
        edition=delivery.edition,
        extract=extract_in_words(delivery.cut),
        void=says.VoidingFacts(delivery.void.by, delivery.void.at) if delivery.void else None,
        fits=fits,
        decoys=delivery.decoys,
    )


def _scans(records: Records, finding: Finding) -> Iterator[says.ScanFacts]:
    """Every scan of these bytes, the negative ones too. Those of a pool's files are among them."""
    for scan in records.scans.among("lookup", {finding.sha256, *finding.exhibits}):
        result = ([result for result in scan.results if result.member == finding.member] or scan.results)[-1]
        yield says.ScanFacts(
            at=scan.at,
            path=scan.path,
            source=scan.source,
            alpha=scan.alpha,
            all_keys=scan.all_keys,
            version=scan.version,
            verdict=result.verdict,
            keys_tested=result.keys_tested,
        )


def _moment(text: str) -> datetime:
    return datetime.fromisoformat(text)

"""The audit of a period: a signed PDF, with its registers attached as CSV."""

import hashlib
from collections import Counter
from datetime import UTC, date, datetime, time, timedelta

from auditor.documents import registers
from auditor.documents.publish import signed_document
from auditor.documents.redact import EVERY_BUYER, Redactor
from auditor.documents.stamping import Stamper
from auditor.errors import AuditorError
from auditor.records.past import Past
from auditor.records.vault import Records
from auditor.signing import cms
from auditor.stored import Stored, fields_of, to_json
from auditor.version import VERSION
from vault.check import check
from vault.log import now
from vault.store import new_id

AUDIT_FORMAT = 1


class CountedException(Stored, frozen=True):
    kind: str
    count: int
    text: str


class Audit(Stored, frozen=True, kw_only=True):
    kind: str
    format: int
    id: str
    created_at: str
    version: str
    organisation: str
    period: dict[str, str]  # its first and last day, and the moment `until` which it reaches
    period_ended: bool  # if not, it stops when the audit was made
    log_head: str
    problems: tuple[str, ...]
    counts: dict[str, int]
    scans: dict[str, int]
    verdicts: dict[str, int]
    exceptions: tuple[CountedException, ...]
    erased: dict[str, int]  # by kind: the records of the period that are gone, and so in no other register
    registers: dict[str, str]


def make_audit(records: Records, first: date, last: date, stamper: Stamper) -> tuple[bytes, Audit, dict[str, bytes]]:
    """The PDF, its figures and its registers. Both days are included, in UTC, as far as they have passed."""
    if last < first:
        raise AuditorError(f"the period ends ({last}) before it starts ({first})")
    after = min(last, date.max - timedelta(days=1)) + timedelta(days=1)
    start, end = (datetime.combine(day, time(), UTC).isoformat(timespec="microseconds") for day in (first, after))
    created_at = now()
    if created_at < start:
        raise AuditorError(f"the period has not begun: it starts on {first}")
    organisation = records.identity().valid_signer().organisation
    with records.transaction(writes=False):
        checked, redactor = check(records.vault), Redactor.of(records)
        past = Past(records, min(end, created_at))
        listed = {
            name: registers.Register(register.columns, redactor.document(register.rows, EVERY_BUYER))
            for name, register in registers.gather(past, start).items()
        }
        files = {f"{name}.csv": register.as_csv() for name, register in listed.items()}
        exceptions = Counter((row["kind"], row["text"]) for row in listed["exceptions"].rows)
        facts = Audit(
            kind="audit",
            format=AUDIT_FORMAT,
            id=new_id(),
            created_at=created_at,
            version=VERSION,
            organisation=organisation,
            period={"from": first.isoformat(), "to": min(last.isoformat(), created_at[:10]), "until": past.end},
            period_ended=past.end == end,
            log_head=str(checked.head),
            problems=tuple(redactor.document(checked.problems, EVERY_BUYER)),
            counts={name: len(register.rows) for name, register in listed.items()},
            scans={
                name: sum(row[name] for row in listed["watches"].rows)
                for name in ("due", "served", "missed", "runs", "failed")
            },
            verdicts=dict(Counter(r.verdict for scan in records.scans.between(start, past.end) for r in scan.results)),
            exceptions=tuple(CountedException(kind, count, text) for (kind, text), count in exceptions.items()),
            erased=dict(Counter(row["kind"] for row in listed["erased"].rows)),
            registers={name: hashlib.sha256(data).hexdigest() for name, data in files.items()},
        )
    shown = {**fields_of(facts), "rows": {name: register.rows for name, register in listed.items()}}
    attachments = {"audit.json": cms.json_bytes(to_json(facts)), **files}
    pdf, _ = signed_document(records, "audit.html", shown, attachments, stamper)
    records.log.append("audit.write", audit=facts.id, sha256=hashlib.sha256(pdf).hexdigest())
    return pdf, facts, files

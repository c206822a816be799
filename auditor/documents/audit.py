"""The audit of a period: a signed PDF, with its registers attached as CSV."""

import hashlib
from collections import Counter
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

from auditor.documents import registers
from auditor.documents.publish import signed_document
from auditor.documents.stamping import Stamper
from auditor.errors import AuditorError
from auditor.jobs import health
from auditor.signing import cms
from auditor.signing.certificates import valid_signer
from auditor.version import VERSION
from vault import Vault
from vault.check import check
from vault.log import now
from vault.store import new_id

AUDIT_FORMAT = 1


def make_audit(
    vault: Vault, first: date, last: date, stamper: Stamper
) -> tuple[bytes, dict[str, Any], dict[str, bytes]]:
    """The PDF, its figures and its registers. Both days are included, in UTC."""
    if last < first:
        raise AuditorError(f"the period ends ({last}) before it starts ({first})")
    after = min(last, date.max - timedelta(days=1)) + timedelta(days=1)
    start, end = (datetime.combine(day, time(), UTC).isoformat(timespec="microseconds") for day in (first, after))
    organisation = valid_signer(vault).organisation
    with vault.transaction(writes=False):
        checked, listed = check(vault), registers.gather(vault, start, end)
        files = {f"{name}.csv": register.as_csv() for name, register in listed.items()}
        verdicts = Counter(result["verdict"] for scan in vault.scans.between(start, end) for result in scan["results"])
        facts = {
            "kind": "audit",
            "format": AUDIT_FORMAT,
            "id": new_id(),
            "created_at": now(),
            "version": VERSION,
            "organisation": organisation,
            "period": {"from": first.isoformat(), "to": last.isoformat()},
            "log_head": str(checked.head),
            "problems": checked.problems,
            "counts": {name: len(register.rows) for name, register in listed.items()},
            "scans": {
                name: sum(row[name] for row in listed["watches"].rows)
                for name in ("due", "served", "missed", "runs", "failed")
            },
            "verdicts": dict(verdicts),
            "exceptions": [
                {k: v for k, v in exception.items() if k != "ids"} for exception in health.exceptions(vault)
            ],
            "registers": {name: hashlib.sha256(data).hexdigest() for name, data in files.items()},
        }
    shown = {**facts, "rows": {name: register.rows for name, register in listed.items()}}
    pdf, _ = signed_document(vault, "audit.html", shown, {"audit.json": cms.json_bytes(facts), **files}, stamper)
    vault.log.append("audit.write", audit=facts["id"], sha256=hashlib.sha256(pdf).hexdigest())
    return pdf, facts, files

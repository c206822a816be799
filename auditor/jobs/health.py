"""What needs attention in a vault: overdue scans, and the exceptions that `status` and audits list."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

from auditor.jobs.watching import watches
from auditor.records import findings
from auditor.signing.certificates import certificate_expiry
from auditor.signing.timestamps import configured_authority
from vault import Vault
from vault.store import Record

OVERDUE_AFTER = timedelta(seconds=60)
CERTIFICATE_NOTICE = timedelta(days=60)


def overdue_since(vault: Vault, watch: Record, *, is_running: bool) -> datetime | None:
    """The first due time that no finished run has served, once it is a minute old or the next has come."""
    last, timetable, moment = vault.runs.last(watch_id=watch.id), watches.timetable(watch), datetime.now(UTC)
    if last and last["status"] == "running" and is_running:
        return None
    if last and last["status"] in ("running", "interrupted"):
        return datetime.fromisoformat(last.at)
    due = timetable.upcoming(datetime.fromisoformat(last["served_until"]) if last else timetable.start, 2)
    deadlines = [*(first + OVERDUE_AFTER for first in due[:1]), *(() if is_running else due[1:])]
    return due[0] if deadlines and min(deadlines) < moment else None


def exceptions(vault: Vault) -> list[dict[str, Any]]:
    return [{"kind": kind, "count": len(ids), "ids": ids, "text": text} for kind, ids, text in _checks(vault) if ids]


def _checks(vault: Vault) -> Iterator[tuple[str, list[str], str]]:
    deliveries, reports = vault.deliveries.all(), vault.reports.all()
    receipts = [delivery for delivery in deliveries if delivery.get("blob_sha256")]
    yield "no_receipt", [d.id for d in deliveries if not d.get("blob_sha256")], "deliveries without a receipt"
    yield "not_acknowledged", [d.id for d in receipts if not d["acknowledged"]], "deliveries not acknowledged"
    yield "untraceable", [d.id for d in deliveries if not d["traceable"]], "copies too weak to trace"
    remedy = "run `tabwitness stamp`" if configured_authority(vault) else "no authority is set"
    unstamped = [record.id for record in (*receipts, *reports) if not record.get("stamp")]
    yield "no_time_stamp", unstamped, f"receipts and reports without a time-stamp ({remedy})"
    disclosed = {key.id: key for key in vault.keys.all() if key["disclosed_at"]}
    yield "disclosed_key", list(disclosed), "disclosed keys, whose marks others could forge"
    flagged = [
        finding.id
        for finding in vault.findings.all()
        if any(findings.is_after_disclosure(disclosed.get(match["key_id"]), finding) for match in finding["matches"])
    ]
    yield "after_disclosure", flagged, "findings taken in after their key was disclosed"
    yield "alerts_waiting", [row["id"] for row in vault.alerts.rows()], "alerts not yet delivered"
    last_runs = [run for watch in watches.active(vault) if (run := vault.runs.last(watch_id=watch.id))]
    yield ("run_failed", [r["watch_id"] for r in last_runs if r["status"] == "failed"], "watches whose last run failed")
    unread = [run["watch_id"] for run in last_runs if run["files"].get("not_examined")]
    yield "not_examined", unread, "watches with files that could not be examined"
    yield "not_backed_up", _keys_since_backup(vault), "keys issued since the last backup"
    expiry = certificate_expiry(vault)
    is_near = expiry < datetime.now(UTC) + CERTIFICATE_NOTICE
    yield "certificate", ["signing"] * is_near, f"signing certificate that ends on {expiry:%Y-%m-%d}"


def _keys_since_backup(vault: Vault) -> list[str]:
    backup = vault.settings.get("backup")
    return [row["id"] for row in vault.keys.rows() if backup is None or row["at"] > backup["at"]]

"""What needs attention in a vault: overdue scans, and the exceptions that `status` and audits list."""

import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta

from auditor.records.findings import Finding, ReportEntry
from auditor.records.past import Past
from auditor.records.sales import Delivery, KeyEntry
from auditor.records.settings import LastBackup
from auditor.records.vault import Records
from auditor.records.watches import Run, Watch
from auditor.stored import Stored

OVERDUE_AFTER = timedelta(seconds=60)
CERTIFICATE_NOTICE = timedelta(days=60)

Check = tuple[str, list[str], str]  # its kind, the records that fail it, and what they are


class Lapse(Stored, frozen=True):
    """An exception, in the auditor's sense."""

    kind: str
    count: int
    ids: tuple[str, ...]
    text: str


def overdue_since(records: Records, watch: Watch, *, is_running: bool) -> datetime | None:
    """The first due time that no finished run has served, once it is a minute old or the next has come."""
    last = records.runs.last(watch_id=watch.id)
    if last and last.status == "running" and is_running:
        return None
    if last and last.was_cut_short:
        return datetime.fromisoformat(last.at)
    return _first_unserved(watch, last, datetime.now(UTC), is_running=is_running)


def _first_unserved(watch: Watch, last: Run | None, moment: datetime, *, is_running: bool) -> datetime | None:
    timetable = watch.timetable
    served = datetime.fromisoformat(last.served_until) if last else timetable.start
    if served > moment:  # the clock was set back, so nobody knows how long ago that was
        return moment
    due = timetable.upcoming(served, 2)
    deadlines = [*(first + OVERDUE_AFTER for first in due[:1]), *(() if is_running else due[1:])]
    return due[0] if deadlines and min(deadlines) < moment else None


def exceptions(records: Records) -> list[Lapse]:
    return exceptions_among(records, records.deliveries.all(), records.report_entries.all())


def exceptions_among(records: Records, deliveries: Collection[Delivery], reports: Iterable[ReportEntry]) -> list[Lapse]:
    """For a caller that already holds every delivery and report."""
    keys, remedy = records.keys.all(), "run `tabwitness stamp`" if records.authority() else "no authority is set"
    last_runs = [run for watch in records.active_watches() if (run := records.runs.last(watch_id=watch.id))]
    return _lapses(
        *_of_documents(deliveries, reports, f" ({remedy})"),
        *_of_keys(keys, records.findings.all() if any(key.disclosed_at for key in keys) else ()),
        *_of_runs([row["id"] for row in records.alerts.clear_rows()], last_runs),
        *_of_backups(records, records.last_backup.get(), "9"),
        *_of_certificate(records, datetime.now(UTC)),
    )


def exceptions_then(past: Past, start: str, missed: list[str]) -> list[Lapse]:
    """As they stood at the end of a period. `missed` are the watches that left a scan of it unserved."""
    moment, active = datetime.fromisoformat(past.end), [watch for watch in past.watches if not watch.removed_at]
    last = past.last_runs
    overdue = [watch.id for watch in active if _first_unserved(watch, last.get(watch.id), moment, is_running=True)]
    removed = [watch.id for watch in past.watches if watch.removed_at and watch.removed_at >= start]
    return _lapses(
        *_of_documents(past.deliveries, past.reports, ""),
        *_of_keys(past.keys, past.findings),
        ("watch_overdue", overdue, "watches that had stopped, with a scan overdue"),
        ("scans_missed", missed, "watches that missed or failed a scan that was due"),
        ("watch_removed", removed, "watches removed in the period"),
        *_of_runs(past.alerts, [last[watch.id] for watch in active if watch.id in last]),
        *_of_backups(past.records, past.backup, past.end),
        *(_of_certificate(past.records, moment) if past.has_todays_certificate else ()),
    )


def _lapses(*checks: Check) -> list[Lapse]:
    return [Lapse(kind, len(ids), tuple(ids), text) for kind, ids, text in checks if ids]


def _of_documents(deliveries: Collection[Delivery], reports: Iterable[ReportEntry], remedy: str) -> Iterator[Check]:
    receipts = [delivery for delivery in deliveries if delivery.has_receipt]
    yield "no_receipt", [d.id for d in deliveries if not d.has_receipt], "deliveries without a receipt"
    yield "not_acknowledged", [d.id for d in receipts if not (d.acknowledged or d.void)], "deliveries not acknowledged"
    yield "untraceable", [d.id for d in deliveries if not d.traceable], "copies too weak to trace"
    unstamped = [*(d.id for d in receipts if not d.stamp), *(r.id for r in reports if not r.stamp)]
    yield "no_time_stamp", unstamped, f"receipts and reports without a time-stamp{remedy}"


def _of_keys(keys: Iterable[KeyEntry], findings: Iterable[Finding]) -> Iterator[Check]:
    disclosed = {key.id: key for key in keys if key.disclosed_at}
    yield "disclosed_key", list(disclosed), "disclosed keys, whose marks others could forge"
    flagged = [
        finding.id
        for finding in findings
        if any(m.key_id in disclosed and disclosed[m.key_id].was_disclosed_before(finding.at) for m in finding.matches)
    ]
    yield "after_disclosure", flagged, "findings taken in after their key was disclosed"


def _of_runs(alerts: list[str], last_runs: Sequence[Run]) -> Iterator[Check]:
    yield "alerts_waiting", alerts, "alerts not yet delivered"
    yield "run_failed", [run.watch_id for run in last_runs if run.status == "failed"], "watches whose last run failed"
    unread = [run.watch_id for run in last_runs if run.files.get("not_examined")]
    yield "not_examined", unread, "watches with files that could not be examined"


def _of_backups(records: Records, backup: LastBackup | None, end: str) -> Iterator[Check]:
    yield "not_backed_up", _since_backup(records, "key", backup, end), "keys issued since the last backup"
    yield "stock_not_backed_up", _since_backup(records, "stock", backup, end), "stocks kept since the last backup"


def _of_certificate(records: Records, moment: datetime) -> Iterator[Check]:
    expiry = records.identity().signer().expiry
    is_near = expiry < moment + CERTIFICATE_NOTICE
    yield "certificate", ["signing"] * is_near, f"signing certificate that ends on {expiry:%Y-%m-%d}"


def _since_backup(records: Records, kind: str, backup: LastBackup | None, end: str) -> list[str]:
    rows = [row for row in (records.keys if kind == "key" else records.stocks).clear_rows() if row["at"] < end]
    if backup is None or backup.seq is None:
        return [row["id"] for row in rows if backup is None or row["at"] > backup.at]
    added = {
        json.loads(row["entry"])["record"] for row in records.log.rows(f'"action": "{kind}.add"', after=backup.seq)
    }
    return [row["id"] for row in rows if row["id"] in added]

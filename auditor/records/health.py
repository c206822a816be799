"""What needs attention in a vault: overdue scans, and the exceptions that `status` and audits list."""

import json
from collections.abc import Collection, Iterable, Iterator
from datetime import UTC, datetime, timedelta

from auditor.records.books import Books
from auditor.records.findings import ReportEntry
from auditor.records.sales import Delivery
from auditor.records.watches import Watch
from auditor.stored import Stored

OVERDUE_AFTER = timedelta(seconds=60)
CERTIFICATE_NOTICE = timedelta(days=60)


class Lapse(Stored, frozen=True):
    """An exception, in the auditor's sense."""

    kind: str
    count: int
    ids: tuple[str, ...]
    text: str


def overdue_since(books: Books, watch: Watch, *, is_running: bool) -> datetime | None:
    """The first due time that no finished run has served, once it is a minute old or the next has come."""
    last, timetable, moment = books.runs.last(watch_id=watch.id), watch.timetable, datetime.now(UTC)
    if last and last.status == "running" and is_running:
        return None
    if last and last.was_cut_short:
        return datetime.fromisoformat(last.at)
    served = datetime.fromisoformat(last.served_until) if last else timetable.start
    if served > moment:  # the clock was set back, so nobody knows how long ago that was
        return moment
    due = timetable.upcoming(served, 2)
    deadlines = [*(first + OVERDUE_AFTER for first in due[:1]), *(() if is_running else due[1:])]
    return due[0] if deadlines and min(deadlines) < moment else None


def exceptions(books: Books) -> list[Lapse]:
    return exceptions_among(books, books.deliveries.all(), books.report_entries.all())


def exceptions_among(books: Books, deliveries: Collection[Delivery], reports: Iterable[ReportEntry]) -> list[Lapse]:
    """For a caller that already holds every delivery and report."""
    return [Lapse(kind, len(ids), tuple(ids), text) for kind, ids, text in _checks(books, deliveries, reports) if ids]


def _checks(
    books: Books, deliveries: Collection[Delivery], reports: Iterable[ReportEntry]
) -> Iterator[tuple[str, list[str], str]]:
    receipts = [delivery for delivery in deliveries if delivery.has_receipt]
    yield "no_receipt", [d.id for d in deliveries if not d.has_receipt], "deliveries without a receipt"
    yield "not_acknowledged", [d.id for d in receipts if not (d.acknowledged or d.void)], "deliveries not acknowledged"
    yield "untraceable", [d.id for d in deliveries if not d.traceable], "copies too weak to trace"

    remedy = "run `tabwitness stamp`" if books.authority() else "no authority is set"
    unstamped = [*(d.id for d in receipts if not d.stamp), *(r.id for r in reports if not r.stamp)]
    yield "no_time_stamp", unstamped, f"receipts and reports without a time-stamp ({remedy})"

    disclosed = {key.id: key for key in books.keys.all() if key.disclosed_at}
    yield "disclosed_key", list(disclosed), "disclosed keys, whose marks others could forge"
    flagged = [
        finding.id
        for finding in (books.findings.all() if disclosed else ())
        if any(m.key_id in disclosed and disclosed[m.key_id].was_disclosed_before(finding.at) for m in finding.matches)
    ]
    yield "after_disclosure", flagged, "findings taken in after their key was disclosed"

    yield "alerts_waiting", [row["id"] for row in books.alerts.clear_rows()], "alerts not yet delivered"
    last_runs = [run for watch in books.active_watches() if (run := books.runs.last(watch_id=watch.id))]
    yield "run_failed", [run.watch_id for run in last_runs if run.status == "failed"], "watches whose last run failed"
    unread = [run.watch_id for run in last_runs if run.files.get("not_examined")]
    yield "not_examined", unread, "watches with files that could not be examined"

    yield "not_backed_up", _since_backup(books, "key"), "keys issued since the last backup"
    yield "stock_not_backed_up", _since_backup(books, "stock"), "stocks kept since the last backup"
    expiry = books.identity().signer().expiry
    is_near = expiry < datetime.now(UTC) + CERTIFICATE_NOTICE
    yield "certificate", ["signing"] * is_near, f"signing certificate that ends on {expiry:%Y-%m-%d}"


def _since_backup(books: Books, kind: str) -> list[str]:
    backup, rows = books.last_backup.get(), (books.keys if kind == "key" else books.stocks).clear_rows()
    if backup is None or backup.seq is None:
        return [row["id"] for row in rows if backup is None or row["at"] > backup.at]
    added = {json.loads(row["entry"])["record"] for row in books.log.rows(f'"action": "{kind}.add"', after=backup.seq)}
    return [row["id"] for row in rows if row["id"] in added]

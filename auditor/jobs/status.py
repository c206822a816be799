"""The state of a vault at a glance."""

from datetime import datetime

from auditor.jobs.watching.lock import is_running
from auditor.jobs.watching.watches import WatchView, view_watch
from auditor.records import health
from auditor.records.books import Books
from auditor.stored import Stored, fields_of


class WatchStatus(WatchView, frozen=True, kw_only=True):
    overdue_since: datetime | None


class Status(Stored, frozen=True, kw_only=True):
    ok: bool  # no scan is overdue, and no watch's last run failed
    overdue: bool
    running: bool
    watches: list[WatchStatus]
    open_findings: list[str]
    open_leads: list[str]
    exceptions: list[health.Lapse]
    log_head: str


def watch_states(books: Books, running: bool) -> list[WatchStatus]:
    return [
        WatchStatus(
            **fields_of(view_watch(books, watch)), overdue_since=health.overdue_since(books, watch, is_running=running)
        )
        for watch in books.active_watches()
    ]


def status(books: Books) -> Status:
    running = is_running(books)
    watches = watch_states(books, running)
    overdue = any(watch.overdue_since for watch in watches)
    failed = any(watch.last_run and watch.last_run.status == "failed" for watch in watches)
    return Status(
        ok=not (overdue or failed),
        overdue=overdue,
        running=running,
        watches=watches,
        open_findings=[finding.id for finding in books.findings.all() if finding.status == "open"],
        open_leads=[lead.id for lead in books.leads.all() if lead.status == "open"],
        exceptions=health.exceptions(books),
        log_head=str(books.log.head()),
    )

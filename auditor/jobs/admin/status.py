"""The state of a vault at a glance."""

from datetime import datetime

from auditor.jobs.scanning.watching.lock import is_running
from auditor.jobs.scanning.watching.watches import WatchView, view_watch
from auditor.records import health
from auditor.records.vault import Records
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


def watch_states(records: Records, running: bool) -> list[WatchStatus]:
    return [
        WatchStatus(
            **fields_of(view_watch(records, watch)),
            overdue_since=health.overdue_since(records, watch, is_running=running),
        )
        for watch in records.active_watches()
    ]


def status(records: Records) -> Status:
    running = is_running(records)
    watches = watch_states(records, running)
    overdue = any(watch.overdue_since for watch in watches)
    failed = any(watch.last_run and watch.last_run.status == "failed" for watch in watches)
    return Status(
        ok=not (overdue or failed),
        overdue=overdue,
        running=running,
        watches=watches,
        open_findings=[finding.id for finding in records.findings.all() if finding.status == "open"],
        open_leads=[lead.id for lead in records.leads.all() if lead.status == "open"],
        exceptions=health.exceptions(records),
        log_head=str(records.log.head()),
    )

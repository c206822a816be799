"""The state of a vault at a glance."""

from datetime import datetime
from pathlib import Path

from auditor.jobs.scanning.watching.pulse import runner_state
from auditor.jobs.scanning.watching.watches import WatchView, view_watch
from auditor.records import health
from auditor.records.vault import Records
from auditor.stored import Stored, fields_of
from auditor.tables.read.places import is_url

# What is wrong with a watch. The first that holds is its state.
TROUBLES = {
    "missing": "its folder is missing",
    "frozen": "the scheduler is running, and has stopped making progress",
    "stopped": "the scheduler has stopped; start `tabwitness watch run`",
    "failed": "its last run failed",
    "overdue": "a scan is overdue",
}


class WatchStatus(WatchView, frozen=True, kw_only=True):
    overdue_since: datetime | None
    state: str  # one of the troubles, or running, punctual, timer (punctual, with no scheduler) or new

    @property
    def trouble(self) -> str | None:
        return TROUBLES.get(self.state)


class Status(Stored, frozen=True, kw_only=True):
    ok: bool  # no watch is in trouble
    overdue: bool
    running: bool
    runner: str
    watches: list[WatchStatus]
    open_findings: list[str]
    open_leads: list[str]
    exceptions: list[health.Lapse]
    log_head: str


def watch_states(records: Records, runner: str) -> list[WatchStatus]:
    states = []
    for watch in records.active_watches():
        shown, overdue = (
            view_watch(records, watch),
            health.overdue_since(records, watch, is_running=runner == "running"),
        )
        outcome = shown.last_run and shown.last_run.status
        holds = {
            "missing": not is_url(watch.folder) and _is_missing(watch.folder),
            "frozen": runner == "frozen",
            "stopped": runner == "stopped",
            "failed": outcome == "failed",
            "overdue": overdue,
            "new": not outcome,
            "running": outcome == "running",
            "timer": runner == "absent",
        }
        state = next((state for state, is_so in holds.items() if is_so), "punctual")
        states.append(WatchStatus(**fields_of(shown), overdue_since=overdue, state=state))
    return states


def _is_missing(folder: str) -> bool:
    try:
        return not Path(folder).is_dir()
    except OSError:  # The runner may be allowed to look where we are not.
        return False


def status(records: Records) -> Status:
    runner = runner_state(records)
    watches = watch_states(records, runner)
    return Status(
        ok=not any(watch.trouble for watch in watches),
        overdue=any(watch.overdue_since for watch in watches),
        running=runner in ("running", "frozen"),
        runner=runner,
        watches=watches,
        open_findings=[finding.id for finding in records.findings.all() if finding.status == "open"],
        open_leads=[lead.id for lead in records.leads.all() if lead.status == "open"],
        exceptions=health.exceptions(records),
        log_head=str(records.log.head()),
    )

"""The state of the vault at a glance, the watches with their runs, and the log in pages."""

from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from auditor.jobs.admin.status import WatchStatus, watch_states
from auditor.jobs.console.backend import Backend, NotFound
from auditor.jobs.console.catalogue import DAYS_OF_SCANS, TableRow
from auditor.jobs.console.listing import Page
from auditor.jobs.scanning.watching.lock import is_running
from auditor.records.health import Lapse
from auditor.records.vault import Records
from auditor.records.watches import Run

_LATEST, _RUNS_IN_A_STRIP, _LOG_PAGE = 5, 30, 50


@dataclass(frozen=True)
class WatchState:
    watch: WatchStatus
    state: str  # punctual, new, overdue or failed
    runs: list[Run]  # the latest, oldest first


@dataclass(frozen=True)
class Watching:
    running: bool
    watches: list[WatchState]

    @property
    def ailing(self) -> int:
        return sum(watch.state in ("overdue", "failed") for watch in self.watches)


@dataclass(frozen=True)
class Overview:
    open_findings: Page[TableRow]
    open_leads: Page[TableRow]
    watching: Watching
    exceptions: list[Lapse]
    verdicts_by_day: dict[str, Counter[str]]
    steps_done: dict[str, bool]


@dataclass(frozen=True)
class LogLine:
    seq: int
    at: str
    kind: str
    verb: str
    by: str
    record: str | None
    name: str | None  # of the buyer or data set, while it exists


def overview(backend: Backend) -> Overview:
    today, watches, exceptions = datetime.now(UTC).date(), watching(backend.records), backend.exceptions()
    days = [(today - timedelta(days=back)).isoformat() for back in reversed(range(DAYS_OF_SCANS))]
    with backend.catalogue() as listed:
        return Overview(
            open_findings=listed.findings.page(tags=["open"], size=_LATEST),
            open_leads=listed.leads.page(tags=["open"], size=_LATEST),
            watching=watches,
            exceptions=exceptions,
            verdicts_by_day={day: Counter(listed.verdicts_by_day.get(day)) for day in days},
            steps_done={
                "dataset": bool(listed.datasets),
                "buyer": bool(listed.buyers.count()),
                "delivery": bool(listed.deliveries.count()),
                "scan": backend.records.scans.last() is not None,
            },
        )


def watching(records: Records) -> Watching:
    running = is_running(records)
    return Watching(
        running,
        [
            WatchState(watch, _state(watch), records.runs.newest(_RUNS_IN_A_STRIP, watch_id=watch.id)[::-1])
            for watch in watch_states(records, running)
        ],
    )


def history(records: Records, watch_id: str, number: int) -> tuple[WatchState, Page[Run]]:
    state = next((state for state in watching(records).watches if state.watch.id == watch_id), None)
    if state is None:
        raise NotFound("there is no such watch; it may have been removed")
    total = records.runs.count(watch_id=watch_id)
    empty = Page[Run]((), Page.nearest(number, total), total)
    return state, Page(records.runs.newest(empty.size, empty.first - 1, watch_id=watch_id), empty.number, total)


def log_page(backend: Backend, number: int) -> tuple[Page[LogLine], str]:
    """Newest first, with the log's head."""
    head = backend.records.log.head()
    number = Page.nearest(number, head.seq, _LOG_PAGE)
    last, lines = head.seq - (number - 1) * _LOG_PAGE, []
    with backend.catalogue() as listed:
        for entry in reversed(backend.records.log.span(last - _LOG_PAGE + 1, last)):
            (kind, _, verb), record = entry["action"].partition("."), entry.get("record")
            name = listed.name_of(record or "")
            lines.append(LogLine(entry["seq"], entry["at"], kind, verb, entry["by"], record, name))
    return Page(lines, number, head.seq, _LOG_PAGE), str(head)


def _state(watch: WatchStatus) -> str:
    last = watch.last_run
    if last and last.status == "failed":
        return "failed"
    if watch.overdue_since:
        return "overdue"
    return "punctual" if last else "new"

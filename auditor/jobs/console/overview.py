"""The state of the vault at a glance, and the watches with their runs."""

from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from auditor.jobs.admin.status import TROUBLES, WatchStatus, watch_states
from auditor.jobs.console.backend import Backend, NotFound
from auditor.jobs.console.catalogue import DAYS_OF_SCANS, TableRow
from auditor.jobs.console.listing import Page
from auditor.jobs.scanning.watching.pulse import runner_state
from auditor.records.health import Lapse
from auditor.records.vault import Records
from auditor.records.watches import Run

_LATEST, _RUNS_IN_A_STRIP = 5, 30


@dataclass(frozen=True)
class WatchState:
    watch: WatchStatus
    runs: list[Run]  # the latest, oldest first


@dataclass(frozen=True)
class Watching:
    runner: str
    watches: list[WatchState]

    @property
    def trouble(self) -> str | None:
        return TROUBLES.get(self.runner)

    @property
    def ailing(self) -> int:
        return sum(bool(shown.watch.trouble) for shown in self.watches)


@dataclass(frozen=True)
class Overview:
    open_findings: Page[TableRow]
    open_leads: Page[TableRow]
    watching: Watching
    exceptions: list[Lapse]
    verdicts_by_day: dict[str, Counter[str]]
    steps_done: dict[str, bool]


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
    runner = runner_state(records)
    return Watching(
        runner,
        [
            WatchState(watch, records.runs.newest(_RUNS_IN_A_STRIP, watch_id=watch.id)[::-1])
            for watch in watch_states(records, runner)
        ],
    )


def history(records: Records, watch_id: str, number: int) -> tuple[WatchState, Page[Run]]:
    state = next((state for state in watching(records).watches if state.watch.id == watch_id), None)
    if state is None:
        raise NotFound("there is no such watch; it may have been removed")
    total = records.runs.count(watch_id=watch_id)
    empty = Page[Run]((), Page.nearest(number, total), total)
    return state, Page(records.runs.newest(empty.size, empty.first - 1, watch_id=watch_id), empty.number, total)

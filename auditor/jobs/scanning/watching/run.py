"""One run of one watch. It is recorded before it starts, so that even a killed run leaves a trace."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from auditor.errors import AuditorError
from auditor.jobs.failures import explain
from auditor.jobs.scanning import alerts
from auditor.jobs.scanning.verdicts import TableResult
from auditor.jobs.scanning.watching.memory import Memory, Triage
from auditor.records.vault import Records
from auditor.records.watches import Run, Watch
from auditor.tables.limits import Limits
from auditor.tables.read.places import Place, locate, watched
from auditor.version import METHOD, VERSION
from vault.log import now

LATE_AFTER_SECONDS = 60
_FILES_PER_COMMIT = 200

ResultSink = Callable[[list[TableResult]], None]


@dataclass
class _Tally:
    files: Counter[str] = field(default_factory=Counter)
    verdicts: Counter[str] = field(default_factory=Counter)
    new_findings: list[str] = field(default_factory=list)
    new_leads: list[str] = field(default_factory=list)


def run_watch(
    records: Records,
    watch: Watch,
    *,
    by_hand: bool = False,
    sink: ResultSink = lambda results: None,
    should_stop: Callable[[], bool] = lambda: False,
) -> Run:
    """The caller holds the runner's lock. A failure ends up in the record, and is not raised."""
    before = records.runs.last(watch_id=watch.id)
    run, tally = _begin(records, watch, before), _Tally()
    status, error = "done", None
    try:
        for results in _examine(records, watch, run, tally, retry_all=by_hand):
            sink(results)
            if should_stop():
                status = "interrupted"
                break
    except Exception as failure:
        status, error = "failed", explain(failure)
    with records.transaction():
        if error and (before is None or before.status != "failed"):
            alerts.enqueue(records, "failure", f"The scan of watch {watch.id} failed: {error}")
        return records.runs.change(run.id, "finish", status=status, error=error, finished_at=now(), **vars(tally))


def state_of(records: Records, watch: Watch) -> str:
    """Changes whenever a file that was examined could now get another verdict."""
    ids = [row["id"] for store in (records.datasets, records.keys, records.stocks) for row in store.clear_rows()]
    return hashlib.sha256(repr([ids, VERSION, METHOD, watch.alpha]).encode()).hexdigest()[:32]


def _begin(records: Records, watch: Watch, before: Run | None) -> Run:
    moment, timetable = datetime.now(UTC), watch.timetable
    count, due = timetable.catching_up(
        datetime.fromisoformat(before.served_until) if before else timetable.start, moment
    )
    run = Run(
        watch_id=watch.id,
        served_until=moment.isoformat(),
        due_at=due.isoformat() if due else None,
        missed=max(count - 1, 0),
        late=due is not None and (count > 1 or (moment - due).total_seconds() > LATE_AFTER_SECONDS),
        status="running",
        error=None,
        finished_at=None,
        files={},
        verdicts={},
        new_findings=(),
    )
    with records.transaction():
        if before and before.status == "running":
            records.runs.change(before.id, "finish", status="interrupted")
        return records.runs.add(run)


def _examine(
    records: Records, watch: Watch, run: Run, tally: _Tally, *, retry_all: bool
) -> Iterator[list[TableResult]]:
    ours = [records.folder, *(Path(other.reports) for other in records.watches.all())]
    place = watched(locate(watch.folder), ours, Limits(**watch.limits))
    memory = Memory(records, watch.id, state_of(records, watch))
    triage = memory.triage(place, watch.settle, retry_all=retry_all)
    tally.files.update(read=0, unchanged=triage.unchanged, waiting=triage.waiting, not_examined=triage.resting)
    if triage.to_read:
        yield from _scan(records, watch, run, place, triage, memory, tally)


def _scan(
    records: Records, watch: Watch, run: Run, place: Place, triage: Triage, memory: Memory, tally: _Tally
) -> Iterator[list[TableResult]]:
    from auditor.jobs.scanning.recording import ScanOptions
    from auditor.jobs.scanning.scan import Scanner  # an idle run has no use for the mathematics

    options = ScanOptions(
        alpha=watch.alpha,
        reports=Path(watch.reports),
        limits=Limits(**watch.limits),
        cluster=watch.cluster,
        source=watch.source,
        run=run.id,
        state=memory.state,
    )
    outcomes: list[tuple[str, str, bool]] = []
    unreported: list[TableResult] = []
    try:
        for scanned in Scanner(records, options).scan([(place, list(triage.to_read))]):
            verdicts = [table.verdict for table in scanned.tables]
            tally.verdicts.update(verdicts)
            tally.files.update(read=int(scanned.path is not None), not_examined=int("unreadable" in verdicts))
            tally.files.update("allowed_letters" for table in scanned.tables if table.allowed)
            tally.new_findings += scanned.new_findings
            tally.new_leads += scanned.new_leads
            # A file is read again, without using up a try, after an outage or while its pool lacks a report.
            is_owed = (place.outage and "unreadable" in verdicts) or (scanned.is_pooled and unreported)
            if failed := [table for table in scanned.tables if table.report_error]:
                unreported += failed
            elif scanned.path is not None and not is_owed:
                outcomes.append((scanned.path, triage.to_read[scanned.path], "unreadable" not in verdicts))
            if len(outcomes) >= _FILES_PER_COMMIT:
                memory.remember(outcomes)
                outcomes = []
            yield scanned.tables
    finally:
        memory.remember(outcomes)
    if place.outage:
        raise AuditorError(place.outage)
    if unreported:
        raise AuditorError(
            f"the report on finding {unreported[0].finding} was not written: {unreported[0].report_error}"
        )

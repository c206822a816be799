"""One run of one watch. It is recorded before it starts, so that even a killed run leaves a trace."""

import hashlib
import os
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from auditor.errors import AuditorError
from auditor.jobs import alerts
from auditor.jobs.failures import explain
from auditor.jobs.watching import watches
from auditor.jobs.watching.memory import Memory, Triage
from auditor.tables.limits import Limits
from auditor.tables.walk import walk
from auditor.version import METHOD, VERSION
from vault import Vault
from vault.log import now
from vault.store import Record

LATE_AFTER_SECONDS = 60
_FILES_PER_COMMIT = 200
EntrySink = Callable[[list[dict[str, Any]]], None]


def run_watch(
    vault: Vault,
    watch: Record,
    *,
    by_hand: bool = False,
    sink: EntrySink = lambda entries: None,
    should_stop: Callable[[], bool] = lambda: False,
) -> Record:
    """The caller holds the runner's lock. A failure ends up in the record, and is not raised."""
    before = vault.runs.last(watch_id=watch.id)
    run = _begin(vault, watch, before)
    tally: dict[str, Any] = {"files": Counter(), "verdicts": Counter(), "new_findings": []}
    status, error = "done", None
    try:
        for entries in _examine(vault, watch, run, tally, retry_all=by_hand):
            sink(entries)
            if should_stop():
                status = "interrupted"
                break
    except Exception as failure:
        status, error = "failed", explain(failure)
    with vault.transaction():
        if error and (before is None or before["status"] != "failed"):
            alerts.enqueue(vault, "failure", f"The scan of watch {watch.id} failed: {error}")
        return vault.runs.change(run.id, "finish", status=status, error=error, finished_at=now(), **tally)


def state_of(vault: Vault, watch: Record) -> str:
    """Changes whenever a file that was examined could now get another verdict."""
    ids = [row["id"] for store in (vault.datasets, vault.keys) for row in store.rows()]
    return hashlib.sha256(repr([ids, VERSION, METHOD, watch["alpha"]]).encode()).hexdigest()[:32]


def _begin(vault: Vault, watch: Record, before: Record | None) -> Record:
    moment, timetable = datetime.now(UTC), watches.timetable(watch)
    since = datetime.fromisoformat(before["served_until"]) if before else timetable.start
    count, due = timetable.due_between(since, moment)
    document: dict[str, Any] = {
        "served_until": moment.isoformat(),
        "due_at": due and due.isoformat(),
        "missed": max(count - 1, 0),
        "late": due is not None and (count > 1 or (moment - due).total_seconds() > LATE_AFTER_SECONDS),
        "status": "running",
        "error": None,
        "finished_at": None,
        "files": {},
        "verdicts": {},
        "new_findings": [],
    }
    with vault.transaction():
        if before and before["status"] == "running":
            vault.runs.change(before.id, "finish", status="interrupted")
        return vault.runs.add(document, watch_id=watch.id)


def _examine(
    vault: Vault, watch: Record, run: Record, tally: dict[str, Any], *, retry_all: bool
) -> Iterator[list[dict[str, Any]]]:
    folder = Path(watch["folder"])
    if not folder.is_dir() or not os.access(folder, os.R_OK | os.X_OK):
        raise AuditorError(f"{folder}: the watched folder has vanished or cannot be read")
    ours = [vault.folder, *(Path(other["reports"]) for other in vault.watches.all())]
    state = state_of(vault, watch)
    memory = Memory(vault, watch.id, state)
    triage = memory.triage(walk([folder], ours), watch["settle"], retry_all=retry_all)
    tally["files"].update(read=0, unchanged=triage.unchanged, waiting=triage.waiting, not_examined=triage.resting)
    if triage.to_read:
        yield from _scan(vault, watch, {"run": run.id, "state": state}, triage, memory, tally)


def _scan(
    vault: Vault, watch: Record, marks: dict[str, Any], triage: Triage, memory: Memory, tally: dict[str, Any]
) -> Iterator[list[dict[str, Any]]]:
    from auditor.jobs.scan import Scanner, ScanOptions

    options = ScanOptions(
        alpha=watch["alpha"],
        reports=Path(watch["reports"]),
        limits=Limits(**watch["limits"]),
        cluster=watch["cluster"],
        source=watch["source"],
        **marks,
    )
    outcomes: list[tuple[str, str, bool]] = []
    report_errors: list[str] = []
    try:
        for scanned in Scanner(vault, options).scan(list(triage.to_read)):
            verdicts = [entry["verdict"] for entry in scanned.entries]
            tally["verdicts"].update(verdicts)
            tally["files"].update(read=1, not_examined=int("unreadable" in verdicts))
            tally["new_findings"] += scanned.new_findings
            report_errors += scanned.report_errors
            if not scanned.report_errors:
                outcomes.append((scanned.path, triage.to_read[scanned.path], "unreadable" not in verdicts))
            if len(outcomes) >= _FILES_PER_COMMIT:
                memory.remember(outcomes)
                outcomes = []
            yield scanned.entries
    finally:
        memory.remember(outcomes)
    if report_errors:
        raise AuditorError(report_errors[0])

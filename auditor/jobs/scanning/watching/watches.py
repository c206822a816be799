"""Adding, listing and removing watches."""

import os
import re
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from auditor.errors import AuditorError
from auditor.records.timetable import Timetable
from auditor.records.vault import Records
from auditor.records.watches import Run, Watch
from auditor.stored import fields_of
from auditor.tables.limits import Limits
from auditor.tables.read.places import Location, locate, require_readable
from vault.log import now


@dataclass(frozen=True)
class WatchRequest:
    folder: Location
    every: str | None = None
    cron: str | None = None
    zone: str = "UTC"
    reports: Path | None = None
    settle: float = 2.0
    source: str | None = None
    alpha: float = 1e-6
    cluster: str | None = None
    limits: Limits = field(default_factory=Limits)


class WatchView(Watch, frozen=True, kw_only=True):
    schedule: str
    next_runs: list[datetime]
    last_run: Run | None


def add_watch(records: Records, request: WatchRequest) -> WatchView:
    from auditor.engine.judge import check_alpha  # an idle run has no use for the mathematics

    folder = _resolved(request.folder)
    if isinstance(folder, str):
        require_readable(folder)
    elif not folder.is_dir():
        raise AuditorError(f"{folder}: is not a folder")
    beside = folder if isinstance(folder, Path) else re.sub(r"[^\w.]+", "-", folder.partition("://")[2]).strip("-")
    reports = (request.reports or Path(f"{beside}-reports")).resolve()
    if reports == folder:
        raise AuditorError(f"{folder}: reports cannot go into the watched folder itself")
    Timetable(datetime.now(UTC), request.every, request.cron, request.zone)
    check_alpha(request.alpha)
    watch = Watch(**{**asdict(request), "folder": str(folder), "reports": str(reports)}, removed_at=None)
    with records.transaction():
        if same := next((other for other in records.active_watches() if other.folder == watch.folder), None):
            raise AuditorError(f"{folder}: is already watched; remove watch {same.id} first")
        return view_watch(records, records.watches.add(watch))


def list_watches(records: Records) -> list[WatchView]:
    return [view_watch(records, watch) for watch in records.active_watches()]


def remove_watch(records: Records, id_or_folder: str) -> Watch:
    """The record stays, so that an audit can still say which scans were due."""
    folder = str(_resolved(locate(id_or_folder)))
    with records.transaction():
        for watch in records.active_watches():
            if watch.id == id_or_folder or watch.folder == folder:
                records.vault.seen.forget(watch.id, records.vault.seen.tokens(watch.id))
                return records.watches.change(watch.id, "remove", removed_at=now())
    raise AuditorError(f"there is no watch {id_or_folder!r}; see `tabwitness watch list`")


def history(records: Records, count: int) -> list[Run]:
    return records.runs.latest(count)


def is_due(records: Records, watch: Watch) -> bool:
    """A new watch runs at once, and so does one whose last run was cut short, or lies ahead of the clock."""
    last = records.runs.last(watch_id=watch.id)
    if last is None or last.was_cut_short:
        return True
    served, moment = datetime.fromisoformat(last.served_until), datetime.now(UTC)
    return served > moment or any(due <= moment for due in watch.timetable.upcoming(served, 1))


def view_watch(records: Records, watch: Watch) -> WatchView:
    return WatchView(
        **fields_of(watch),
        schedule=str(watch.timetable),
        next_runs=watch.timetable.upcoming(datetime.now(UTC)),
        last_run=records.runs.last(watch_id=watch.id),
    )


def _resolved(location: Location) -> Location:
    return location if isinstance(location, str) else Path(os.path.realpath(location))

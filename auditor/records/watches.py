"""Watches, their runs, and alerts that wait to be delivered."""

from datetime import datetime

from auditor.records.store import Entry
from auditor.records.timetable import Timetable
from auditor.stored import Verbatim


class Watch(Entry, frozen=True, kw_only=True):
    folder: str
    reports: str
    every: str | None
    cron: str | None
    zone: str
    settle: float
    source: str | None
    alpha: float
    cluster: str | None
    limits: Verbatim
    removed_at: str | None

    @property
    def timetable(self) -> Timetable:
        return Timetable(datetime.fromisoformat(self.at), self.every, self.cron, self.zone)


class Run(Entry, frozen=True, kw_only=True):
    watch_id: str
    served_until: str
    due_at: str | None
    missed: int
    late: bool
    status: str  # running, done, failed or interrupted
    error: str | None
    finished_at: str | None
    files: dict[str, int]
    verdicts: dict[str, int]
    new_findings: tuple[str, ...]
    new_leads: tuple[str, ...] = ()

    @property
    def was_cut_short(self) -> bool:
        return self.status in ("running", "interrupted")


class Alert(Entry, frozen=True, kw_only=True):
    kind: str
    text: str
    waiting: tuple[str, ...]  # the targets that have not taken it

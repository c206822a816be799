"""The long-lived runner. APScheduler wakes it; the vault's record of runs decides what is due."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from auditor.errors import AuditorError
from auditor.jobs.failures import explain
from auditor.jobs.scanning import alerts
from auditor.jobs.scanning.verdicts import TableResult
from auditor.jobs.scanning.watching import watches
from auditor.jobs.scanning.watching.lock import sole_runner
from auditor.jobs.scanning.watching.pulse import Pulse
from auditor.jobs.scanning.watching.run import ResultSink, run_watch
from auditor.records.timetable import Timetable
from auditor.records.vault import Records
from auditor.records.watches import Run, Watch
from auditor.tables.limits import Limits
from auditor.tables.read.places import is_url
from vault.errors import VaultError
from vault.log import SCHEDULER, Actor, acting_as, now, operator

_LOOK_EVERY_SECONDS = 2  # for new watches, and for a request to stop
_RETRY_EVERY_SECONDS = 60
_MESSAGES_SECONDS = 120  # for alerts and time-stamps, which have limits of their own


class _Trigger(BaseTrigger):  # type: ignore[misc]
    def __init__(self, timetable: Timetable) -> None:
        self._timetable = timetable

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime | None:
        return next(self._timetable.after(now), None)


class Runner:
    def __init__(
        self, records: Records, on_run: Callable[[Run], None], warn: Callable[[str], None], sink: ResultSink
    ) -> None:
        self._records, self._on_run, self._warn, self._sink = records, on_run, warn, sink
        self._woken, self._owes_beat = threading.Event(), False
        self._retried_at: float | None = None  # by the monotonic clock, which nobody sets
        self._pulse = Pulse(records)
        self.stopping = False  # a plain flag, since a signal handler sets it

    def run_once(self) -> None:
        """Run every watch now, due or not."""
        if not self._records.active_watches():
            raise AuditorError("there are no watches; see `tabwitness watch add`")
        with self._in_charge(is_service=False):
            self._run(self._records.active_watches(), by_hand=True)

    def run_forever(self) -> None:
        scheduler = BackgroundScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None, "coalesce": True})
        with self._in_charge(is_service=True):
            scheduler.start()
            try:
                while not self.stopping:
                    self._woken.clear()
                    self._pulse.progress()
                    try:
                        self._turn(scheduler)
                    except (VaultError, OSError) as error:  # such as a full disk, which may pass
                        self._warn(explain(error))
                    self._woken.wait(_LOOK_EVERY_SECONDS)
            finally:
                scheduler.pause()
                scheduler.shutdown()

    @contextmanager
    def _in_charge(self, *, is_service: bool) -> Iterator[None]:
        scheduler = Actor(operator(), SCHEDULER)
        with sole_runner(self._records), self._pulse.beating(is_service=is_service), acting_as(scheduler):
            yield

    def _turn(self, scheduler: BackgroundScheduler) -> None:
        active = self._records.active_watches()
        self._set_wakings(scheduler, active)
        due = [watch for watch in active if watches.is_due(self._records, watch)]
        if due or self._retried_at is None or time.monotonic() - self._retried_at >= _RETRY_EVERY_SECONDS:
            self._run(due, by_hand=False)
            self._retried_at = time.monotonic()

    def _set_wakings(self, scheduler: BackgroundScheduler, active: list[Watch]) -> None:
        """A waking that is not at its watch's next due time was set before the clock jumped, and is set anew."""
        wakings, moment = {job.id: job.next_run_time for job in scheduler.get_jobs()}, datetime.now(UTC)
        for watch_id in wakings.keys() - {watch.id for watch in active}:
            scheduler.remove_job(watch_id)
        for watch in active:
            trigger = _Trigger(watch.timetable)
            if wakings.get(watch.id) != trigger.get_next_fire_time(None, moment):
                scheduler.add_job(self._woken.set, trigger, id=watch.id, replace_existing=True)

    def _run(self, due: list[Watch], *, by_hand: bool) -> None:
        for watch in due:
            if not self.stopping:
                self._on_run(self._run_one(watch, by_hand))
        if self.stopping:
            return
        self._pulse.progress(_MESSAGES_SECONDS)
        self._stamp()
        if waiting := alerts.deliver(self._records):
            self._warn(f"{waiting} alert(s) could not be delivered, and will be tried again")
        if due or self._owes_beat:
            self._beat()

    def _run_one(self, watch: Watch, by_hand: bool) -> Run:
        patience = watch.settle + (Limits(**watch.limits).seconds if watch.cluster or is_url(watch.folder) else 0)

        def sink(results: list[TableResult]) -> None:
            self._pulse.progress(patience)
            self._sink(results)

        self._pulse.progress(patience)
        return run_watch(self._records, watch, by_hand=by_hand, sink=sink, should_stop=lambda: self.stopping)

    def _beat(self) -> None:
        """While any watch is failing the heartbeat stops, so that outside monitoring notices."""
        last_runs = (self._records.runs.last(watch_id=watch.id) for watch in self._records.active_watches())
        self._owes_beat = all(run and run.status == "done" for run in last_runs) and not alerts.beat(self._records)
        if self._owes_beat:
            self._warn("the heartbeat was not accepted")

    def _stamp(self) -> None:
        """Once a day, if an authority is set: the log's head, and whatever an outage left without a stamp."""
        last = self._records.stamps.last()
        if not self._records.authority() or (last and last.at[:10] == now()[:10]):
            return
        from auditor.documents.stamping import Stamper

        stamper = Stamper(self._records)
        stamper.catch_up()
        stamper.log_head()
        if stamper.failure:
            self._warn(stamper.failure)

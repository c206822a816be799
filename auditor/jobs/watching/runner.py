"""The long-lived runner. APScheduler wakes it; the vault's record of runs decides what is due."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger
from filelock import FileLock, Timeout

from auditor.errors import AuditorError
from auditor.jobs import alerts
from auditor.jobs.failures import explain
from auditor.jobs.watching import watches
from auditor.jobs.watching.run import EntrySink, run_watch
from auditor.records.timetable import Timetable
from auditor.signing.timestamps import configured_authority
from vault import Vault
from vault.errors import VaultError
from vault.log import now
from vault.store import Record

_LOOK_EVERY_SECONDS = 2  # for new watches, and for a request to stop
_RETRY_EVERY_SECONDS = 60


class _Trigger(BaseTrigger):  # type: ignore[misc]
    def __init__(self, timetable: Timetable) -> None:
        self._timetable = timetable

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime | None:
        return next(self._timetable.after(now), None)


@contextmanager
def sole_runner(vault: Vault, wait: float = 1) -> Iterator[None]:
    """The system frees the lock when its holder dies. The short wait outlasts a `status` that is probing it."""
    try:
        lock = FileLock(vault.folder / "runner.lock", mode=0o600).acquire(timeout=wait)
    except Timeout:
        raise AuditorError(f"{vault.folder}: another `watch run` is already running on this vault") from None
    with lock:
        yield


def is_running(vault: Vault) -> bool:
    try:
        with sole_runner(vault, 0):
            return False
    except AuditorError:
        return True


class Runner:
    def __init__(
        self, vault: Vault, on_run: Callable[[Record], None], warn: Callable[[str], None], sink: EntrySink
    ) -> None:
        self._vault, self._on_run, self._warn, self._sink = vault, on_run, warn, sink
        self._woken, self._retry = threading.Event(), threading.Event()
        self.stopping = False  # a plain flag, since a signal handler sets it

    def run_once(self) -> None:
        """Run every watch now, due or not."""
        with sole_runner(self._vault):
            self._run(watches.active(self._vault), by_hand=True)

    def run_forever(self) -> None:
        scheduler = BackgroundScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None, "coalesce": True})
        scheduler.add_job(self._retry.set, "interval", seconds=_RETRY_EVERY_SECONDS, id="retry")
        with sole_runner(self._vault):
            scheduler.start()
            self._retry.set()
            try:
                while not self.stopping:
                    self._woken.clear()
                    try:
                        self._turn(scheduler)
                    except (VaultError, OSError) as error:  # such as a full disk, which may pass
                        self._warn(explain(error))
                    self._woken.wait(_LOOK_EVERY_SECONDS)
            finally:
                scheduler.pause()
                scheduler.shutdown()

    def _turn(self, scheduler: BackgroundScheduler) -> None:
        active = {watch.id: watch for watch in watches.active(self._vault)}
        jobs = {job.id for job in scheduler.get_jobs()} - {"retry"}
        for watch_id in jobs - active.keys():
            scheduler.remove_job(watch_id)
        for watch_id in active.keys() - jobs:
            scheduler.add_job(self._woken.set, _Trigger(watches.timetable(active[watch_id])), id=watch_id)
        due = [watch for watch in active.values() if watches.is_due(self._vault, watch)]
        if due or self._retry.is_set():
            self._retry.clear()
            self._run(due, by_hand=False)

    def _run(self, due: list[Record], *, by_hand: bool) -> None:
        for watch in due:
            if not self.stopping:
                self._on_run(
                    run_watch(self._vault, watch, by_hand=by_hand, sink=self._sink, should_stop=lambda: self.stopping)
                )
        if self.stopping:
            return
        self._stamp()
        if waiting := alerts.deliver(self._vault):
            self._warn(f"{waiting} alert(s) could not be delivered, and will be tried again")
        # While any watch is failing the heartbeat stops, so that outside monitoring notices.
        last_runs = (self._vault.runs.last(watch_id=watch.id) for watch in watches.active(self._vault))
        if due and all(run and run["status"] == "done" for run in last_runs) and not alerts.beat(self._vault):
            self._warn("the heartbeat address did not answer")

    def _stamp(self) -> None:
        """Once a day, if an authority is set: the log's head, and whatever an outage left without a stamp."""
        last = self._vault.stamps.last()
        if not configured_authority(self._vault) or (last and last.at[:10] == now()[:10]):
            return
        from auditor.documents.stamping import Stamper

        stamper = Stamper(self._vault)
        stamper.catch_up()
        stamper.log_head()
        if stamper.failure:
            self._warn(stamper.failure)

"""The runner's sign of life. Its lock shows only that a process exists, and not that it gets anything done."""

import json
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

from auditor.jobs.scanning.watching.lock import is_running
from auditor.records.vault import Records

_FILE = "runner.pulse"
_EVERY_SECONDS, FROZEN_AFTER_SECONDS = 5.0, 40.0
_WORKING = 0.02  # of one core; threads that only poll use less


class Pulse:
    """It beats while the runner reports progress, or its processes compute. One large file may take an hour."""

    def __init__(self, records: Records) -> None:
        self._path, self._patient_until = records.folder / _FILE, 0.0

    def progress(self, patience: float = 0.0) -> None:
        """`patience` is how long the next step may rightly wait for another machine."""
        self._patient_until = time.monotonic() + _EVERY_SECONDS + patience

    @contextmanager
    def beating(self, *, is_service: bool) -> Iterator[None]:
        ended = threading.Event()

        def beat() -> None:
            used = _processor_seconds()
            while not ended.wait(_EVERY_SECONDS):
                before, used = used, _processor_seconds()
                if time.monotonic() < self._patient_until or abs(used - before) > _WORKING * _EVERY_SECONDS:
                    self._write(is_service)

        self._write(is_service)
        thread = threading.Thread(target=beat, daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()

    def _write(self, is_service: bool) -> None:
        draft = self._path.with_suffix(".next")
        with suppress(OSError):  # a full disk then shows as a frozen runner
            draft.touch(0o600)
            # Nobody sets the monotonic clock, and a runner that holds the lock has seen the same boot as its reader.
            draft.write_text(json.dumps({"is_service": is_service, "at": time.monotonic()}))
            draft.replace(self._path)


def runner_state(records: Records) -> str:
    """running, frozen, stopped, or absent: there was no service, and a timer may call `watch run --once`."""
    state = _state(records)
    if state == "frozen":  # or the lock is another asker's for an instant, or the runner has only just taken it
        time.sleep(0.05)
        state = _state(records)
    return state


def _state(records: Records) -> str:
    running = is_running(records)
    try:
        pulse = json.loads((records.folder / _FILE).read_text())
    except (OSError, ValueError):
        return "running" if running else "absent"
    if running:
        return "frozen" if time.monotonic() - pulse["at"] > FROZEN_AFTER_SECONDS else "running"
    return "stopped" if pulse["is_service"] else "absent"


def _processor_seconds() -> float:
    own, seconds = psutil.Process(), 0.0
    for process in (own, *own.children(recursive=True)):
        with suppress(psutil.Error):
            seconds += sum(process.cpu_times()[:4])  # its own, and that of its children that have ended
    return seconds - time.thread_time()  # asking is no work

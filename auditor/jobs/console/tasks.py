"""Long jobs, each in a thread of its own, with progress to show and a result that is kept for a while."""

import contextvars
import os
import secrets
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from auditor.errors import AuditorError
from auditor.jobs.console.held import Held
from auditor.jobs.failures import explain
from auditor.jobs.selling import choices

AT_ONCE, MOST_UNFINISHED, MOST_KEPT = 2, 20, 50
KEPT_SECONDS = 3600

Advance = Callable[[int, int], None]  # done, of how many


@dataclass(frozen=True)
class Submission:
    """A form as it was sent."""

    page: str
    action: str
    fields: dict[str, list[str]]
    uploads: dict[str, Held]


@dataclass(frozen=True)
class Refusal:
    submission: Submission
    cause: str
    offers: Sequence[choices.Choice] = ()
    id: str = field(default_factory=lambda: secrets.token_hex(8))
    at: float = field(default_factory=lambda: time.time())


@dataclass(eq=False)
class Task:
    kind: str
    title: str
    back: str  # where it was asked for
    owner: str | None = None  # nobody else sees it,
    right: str = "read"  # and they only while they have this right
    submission: Submission | None = None  # kept only if it fails
    id: str = field(default_factory=lambda: secrets.token_hex(8))
    state: str = "waiting"  # then running, then done or failed
    done: int = 0
    total: int = 0
    result: object = None
    error: str | None = None
    offers: Sequence[choices.Choice] = ()  # the marks that a refused table can carry

    @property
    def is_finished(self) -> bool:
        return self.state in ("done", "failed")

    def advance(self, done: int, total: int) -> None:
        self.done, self.total = done, total


class Tasks:
    def __init__(self) -> None:
        self._tasks: dict[str, Task] = {}
        self._lock, self._places = threading.Lock(), threading.Semaphore(AT_ONCE)

    def start(self, task: Task, work: Callable[[Advance], object]) -> Task:
        with self._lock:
            finished = [old.id for old in self._tasks.values() if old.is_finished]
            if len(self._tasks) - len(finished) >= MOST_UNFINISHED:
                raise AuditorError(f"{MOST_UNFINISHED} jobs are waiting already; try again when some are done")
            for old_id in finished[:-MOST_KEPT]:
                del self._tasks[old_id]
            self._tasks[task.id] = task
        # The context says whose work this is. The vault outlasts a kill, so no thread holds up the exit.
        threading.Thread(target=contextvars.copy_context().run, args=(self._run, task, work), daemon=True).start()
        return task

    def get(self, task_id: str) -> Task | None:
        return self._tasks.get(task_id)

    def latest(self) -> list[Task]:
        with self._lock:
            return list(reversed(self._tasks.values()))

    def forget(self, task_id: str) -> None:
        """Its result goes with it, and so does any file that it held."""
        with self._lock:
            self._tasks.pop(task_id, None)

    def _run(self, task: Task, work: Callable[[Advance], object]) -> None:
        with self._places:
            task.state = "running"
            try:
                task.result, ending = work(task.advance), "done"
                task.submission = None
            except choices.Refusal as refusal:
                task.error, task.offers, ending = refusal.cause, refusal.choices, "failed"
            except Exception as error:
                if os.environ.get("TABWITNESS_TRACEBACK"):
                    traceback.print_exc()
                task.error, ending = explain(error), "failed"
            task.state = ending
        timer = threading.Timer(KEPT_SECONDS, self.forget, [task.id])
        timer.daemon = True
        timer.start()

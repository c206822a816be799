"""Reading files in other processes, so that a parser that crashes or hangs costs one file and not the scan."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import closing
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import TYPE_CHECKING

from auditor import isolation
from auditor.tables.limits import MIB, Limits, usable_cores

if TYPE_CHECKING:
    from auditor.tables.scan.survey import FileSurvey, Surveyor
    from auditor.tables.scan.target import Sought, Target

_FILES_AHEAD = 64
_GRACE_SECONDS = 2
_MEMORY_PER_LOADED_BYTE = 8
_PRELOAD = ["auditor.tables.scan.survey"]

_surveyor: "Surveyor"  # set in each child


def warm_up() -> None:
    """Have the readers' imports done while we unlock."""
    isolation.warm_up(_PRELOAD)


def reader(limits: Limits, prepare: Callable[[], object] | None = None) -> isolation.Child:
    """A child with the memory that reading a file may take."""
    memory = isolation.MEMORY + _MEMORY_PER_LOADED_BYTE * limits.loaded_mib * MIB
    return isolation.Child(prepare, memory=memory, preload=_PRELOAD)


class Readers:
    """Processes that read one file at a time, with a deadline and a cap on memory."""

    def __init__(self, datasets: Sequence["Sought"], limits: Limits, count: int) -> None:
        from pebble import ThreadPool  # whose threads, unlike the standard ones, do not hold up our exit

        targets = [dataset.without_secrets() for dataset in datasets]
        self._limits, self._threads, self._idle = limits, ThreadPool(count), SimpleQueue[isolation.Child]()
        self._children = [reader(limits, partial(_start, targets, limits)) for _ in range(count)]
        for child in self._children:
            self._idle.put(child)

    def start(self, path: str, held: Path | None = None) -> Callable[[], "FileSurvey"]:
        """Call what it gives to wait for the result."""
        future: Future[FileSurvey] = self._threads.schedule(self._read, [path, held])
        return future.result

    def close(self) -> None:
        self._threads.stop()
        for child in self._children:
            child.close()
        # Its threads poll slowly, and nothing here needs to wait for them.
        threading.Thread(target=self._threads.join, daemon=True).start()

    def _read(self, path: str, held: Path | None) -> "FileSurvey":
        from auditor.tables.scan.survey import FileSurvey

        child = self._idle.get()
        try:
            return child.run(partial(_survey, path, held), self._limits.seconds + _GRACE_SECONDS)
        except isolation.OutOfTime:
            return FileSurvey.failed(path, str(self._limits.passed("seconds", "seconds for one file")))
        except isolation.ChildError as error:
            return FileSurvey.failed(path, f"the reader {error}")
        finally:
            self._idle.put(child)


def survey_all(paths: Sequence[str], targets: Sequence["Target"], limits: Limits) -> Iterator["FileSurvey"]:
    """In the order of `paths`."""
    if not paths:
        return
    pending: deque[Callable[[], FileSurvey]] = deque()
    with closing(Readers(targets, limits, min(usable_cores(), len(paths)))) as readers:
        for path in paths:
            pending.append(readers.start(path))
            if len(pending) > _FILES_AHEAD:
                yield pending.popleft()()
        while pending:
            yield pending.popleft()()


def _start(targets: Sequence["Target"], limits: Limits) -> None:
    from auditor.tables.scan.survey import Surveyor

    global _surveyor
    _surveyor = Surveyor(targets, limits)


def _survey(path: str, held: Path | None) -> "FileSurvey":
    return _surveyor.survey(path, held)

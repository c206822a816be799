"""Reading files in other processes, so that a parser that crashes or hangs costs one file and not the scan."""

import multiprocessing
import multiprocessing.forkserver
import os
import signal
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from auditor.tables.limits import MIB, Limits, usable_cores

if TYPE_CHECKING:
    from auditor.tables.survey import FileSurvey, Surveyor, Target

_FILES_AHEAD = 64
_GRACE_SECONDS = 2
_MEMORY_FLOOR = 4096 * MIB
_MEMORY_PER_LOADED_BYTE = 8
_ENVIRONMENT = threading.Lock()  # a server starts scans from several threads

_surveyor: "Surveyor"  # set in each worker
_longest: int


def warm_up() -> None:
    """Start the process that workers are forked from. It has seen no secret, and imports while we unlock."""
    multiprocessing.set_forkserver_preload(["pebble", "auditor.tables.survey"])
    # It would otherwise inherit the passphrase, and import from the current folder, which may hold suspects.
    with _ENVIRONMENT:
        names = [name for name in os.environ if name.startswith(("TABWITNESS_", "PYTHONSAFEPATH"))]
        ours = {name: os.environ.pop(name) for name in names}
        os.environ["PYTHONSAFEPATH"] = "1"
        try:
            multiprocessing.forkserver.ensure_running()
        finally:
            del os.environ["PYTHONSAFEPATH"]
            os.environ.update(ours)


class Readers:
    """Processes that read one file at a time, with a deadline and a cap on memory."""

    def __init__(self, targets: Sequence["Target"], limits: Limits, count: int) -> None:
        from pebble import ProcessPool

        warm_up()
        context: Any = multiprocessing.get_context("forkserver")
        targets = [target.without_secrets() for target in targets]
        self._limits, self._pool = limits, ProcessPool(count, 0, _start, [targets, limits], context)

    def start(self, path: str, held: Path | None = None) -> Callable[[], "FileSurvey"]:
        """Call what it gives to wait for the result."""
        future = self._pool.schedule(_survey, [path, held], timeout=self._limits.seconds + _GRACE_SECONDS)
        return partial(_outcome, path, future, self._limits)

    def close(self) -> None:
        self._pool.stop()
        # Its threads poll slowly, and nothing here needs to wait for them.
        threading.Thread(target=self._pool.join, daemon=True).start()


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


def _outcome(path: str, future: Any, limits: Limits) -> "FileSurvey":
    from pebble import ProcessExpired

    from auditor.tables.survey import FileSurvey

    try:
        survey: FileSurvey = future.result()
    except TimeoutError:
        return FileSurvey.failed(path, str(limits.passed("seconds", "seconds for one file")))
    except ProcessExpired:
        return FileSurvey.failed(path, "the reader crashed on it, or ran out of memory")
    return survey


def _start(targets: Sequence["Target"], limits: Limits) -> None:
    import resource

    from auditor.tables.survey import Surveyor

    global _surveyor, _longest
    _longest = limits.seconds + 2 * _GRACE_SECONDS
    warnings.simplefilter("ignore")  # A parser's warnings would print a suspect's bytes.
    _surveyor = Surveyor(targets, limits)
    memory = _MEMORY_FLOOR + _MEMORY_PER_LOADED_BYTE * limits.loaded_mib * MIB
    if resource.getrlimit(resource.RLIMIT_DATA)[0] == resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _survey(path: str, held: Path | None) -> "FileSurvey":
    signal.alarm(_longest)  # The pool's own deadline goes by the wall clock, which can be set back.
    try:
        return _surveyor.survey(path, held)
    finally:
        signal.alarm(0)

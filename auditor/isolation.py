"""The one way to run work in a child process: with limits on time and memory, and without the passphrase.

Children are forked from a server process, which has seen no secret and has done their slow imports. That of
multiprocessing will not serve: it runs the caller's main script again, inherits the environment, and fails under a
long TMPDIR and in a daemon process.
"""

import gc
import importlib
import os
import resource
import signal
import socket
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import TypeVar

from auditor.errors import AuditorError

T = TypeVar("T")
MEMORY = 4 << 30
_SECONDS_TO_START = 120
_ROOT = os.path.dirname(os.path.dirname(__file__))

_servers: dict[tuple[str, ...], tuple[subprocess.Popen[bytes], socket.socket]] = {}
_servers_lock = threading.Lock()


class ChildError(AuditorError):
    """The child gave no result. The message says what it did, such as "crashed", and the caller says who."""


class OutOfTime(ChildError):
    pass


class Abandoned(BaseException):
    """It is no Exception, so nothing takes it for a failure of the work."""


class Child:
    """A process that does one piece of work at a time. It starts when first needed, and again after it was lost.

    Work and results are pickled. `prepare` runs once in each new process, and its time is not the work's.
    """

    def __init__(
        self, prepare: Callable[[], object] | None = None, *, memory: int = MEMORY, preload: Sequence[str] = ()
    ) -> None:
        self._prepare, self._memory, self._preload = prepare, memory, preload
        self._pipe: Connection | None = None
        self._pid: int | None = None
        self._is_closed = False

    def run(self, work: Callable[[], T], seconds: float) -> T:
        """An AuditorError or OSError of the work is raised here as it is. Any other failure is a ChildError."""
        if self._pipe is None or self._pipe.poll():  # an idle child says nothing, unless by dying
            self._pid = None
            ours, theirs = socket.socketpair()
            with ours, theirs:
                socket.send_fds(warm_up(self._preload), [b"."], [theirs.fileno()])
                self._pipe = Connection(ours.detach())
            self._pid = self._call(partial(_confine, _environment(), _folder(), self._memory), _SECONDS_TO_START)
            if self._prepare:
                self._call(self._prepare, _SECONDS_TO_START)
        return self._call(work, seconds)

    def close(self) -> None:
        """Another thread may call this, and so end a `run`."""
        self._is_closed, self._prepare = True, None
        self._kill()

    def _call(self, work: Callable[[], T], seconds: float) -> T:
        assert self._pipe is not None
        try:
            if self._is_closed:
                raise ChildError("was stopped")
            try:
                self._pipe.send(work)
                if not self._pipe.poll(seconds):
                    raise OutOfTime(f"took over {seconds:,} seconds")
                result: T
                result, error = self._pipe.recv()
            except (EOFError, OSError):
                raise ChildError("crashed, or ran out of memory") from None
            if error:
                raise error
        except BaseException:
            self._kill()
            self._pipe.close()
            self._pipe = error = None  # which would otherwise hold this frame, and so its callers', in a cycle
            raise
        return result

    def _kill(self) -> None:
        with suppress(OSError):
            if (pid := self._pid) and (pipe := self._pipe) and not pipe.poll():  # a dead child's id may be another's
                os.kill(pid, signal.SIGKILL)


def run_in_child(work: Callable[[], T], seconds: float, *, memory: int = MEMORY, preload: Sequence[str] = ()) -> T:
    with closing(Child(memory=memory, preload=preload)) as child:
        return child.run(work, seconds)


def warm_up(preload: Sequence[str]) -> socket.socket:
    """Start the server that has these modules imported, unless it runs, and give the way to it."""
    # Nothing is imported from the current folder, which may hold suspects.
    paths = [*os.environ.get("PYTHONPATH", "").split(os.pathsep), *sys.path, _ROOT]
    path = os.pathsep.join(dict.fromkeys(p for p in paths if p == _ROOT or (os.path.isabs(p) and p != _folder())))
    key = (path, *preload)
    with _servers_lock:
        if key not in _servers or _servers[key][0].poll() is not None:
            ours, theirs = socket.socketpair()
            with theirs:
                server = subprocess.Popen(
                    [sys.executable, "-P", "-c", f"import {__name__} as this; this._serve({list(preload)})"],
                    env={**_environment(), "PYTHONPATH": path},
                    stdin=theirs.fileno(),
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,  # a library's warning may quote a suspect's bytes, or a password
                    start_new_session=True,
                )
            _servers[key] = server, ours
        return _servers[key][1]


@contextmanager
def stoppable(stop: Callable[[], None], seconds: int) -> Iterator[None]:
    """A signal to end calls `stop`. A second one, or these seconds passing, raises `Abandoned` in the block."""
    is_asked = False

    def handle(number: int, frame: object) -> None:
        nonlocal is_asked
        if is_asked:
            raise Abandoned
        is_asked = True
        stop()
        signal.alarm(seconds)

    earlier = {number: signal.signal(number, handle) for number in (signal.SIGTERM, signal.SIGINT, signal.SIGALRM)}
    try:
        yield
    finally:
        signal.alarm(0)
        for number, handler in earlier.items():
            signal.signal(number, handler)


def _environment() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if not name.startswith("TABWITNESS_")}


def _folder() -> str:
    try:
        return os.getcwd()
    except FileNotFoundError:
        return os.sep


def _serve(preload: Sequence[str]) -> None:
    """Forks a child for each pipe that it is sent. When its parent ends, however that is, it kills them all."""
    gc.set_threshold(50_000)  # libraries' objects live to the end, so searching them for cycles finds nothing
    for name in preload:
        with suppress(Exception):  # the work meets the same error, and can report it
            importlib.import_module(name)
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    requests = socket.socket(fileno=sys.stdin.fileno())
    while pipes := socket.recv_fds(requests, 1, 1)[1]:
        if os.fork() == 0:
            try:
                os.dup2(os.open(os.devnull, os.O_RDONLY), requests.fileno())
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                _work(Connection(pipes[0]))
            finally:
                os._exit(0)
        os.close(pipes[0])
    os.killpg(0, signal.SIGKILL)


def _confine(environment: dict[str, str], folder: str, memory: int) -> int:
    os.environ.clear()
    os.environ.update(environment)
    with suppress(OSError):
        os.chdir(folder)
    if resource.getrlimit(resource.RLIMIT_DATA)[0] == resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    return os.getpid()


def _work(pipe: Connection) -> None:
    """Ends by failing to answer, once the pipe is closed."""
    while True:
        try:
            pipe.send((pipe.recv()(), None))
        except (AuditorError, OSError) as error:
            pipe.send((None, error))
        except Exception as error:  # by its kind alone, since its text may quote anything
            failure = ChildError(
                "ran out of memory" if isinstance(error, MemoryError) else f"failed ({type(error).__name__})"
            )
            failure.add_note("".join(traceback.format_tb(error.__traceback__)))
            pipe.send((None, failure))

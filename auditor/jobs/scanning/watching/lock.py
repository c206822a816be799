"""A vault has one runner at a time."""

from collections.abc import Iterator
from contextlib import contextmanager

from filelock import FileLock, Timeout

from auditor.errors import AuditorError
from auditor.records.vault import Records


@contextmanager
def sole_runner(records: Records, wait: float = 1) -> Iterator[None]:
    """The system frees the lock when its holder dies. The short wait outlasts a `status` that is probing it."""
    try:
        lock = FileLock(records.folder / "runner.lock", mode=0o600).acquire(timeout=wait)
    except Timeout:
        raise AuditorError(f"{records.folder}: another `watch run` is already running on this vault") from None
    with lock:
        yield


def is_running(records: Records) -> bool:
    try:
        with sole_runner(records, 0):
            return False
    except AuditorError:
        return True

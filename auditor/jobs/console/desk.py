"""One open vault, shared by a server's threads."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from auditor.errors import AuditorError
from auditor.jobs.console.catalogue import Catalogue
from auditor.jobs.console.tasks import Advance, Task, Tasks
from auditor.records import health
from auditor.records.books import Books
from vault.errors import VaultError
from vault.log import acting_as, operator
from vault.named import LONGEST_NAME

__all__ = ["REFUSALS", "Desk", "NotFound", "acting_as", "operator", "reviewer_name"]

REFUSALS = (AuditorError, VaultError)


class NotFound(AuditorError):
    pass


class Desk:
    """Each thread reads on a connection that cannot write, and each change opens its own. So no page waits."""

    def __init__(self, books: Books, *, read_only: bool = False) -> None:
        self.read_only, self.tasks = read_only, Tasks()
        self._vault, self._own, self._lock = books.vault, threading.local(), threading.RLock()
        self._catalogue = Catalogue().refreshed(books)
        self._exceptions: tuple[object, list[health.Lapse]] = None, []
        self.operator = operator()  # read once: starting a scan takes it out of the environment for a moment
        self.organisation = books.identity().signer().organisation

    @property
    def books(self) -> Books:
        if not hasattr(self._own, "books"):
            self._own.books = Books(self._vault.again(writes=False))
        books: Books = self._own.books
        return books

    def changing(self) -> Books:
        """Books of the caller's own, to be closed. On a read-only desk, they too cannot write."""
        return Books(self._vault.again(writes=not self.read_only))

    @contextmanager
    def catalogue(self) -> Iterator[Catalogue]:
        with self._lock:
            self._catalogue = self._catalogue.refreshed(self.books)
            yield self._catalogue

    def exceptions(self) -> list[health.Lapse]:
        """Kept until the log or the date moves on."""
        with self.catalogue() as listed:
            state = listed.head, datetime.now(UTC).date()
            if self._exceptions[0] != state:
                found = health.exceptions_among(self.books, listed.copies.values(), listed.reports.values())
                self._exceptions = state, found
            return self._exceptions[1]

    def start(self, task: Task, job: Callable[[Books, Advance], object]) -> Task:
        def work(advance: Advance) -> object:
            with self.changing() as books:
                return job(books, advance)

        return self.tasks.start(task, work)


def reviewer_name(typed: str) -> str:
    name = " ".join(typed.split())
    if not name or len(name) > LONGEST_NAME:
        raise AuditorError(f"a reviewer's name must have 1 to {LONGEST_NAME} characters")
    return name

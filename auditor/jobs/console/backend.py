"""One open vault, shared by a server's threads."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from auditor.errors import AuditorError
from auditor.jobs.console.catalogue import Catalogue
from auditor.jobs.console.chain import Chain
from auditor.jobs.console.logbook import Logbook, LogFilter, LogView
from auditor.jobs.console.sessions import Session, Sessions
from auditor.jobs.console.tasks import Advance, Task, Tasks
from auditor.records import health
from auditor.records.vault import Records
from vault.errors import VaultError
from vault.log import SIGNED_IN, SYSTEM_ACCOUNT, Actor, acting_as, actor
from vault.named import LONGEST_NAME

__all__ = ["REFUSALS", "Backend", "NotFound", "acting_as", "reviewer_name"]

REFUSALS = (AuditorError, VaultError)


class NotFound(AuditorError):
    pass


class Backend:
    """Each thread reads on a connection that cannot write, and each change opens its own. So no page waits."""

    def __init__(self, records: Records, *, read_only: bool = False) -> None:
        self.read_only, self.tasks, self.sessions = read_only, Tasks(), Sessions()
        self._vault, self._own, self._lock = records.vault, threading.local(), threading.RLock()
        self._catalogue = Catalogue().refreshed(records)
        self.chain, self._logbook = Chain(records.vault), Logbook()
        self._exceptions: tuple[object, list[health.Lapse]] = None, []
        self._operator = actor()  # read once: starting a scan takes it out of the environment for a moment
        self.organisation = records.identity().signer().organisation

    @property
    def records(self) -> Records:
        if not hasattr(self._own, "records"):
            self._own.records = Records(self._vault.again(writes=False))
        records: Records = self._own.records
        return records

    @property
    def has_accounts(self) -> bool:
        return bool(self.records.users.count())

    def actor(self, session: Session) -> Actor:
        if session.user:
            return Actor(session.user.name, SIGNED_IN)
        return Actor(session.declared_name) if session.declared_name else self._operator

    def own_name(self, session: Session) -> str | None:
        """None until a person has given one."""
        who = self.actor(session)
        return None if who.basis == SYSTEM_ACCOUNT else who.name

    def rights(self, session: Session) -> frozenset[str]:
        return frozenset({"read"}) if self.read_only else session.rights | {"own_account"}

    def changing(self) -> Records:
        """Records of the caller's own, to be closed. On a read-only backend, they too cannot write."""
        return Records(self._vault.again(writes=not self.read_only))

    @contextmanager
    def catalogue(self) -> Iterator[Catalogue]:
        with self._lock:
            self._catalogue = self._catalogue.refreshed(self.records)
            yield self._catalogue

    def log(self, number: int, wanted: LogFilter | None) -> LogView:
        with self.catalogue() as listed:
            return self._logbook.view(self.records, listed, number, wanted)

    def exceptions(self) -> list[health.Lapse]:
        """Kept until the log or the date moves on."""
        with self.catalogue() as listed:
            state = listed.head, datetime.now(UTC).date()
            if self._exceptions[0] != state:
                found = health.exceptions_among(self.records, listed.copies.values(), listed.reports.values())
                self._exceptions = state, found
            return self._exceptions[1]

    def start(self, task: Task, job: Callable[[Records, Advance], object]) -> Task:
        def work(advance: Advance) -> object:
            with self.changing() as records:
                return job(records, advance)

        return self.tasks.start(task, work)


def reviewer_name(typed: str) -> str:
    name = " ".join(typed.split())
    if not name or len(name) > LONGEST_NAME:
        raise AuditorError(f"a reviewer's name must have 1 to {LONGEST_NAME} characters")
    return name

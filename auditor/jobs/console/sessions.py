"""Who is signed in. A cookie only names a session here, so the server can end any of them."""

import secrets
import threading
import time
from dataclasses import dataclass, field
from functools import cached_property

from limits import RateLimitItemPerMinute
from limits.storage import MemoryStorage
from limits.strategies import MovingWindowRateLimiter

from auditor.errors import AuditorError
from auditor.jobs.admin.users import hashed, is_password
from auditor.jobs.console.tasks import KEPT_SECONDS, Refusal
from auditor.records.users import RIGHTS, User
from auditor.records.vault import Records
from vault.named import name_key

LONGEST_SECONDS = 12 * 3600
_WAIT_MINUTES = 15
_FOR_A_NAME, _FROM_AN_ADDRESS = RateLimitItemPerMinute(5, _WAIT_MINUTES), RateLimitItemPerMinute(100, _WAIT_MINUTES)
_HASHES_AT_ONCE = 2  # each takes 64 MiB


class WrongPassword(AuditorError):
    pass


class TooManyAttempts(AuditorError):
    pass


@dataclass(eq=False)
class Session:
    user: User | None  # None for whoever opened the link
    id: str = field(default_factory=lambda: secrets.token_urlsafe(32), repr=False)
    began: float = field(default_factory=lambda: time.time())
    declared_name: str | None = None
    refusal: Refusal | None = None  # of the last form, so that it can be shown again

    @property
    def owner(self) -> str | None:
        """Of the jobs that it starts."""
        return self.user.id if self.user else None

    @property
    def rights(self) -> frozenset[str]:
        return RIGHTS[self.user.role if self.user else "admin"]


class Sessions:
    def __init__(self) -> None:
        self._open: dict[str, Session] = {}
        self._attempts = MovingWindowRateLimiter(MemoryStorage())
        self._hashing = threading.Semaphore(_HASHES_AT_ONCE)

    def begin(self, user: User | None) -> Session:
        session = Session(user)
        self._open[session.id] = session
        return session

    def end(self, session: Session) -> None:
        self._open.pop(session.id, None)

    def find(self, records: Records, session_id: str) -> Session | None:
        """The vault is asked each time, so a change on the command line holds from the next request."""
        self._expire()
        if (session := self._open.get(session_id)) is None:
            return None
        if session.user is None and not records.users.count():
            return session
        now = session.user and records.users.first(id=session.user.id)
        if session.user and now and now.password_hash == session.user.password_hash:
            session.user = now
            return session
        self.end(session)
        return None

    def authenticate(self, records: Records, name: str, password: str, address: str) -> User:
        """An unknown name gets the same answers as a known one, in the same time."""
        user, decoy = records.users.named(name), self._nobodys_hash
        password_hash = user.password_hash if user else decoy
        account = name_key(name), password_hash  # so that a new password lifts the limit
        if not (self._attempts.test(_FROM_AN_ADDRESS, address) and self._attempts.hit(_FOR_A_NAME, *account)):
            raise TooManyAttempts(f"too many wrong attempts; try again in {_WAIT_MINUTES} minutes")
        with self._hashing:
            is_right = is_password(password, password_hash)
        if not (user and is_right):
            self._attempts.hit(_FROM_AN_ADDRESS, address)
            raise WrongPassword("the name or the password is wrong")
        self._attempts.clear(_FOR_A_NAME, *account)
        return user

    @cached_property
    def _nobodys_hash(self) -> str:
        return hashed(secrets.token_hex(16))

    def _expire(self) -> None:
        moment = time.time()
        for session in list(self._open.values()):
            if session.user and moment - session.began > LONGEST_SECONDS:
                self.end(session)
            if (refusal := session.refusal) and moment - refusal.at > KEPT_SECONDS:
                session.refusal = None

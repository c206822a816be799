"""The hash-chained log. Entries hold opaque ids and digests, so erasing a record leaves the chain whole."""

import getpass
import hashlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import delete, insert, select

from vault.crypto import Keychain
from vault.database import Database
from vault.tables import table

GENESIS = "0" * 64
_PAGE = 5000
_LOG, _SLOT = table("log"), table("slot")
# Built once, as building a statement costs more than running it.
_HEAD = select(_LOG.c.seq, _LOG.c.hash).order_by(_LOG.c.seq.desc()).limit(1)
_APPEND, _NOTE_END, _FORGET_END = insert(_LOG), insert(_SLOT), delete(_SLOT).where(_SLOT.c.name == "log_end")
# What a name rests on. Only the first is checked.
SIGNED_IN, SELF_DECLARED, SYSTEM_ACCOUNT, SCHEDULER = "signed_in", "self_declared", "system_account", "scheduler"


@dataclass(frozen=True)
class Actor:
    name: str
    basis: str = SELF_DECLARED


_ACTING: ContextVar[Actor | None] = ContextVar("actor", default=None)


@dataclass(frozen=True)
class Head:
    seq: int
    hash: str

    def __str__(self) -> str:
        return f"{self.seq}:{self.hash}"


def now() -> str:
    """UTC, in a form that sorts."""
    return datetime.now(UTC).isoformat(timespec="microseconds")


def actor() -> Actor:
    if acting := _ACTING.get():
        return acting
    if declared := os.environ.get("TABWITNESS_OPERATOR"):
        return Actor(declared)
    try:
        return Actor(getpass.getuser(), SYSTEM_ACCOUNT)
    except (KeyError, OSError):
        return Actor("unknown", SYSTEM_ACCOUNT)


def operator() -> str:
    return actor().name


@contextmanager
def acting_as(who: Actor) -> Iterator[None]:
    """Name the actor for this thread alone, where one process serves several people."""
    token = _ACTING.set(who)
    try:
        yield
    finally:
        _ACTING.reset(token)


def link(previous: str, entry: str) -> str:
    return hashlib.sha256(f"{previous}{entry}".encode()).hexdigest()


class Log:
    def __init__(self, database: Database, keychain: Keychain) -> None:
        self._database, self._keychain = database, keychain

    def append(self, action: str, **details: Any) -> None:
        """`details` are stored in the clear: ids, digests and counts only."""
        self.extend(action, [details])

    def extend(self, action: str, entries: Sequence[Mapping[str, Any]]) -> None:
        who = actor()
        by = {"by": self._keychain.seal(os.fsencode(who.name), "log/operator").hex(), "basis": who.basis}
        with self._database.transaction():
            head, at, rows = self.head(), now(), []
            for details in entries:
                entry = json.dumps({"seq": head.seq + 1, "at": at, "action": action, **by, **details})
                head = Head(head.seq + 1, link(head.hash, entry))
                rows.append({"seq": head.seq, "entry": entry, "hash": head.hash, "mac": self.mac(head.hash)})
            self._database.write(_APPEND, rows)
            # A keyed note of the last entry, so that a cut shows even when no outside head is at hand.
            self._database.write(_FORGET_END)
            self._database.write(_NOTE_END, [{"name": "log_end", "value": self.mac(f"end {head}")}])

    def mac(self, text: str) -> str:
        """Without the master key, nobody can rebuild the chain after an edit."""
        return self._keychain.index("log", text)

    def head(self) -> Head:
        rows = self._database.read(_HEAD)
        return Head(rows[0]["seq"], rows[0]["hash"]) if rows else Head(0, GENESIS)

    def ends_whole(self) -> bool:
        rows = self._database.read(select(_SLOT.c.value).where(_SLOT.c.name == "log_end"))
        return [row["value"] for row in rows] == [self.mac(f"end {self.head()}")]

    def rows(self, containing: str = "", after: int = -(2**63)) -> Iterator[Mapping[Any, Any]]:
        last = after
        query = select(_LOG).where(_LOG.c.entry.contains(containing, autoescape=True)).order_by(_LOG.c.seq)
        while page := self._database.read(query.where(_LOG.c.seq > last).limit(_PAGE)):
            yield from page
            last = page[-1]["seq"]

    def entries(self, containing: str = "") -> Iterator[dict[str, Any]]:
        return map(self.opened, self.rows(containing))

    def span(self, first: int, last: int) -> list[dict[str, Any]]:
        """The entries from number `first` to number `last`."""
        return list(map(self.opened, self.rows_between(first, last)))

    def rows_between(self, first: int, last: int) -> Sequence[Mapping[Any, Any]]:
        return self._database.read(select(_LOG).where(_LOG.c.seq.between(first, last)).order_by(_LOG.c.seq))

    def opened(self, row: Mapping[Any, Any]) -> dict[str, Any]:
        entry = json.loads(row["entry"])
        name = os.fsdecode(self._keychain.unseal(bytes.fromhex(entry["by"]), "log/operator"))
        return {"basis": SELF_DECLARED, **entry, "by": name}

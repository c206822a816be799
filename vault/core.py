"""Making, opening and re-keying a vault."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from filelock import FileLock
from sqlalchemy import delete, insert, select

from vault import crypto, schema
from vault.crypto import Cost, Keychain
from vault.database import FILE_NAME, Database
from vault.errors import VaultError
from vault.files import Files, sync_folder
from vault.keys import Keys
from vault.log import Log
from vault.named import Named, Settings
from vault.seen import Seen
from vault.store import Store
from vault.tables import table

_SLOT = table("slot")


class Vault:
    def __init__(self, folder: Path, database: Database, master: bytes, slots: dict[str, Any]) -> None:
        self.folder, self.database, self._keychain = folder, database, Keychain(master)
        self.transaction = database.transaction
        self._known_slots = slots
        self.log = Log(database, self._keychain)
        parts = database, self._keychain, self.log
        settings = Store("setting", *parts)
        self.settings = Settings(settings)
        self.datasets, self.buyers = Named("dataset", *parts), Named("buyer", *parts)
        self.keys, self.deliveries = Keys("key", *parts), Store("delivery", *parts)
        self.scans, self.exhibits = Store("scan", *parts), Files("exhibit", *parts)
        self.findings, self.reports = Store("finding", *parts), Store("report", *parts)
        self.watches, self.runs = Store("watch", *parts), Store("run", *parts)
        self.stamps, self.alerts = Store("stamp", *parts), Store("alert", *parts)
        self.stocks, self.leads = Files("stock", *parts), Store("lead", *parts)
        self.subscriptions, self.edit_lists = Store("subscription", *parts), Store("edit_list", *parts)
        self.observations, self.users = Store("observation", *parts), Named("user", *parts)
        self.seen = Seen(database, self._keychain)
        self.stores = [settings, *(value for value in vars(self).values() if isinstance(value, Store))]

    @classmethod
    def create(
        cls, folder: Path, passphrase: str, cost: Cost | None = None, furnish: Callable[["Vault"], None] | None = None
    ) -> tuple["Vault", str]:
        """Return the open vault and its recovery key. It appears whole, `furnish`'s work included, or not at all."""
        refuse_existing(folder)
        master = os.urandom(crypto.KEY_BYTES)
        by_passphrase = crypto.wrap_with_passphrase(master, passphrase, cost or Cost())
        by_recovery, recovery_key = crypto.wrap_with_recovery_key(master)
        folder.mkdir(0o700, parents=True, exist_ok=True)
        folder.chmod(0o700)
        draft = folder / f".{os.urandom(8).hex()}.partial"
        draft.touch(0o600)
        try:
            with cls(folder, Database(draft), master, {}) as vault:
                schema.upgrade(vault.database)
                vault._set_slot("passphrase", by_passphrase, "vault.create")
                vault._set_slot("recovery", by_recovery, "vault.recovery_key")
                if furnish:
                    furnish(vault)
                vault.database.pragma("wal_checkpoint(TRUNCATE)")
            os.link(draft, folder / FILE_NAME)
        finally:
            draft.unlink()
        sync_folder(folder)
        slots = {"passphrase": by_passphrase, "recovery": by_recovery}
        return cls(folder, Database(folder / FILE_NAME), master, slots), recovery_key

    @classmethod
    def open(cls, folder: Path, passphrase: str) -> "Vault":
        """The recovery key serves in place of the passphrase."""
        path = require_existing(folder)
        revision = schema.revision_of(path)
        database = Database(path)
        try:
            vault = cls(folder, database, *_unlock(database, passphrase))
            if revision != schema.REVISIONS[-1]:
                vault._upgrade()
        except BaseException:
            database.close()
            raise
        return vault

    def again(self, *, writes: bool = True) -> "Vault":
        """The same vault on a connection of its own, which waits for no other thread's reading."""
        database = Database(self.database.path)
        database.pragma(f"query_only={int(not writes)}")
        return Vault(self.folder, database, self._keychain.master, self._known_slots)

    def change_passphrase(self, passphrase: str) -> None:
        """Only the master key's wrapping changes. The recovery key stays good."""
        cost = Cost(**_slots(self.database)["passphrase"]["cost"])
        wrapped = crypto.wrap_with_passphrase(self._keychain.master, passphrase, cost)
        self._set_slot("passphrase", wrapped, "vault.passphrase")
        self.scrub()

    def new_recovery_key(self) -> str:
        wrapped, recovery_key = crypto.wrap_with_recovery_key(self._keychain.master)
        self._set_slot("recovery", wrapped, "vault.recovery_key")
        self.scrub()
        return recovery_key

    def scrub(self) -> None:
        """Drop what still holds earlier contents: old pages, the write-ahead log, and copies from upgrades."""
        for copy in self.folder.glob(f"{schema.BEFORE_UPGRADE}-*"):
            copy.unlink(missing_ok=True)
        self.database.vacuum()
        self.database.pragma("wal_checkpoint(TRUNCATE)")

    def lock(self, purpose: str) -> FileLock:
        """Orders work that is too slow for a transaction. Take it before a transaction, never inside one."""
        return FileLock(self.folder / f"{purpose}.lock", mode=0o600)

    def close(self) -> None:
        self.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _upgrade(self) -> None:
        with self.lock("upgrade"):
            if (revision := schema.revision_of(self.database.path)) != schema.REVISIONS[-1]:
                schema.back_up_and_upgrade(self.database, revision)
                self.log.append("vault.upgrade", revision=schema.REVISIONS[-1])

    def _set_slot(self, name: str, value: dict[str, Any], action: str) -> None:
        with self.transaction():
            # Otherwise the other command's user would be left with a secret that opens nothing.
            if _slots(self.database) != self._known_slots:
                raise VaultError(f"{self.folder}: another command has just changed its secrets, so this one did not")
            self.database.write(delete(_SLOT).where(_SLOT.c.name == name))
            self.database.write(insert(_SLOT), [{"name": name, "value": json.dumps(value)}])
            self.log.append(action)
            self._known_slots = _slots(self.database)


def refuse_existing(folder: Path) -> None:
    if (folder / FILE_NAME).exists():
        raise VaultError(f"{folder}: already holds a vault, which is never overwritten")


def require_existing(folder: Path) -> Path:
    if not (folder / FILE_NAME).is_file():
        raise VaultError(f"{folder}: holds no vault; run `tabwitness init`, or name one with --vault")
    return folder / FILE_NAME


def _slots(database: Database) -> dict[str, Any]:
    rows = database.read(select(_SLOT).where(_SLOT.c.name.in_(("passphrase", "recovery"))))
    return {row["name"]: json.loads(row["value"]) for row in rows}


def _unlock(database: Database, passphrase: str) -> tuple[bytes, dict[str, Any]]:
    try:
        slots = _slots(database)
        master = crypto.unwrap(passphrase, slots["passphrase"], slots["recovery"])
    except (KeyError, TypeError, ValueError):
        raise VaultError(f"{database.path}: its wrapped master key is damaged; restore a backup") from None
    if master is None:
        raise VaultError(f"{database.path.parent}: wrong passphrase")
    return master, slots

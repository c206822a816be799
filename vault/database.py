"""One connection to the vault's SQLite file, shared safely between threads."""

import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import Executable, RowMapping, StaticPool, create_engine
from sqlalchemy.exc import DBAPIError

from vault.errors import VaultError

FILE_NAME = "vault.db"
WAIT_SECONDS = 120
_CAUSES = {
    "SQLITE_FULL": "the disk is full; nothing was changed",
    "SQLITE_IOERR": "the disk is full or failing; nothing was changed",
    "SQLITE_BUSY": f"another process has held it for over {WAIT_SECONDS} s",
    "SQLITE_NOTADB": "it is damaged or is no vault; restore a backup",
    "SQLITE_CORRUPT": "it is damaged; restore a backup",
}


def connect(path: Path, mode: str = "rw") -> sqlite3.Connection:
    # With no isolation level the driver begins nothing itself, so DDL rolls back like the rest.
    uri = f"{path.absolute().as_uri()}?mode={mode}"
    return sqlite3.connect(uri, uri=True, timeout=WAIT_SECONDS, isolation_level=None, check_same_thread=False)


@contextmanager
def plain_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (DBAPIError, sqlite3.Error) as error:
        cause = error.orig if isinstance(error, DBAPIError) else error
        name = "_".join(str(getattr(cause, "sqlite_errorname", "")).split("_")[:2])
        raise VaultError(f"{path}: {_CAUSES.get(name, cause)}") from None


class Database:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = threading.RLock()
        with plain_errors(path):
            self.driver = connect(path)
            for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON", "secure_delete=ON"):
                self.driver.execute(f"PRAGMA {pragma}")
            self._engine = create_engine(
                "sqlite://", creator=lambda: self.driver, poolclass=StaticPool, hide_parameters=True
            )
            self.connection = self._engine.connect()

    @contextmanager
    def transaction(self, *, writes: bool = True) -> Iterator[None]:
        """All or nothing. An inner transaction joins the outer one."""
        with self._lock, plain_errors(self.path):
            if self.driver.in_transaction:
                yield
                return
            self.driver.execute("BEGIN IMMEDIATE" if writes else "BEGIN")
            try:
                yield
                self.driver.commit()
            finally:
                self.connection.rollback()
                self.driver.rollback()

    def read(self, query: Executable, values: Mapping[str, Any] | None = None) -> Sequence[RowMapping]:
        with self._lock, plain_errors(self.path):
            return self.connection.execute(query, values).mappings().all()

    def read_set(self, query: Executable) -> set[Any]:
        """The values of one column, without an object for each row."""
        with self._lock, plain_errors(self.path):
            return set(self.connection.execute(query).scalars())

    def write(self, statement: Executable, rows: Sequence[Mapping[str, Any]] | None = None) -> None:
        with self.transaction():
            self.connection.execute(statement, rows)

    def pragma(self, text: str) -> list[Any]:
        with self._lock, plain_errors(self.path):
            return self.driver.execute(f"PRAGMA {text}").fetchall()

    def vacuum(self) -> None:
        """Write the file anew. `secure_delete` misses the stale copy of a row that SQLite has moved within it."""
        with self._lock:
            try:
                self.driver.execute("VACUUM")
            except sqlite3.Error as error:
                raise VaultError(
                    f"{self.path}: the change was made, but its old pages were not wiped: {error}"
                ) from None

    def snapshot(self, path: Path) -> None:
        """Copy a consistent state into an existing, empty file, while others go on writing."""
        with self._lock, plain_errors(path):
            copy = connect(path)
            try:
                self.driver.backup(copy)
            finally:
                copy.close()

    def close(self) -> None:
        with self._lock:
            self.connection.close()
            self._engine.dispose()

"""The log that SQLite keeps beside a database. While there is one, the database's own file is not the whole of it."""

import os
import re
import sqlite3
from contextlib import closing
from pathlib import Path

from auditor.tables.limits import Budget, TableError
from auditor.tables.read.kinds import SQLITE_LOG


def log_beside(database: Path) -> Path | None:
    """A write-ahead log or a rollback journal. One that is done with is empty, or has a blank header."""
    for suffix in ("-wal", "-journal"):
        log = Path(os.path.realpath(database) + suffix)
        if os.path.isfile(log):
            if not os.access(log, os.R_OK):  # it may hold anything
                return log
            with log.open("rb") as stream:
                if re.match(SQLITE_LOG.start, stream.read(8)):
                    return log
    return None


def with_its_log(database: Path, log: Path, budget: Budget) -> bytes:
    """The database as of its last commit, which SQLite reads without writing to either file."""
    budget.load(database.stat().st_size)
    try:
        with closing(sqlite3.connect(f"{database.resolve().as_uri()}?mode=ro", uri=True)) as connection:
            pages, size = (connection.execute(f"PRAGMA page_{name}").fetchone()[0] for name in ("count", "size"))
            budget.load(pages * size)
            return connection.serialize()
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorname", "") == "SQLITE_READONLY_ROLLBACK":
            raise TableError(
                f"a write to it was cut short; query it once with sqlite3, which undoes that write by {log.name}"
            ) from None
        raise TableError(f"part of it is in {log.name}, which SQLite cannot read ({error})") from None

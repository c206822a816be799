"""The log that SQLite or DuckDB keeps beside a database. While there is one, the database's file is not all of it."""

import os
import re
import sqlite3
from contextlib import closing
from pathlib import Path

from auditor.tables.limits import Budget, TableError
from auditor.tables.read.kinds import DUCKDB, DUCKDB_LOG, SQLITE, SQLITE_LOG

_LOGS = ((SQLITE, "-wal", SQLITE_LOG), (SQLITE, "-journal", SQLITE_LOG), (DUCKDB, ".wal", DUCKDB_LOG))
LOG_KINDS = (SQLITE_LOG.what, DUCKDB_LOG.what)


def log_beside(database: Path, start: bytes) -> Path | None:
    """A write-ahead log or a rollback journal. One that is done with is empty, or has a blank header."""
    for kind, suffix, log_kind in _LOGS:
        log = Path(os.path.realpath(database) + suffix)
        if re.match(kind.start, start) and os.path.isfile(log):
            if not os.access(log, os.R_OK):  # it may hold anything
                return log
            with log.open("rb") as stream:
                if re.match(log_kind.start, stream.read(8)):
                    return log
    return None


def why_unread(log: Path) -> str:
    merging = "DuckDB's CHECKPOINT" if log.suffix == ".wal" else "sqlite3's VACUUM"
    return f"{log.name} holds part of it, and was not read; merge a copy of both with {merging}"


def with_its_log(database: Path, log: Path, budget: Budget) -> bytes:
    """The database as of its last commit, which SQLite reads without writing to either file."""
    if log.suffix == ".wal":
        raise TableError(f"part of it is in {log.name}; run CHECKPOINT in DuckDB, or close the program that writes it")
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

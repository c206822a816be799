"""Bringing a vault's tables up to this release, with Alembic."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from vault.database import Database, connect, plain_errors
from vault.errors import VaultError

MIGRATIONS = Path(__file__).parent / "migrations"
BEFORE_UPGRADE = "before-upgrade"
# Oldest first. Listed here so that opening a current vault need not import Alembic; a test keeps it true.
REVISIONS = ["0001", "0002", "0003"]


def revision_of(path: Path) -> str:
    """Reads only, so that a vault from a newer release is refused untouched."""
    with plain_errors(path), closing(connect(path)) as connection:
        try:
            (revision,) = connection.execute("SELECT version_num FROM alembic_version").fetchone()
        except (sqlite3.OperationalError, TypeError) as error:
            if isinstance(error, TypeError) or "no such table" in str(error):
                raise VaultError(f"{path}: is no tabwitness vault") from None
            raise
    if revision not in REVISIONS:
        raise VaultError(f"{path}: was written by a newer release of tabwitness; upgrade to open it")
    return str(revision)


def back_up_and_upgrade(database: Database, revision: str) -> None:
    copy = database.path.with_name(f"{BEFORE_UPGRADE}-{revision}-{os.urandom(4).hex()}.db")
    copy.touch(0o600)
    database.snapshot(copy)
    upgrade(database)


def upgrade(database: Database) -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": database.connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    # SQLite changes a column by copying its table, which would trip the foreign keys on the way.
    database.pragma("foreign_keys=OFF")
    try:
        with database.transaction():
            if not database.connection.in_transaction():
                database.connection.begin()  # or Alembic would commit before the check below
            command.upgrade(config, REVISIONS[-1])
            if database.pragma("foreign_key_check"):
                raise VaultError(f"{database.path}: the upgrade would orphan records, so it was undone")
    finally:
        database.pragma("foreign_keys=ON")

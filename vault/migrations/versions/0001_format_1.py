"""Format 1."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _text(name: str, *constraints: Any, **options: Any) -> sa.Column[str]:
    return sa.Column(name, sa.String, *constraints, nullable=False, **options)


def _ciphertext() -> sa.Column[bytes]:
    return sa.Column("sealed", sa.LargeBinary, nullable=False)


def _link(parent: str) -> sa.Column[str]:
    return _text(f"{parent}_id", sa.ForeignKey(f"{parent}.id"), index=True)


def _sealed(name: str, *columns: sa.Column[Any]) -> None:
    op.create_table(name, _text("id", primary_key=True), _text("at"), _ciphertext(), *columns)


def upgrade() -> None:
    op.create_table("slot", _text("name", primary_key=True), _text("value"))
    op.create_table("log", sa.Column("seq", sa.Integer, primary_key=True), *map(_text, ("entry", "hash", "mac")))
    op.create_table("blob", _text("id", primary_key=True), _ciphertext())
    op.create_table("seen", _text("watch_id", primary_key=True), _text("lookup", primary_key=True))
    for name in ("setting", "dataset", "buyer", "exhibit", "finding"):
        _sealed(name, _text("lookup", unique=True))
    for name in ("stamp", "watch", "alert"):
        _sealed(name)
    _sealed("key", _link("dataset"), _link("buyer"))
    _sealed("delivery", _link("key"))
    _sealed("report", _link("finding"), _link("buyer"))
    _sealed("scan", _text("lookup", index=True), sa.Column("tables", sa.Integer, nullable=False))
    _sealed("run", _text("watch_id", index=True))

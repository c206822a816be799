"""Format 2: stocks, leads, subscriptions and lists of edits. No record of format 1 changes."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def _sealed(name: str, *columns: sa.Column[Any]) -> None:
    op.create_table(
        name,
        sa.Column("id", sa.String, primary_key=True),
        sa.Column("at", sa.String, nullable=False),
        sa.Column("sealed", sa.LargeBinary, nullable=False),
        *columns,
    )


def _link(parent: str) -> sa.Column[str]:
    return sa.Column(f"{parent}_id", sa.String, sa.ForeignKey(f"{parent}.id"), nullable=False, index=True)


def upgrade() -> None:
    for name in ("stock", "lead"):
        _sealed(name, sa.Column("lookup", sa.String, nullable=False, unique=True))
    _sealed("subscription", _link("dataset"), _link("buyer"))
    _sealed("edit_list", _link("delivery"))

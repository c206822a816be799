"""Format 2: stocks, leads and subscriptions. No record of format 1 changes."""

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


def upgrade() -> None:
    for name in ("stock", "lead"):
        _sealed(name, sa.Column("lookup", sa.String, nullable=False, unique=True))
    links = (
        sa.Column(f"{parent}_id", sa.String, sa.ForeignKey(f"{parent}.id"), nullable=False, index=True)
        for parent in ("dataset", "buyer")
    )
    _sealed("subscription", *links)

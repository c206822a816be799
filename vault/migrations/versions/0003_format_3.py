"""Format 3: findings keep their observations, and the console has accounts. Other records only gain fields."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "observation",
        sa.Column("id", sa.String, primary_key=True),
        sa.Column("at", sa.String, nullable=False),
        sa.Column("sealed", sa.LargeBinary, nullable=False),
        sa.Column("finding_id", sa.String, sa.ForeignKey("finding.id"), nullable=False, index=True),
        sa.Column("key_id", sa.String, sa.ForeignKey("key.id"), nullable=False, index=True),
    )
    op.create_table(
        "user",
        sa.Column("id", sa.String, primary_key=True),
        sa.Column("at", sa.String, nullable=False),
        sa.Column("sealed", sa.LargeBinary, nullable=False),
        sa.Column("lookup", sa.String, nullable=False, unique=True),
    )

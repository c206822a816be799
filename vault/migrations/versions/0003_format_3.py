"""Format 3: no table changes, but records gain fields that an earlier release would overlook, such as holds."""

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    """The new revision alone makes an earlier release refuse the vault."""

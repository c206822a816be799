class WatermarkError(Exception):
    """A plan, prior or strength that cannot be used with this table."""

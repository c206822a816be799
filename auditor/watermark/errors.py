class WatermarkError(Exception):
    """A plan, prior or strength that cannot be used with this table."""


class Uneditable(WatermarkError):
    """A table whose cells cannot carry the mark that was asked for."""

class AuditorError(Exception):
    """A failure that the user can act on. Its message names the file or record and the cause."""


class AuditorWarning(UserWarning):
    """What a command prints as a warning, the Python API issues as this."""

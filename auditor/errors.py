class AuditorError(Exception):
    """A failure that the user can act on. Its message names the file or record and the cause."""

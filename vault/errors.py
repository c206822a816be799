class VaultError(Exception):
    """A failure that the user can act on. Its message never holds a secret."""

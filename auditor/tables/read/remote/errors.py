"""What went wrong in a store, in our own words: a library's text may quote a credential or a signed request."""

from auditor.errors import AuditorError
from auditor.tables.limits import TableError


class Outage(AuditorError):
    """The store does not answer, answers with errors, or no longer lets us in."""


def cause_of(error: Exception) -> str:
    kind = type(error).__name__
    if isinstance(error, TableError | Outage):
        return str(error)
    if isinstance(error, FileNotFoundError):
        return "it vanished before it could be read"
    if isinstance(error, PermissionError):
        if getattr(error.__cause__, "response", {}).get("Error", {}).get("Code") == "InvalidObjectState":
            return "it is archived, and cannot be read until it is restored"
        return "the store denied access; check the credentials"
    if "Credential" in kind or "Profile" in kind:
        return f"no usable credentials were found ({kind})"
    if isinstance(error, TimeoutError):
        return "the store did not answer in time"
    return f"the store cannot be reached, or gave an error ({kind})"

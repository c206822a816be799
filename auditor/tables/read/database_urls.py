"""PostgreSQL's URLs. They are printed and recorded, so none may hold a secret."""

import re
from importlib.util import find_spec
from urllib.parse import unquote

from auditor.errors import AuditorError

_SCHEME = re.compile(r"postgres(ql)?(\+\w+)?://", re.IGNORECASE)  # SQLAlchemy's form names a driver too
_SECRET = re.compile(r"^[^/]*:.*@|[?&]\w*(password|secret|_key)=", re.IGNORECASE | re.DOTALL)


def is_postgres(text: str) -> bool:
    return _SCHEME.match(text) is not None


def checked_url(text: str) -> str:
    """A refusal does not quote the URL."""
    rest = _SCHEME.sub("", text, count=1)
    if _SECRET.search(rest) or _SECRET.search("/" + unquote(rest)):
        raise AuditorError(
            "this URL holds a password, which would show in the list of processes, in the shell's history and in "
            "our records; leave it out, and set PGPASSWORD or put it in ~/.pgpass"
        )
    if not find_spec("psycopg"):
        raise AuditorError("PostgreSQL needs its driver: pip install 'tabwitness[databases]'")
    return f"postgresql://{rest}"

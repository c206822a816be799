"""The vendor's table where it lives: in a file, in PostgreSQL, or as the result of a query."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from auditor.errors import AuditorError
from auditor.tables.limits import Limits, TableError
from auditor.tables.origin import TableSource, from_file
from auditor.tables.read.database_urls import checked_url, is_postgres
from auditor.tables.read.places import is_url


def refuse_both(member: str | None, query: str | None) -> None:
    if member is not None and query is not None:
        raise AuditorError("give --member or --query, not both")


@contextmanager
def open_table(
    location: str | os.PathLike[str], member: str | None = None, query: str | None = None, limits: Limits | None = None
) -> Iterator[TableSource]:
    """Errors in reading it name the file or the database."""
    text, limits = os.fspath(location), limits or Limits()
    refuse_both(member, query)
    if is_postgres(text):
        url = checked_url(text)
        from auditor.tables.databases import postgres  # its driver is an optional extra

        with postgres.snapshot(url, member, query, limits) as snapshot:
            yield snapshot
    elif is_url(text):
        raise AuditorError("the table must be a file on this machine, or a postgresql:// URL")
    elif query is not None:
        from auditor.tables.databases.files import query_file

        try:
            with query_file(Path(text), query, limits) as snapshot:
                yield snapshot
        except TableError as error:
            raise TableError(f"{text}: {error}") from None
    else:
        with from_file(Path(text), member, limits) as source:
            yield source

"""A PostgreSQL database as a place of suspects. Each table is copied out as CSV, and that file is its exhibit."""

from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from urllib.parse import quote

from auditor.tables.databases import postgres
from auditor.tables.limits import Limits, TableError
from auditor.tables.scan.survey import FileSurvey
from auditor.tables.scan.target import Target
from auditor.tables.scan.workers import Readers


class Database:
    """Its `files` are URL#TABLE. With neither a member nor a query, they are all its tables and views."""

    def __init__(self, url: str, member: str | None, query: str | None, limits: Limits) -> None:
        self._url, self._query, self._limits = url, query, limits
        with postgres.connected(url, read_only=True) as connection:
            if query is not None:
                members: list[str | None] = [None]
            elif member is not None:
                members = [postgres.find(connection, member).member]
            else:
                members = [relation.member for relation in postgres.listed_relations(connection)]
        self._members = {f"{url}#{quote(name) if name else '(query)'}": name for name in members}
        self.files = list(self._members)

    def sidecar(self, path: str) -> dict[str, str] | None:
        """For the record of custody."""
        return None if self._query is None else {"query": self._query}

    def surveys(
        self, paths: Sequence[str], targets: Sequence[Target]
    ) -> Generator[tuple[FileSurvey, Path | None], None, None]:
        """Each with a path to its bytes, which holds until the next is asked for."""
        with closing(Readers(targets, self._limits, 1)) as readers:
            for path in paths:
                with ExitStack() as stack:
                    try:
                        rows = postgres.snapshot(self._url, self._members[path], self._query, self._limits)
                        held = stack.enter_context(rows).path
                    except TableError as error:
                        yield FileSurvey.failed(path, str(error).removeprefix(f"{self._url}: ")), None
                    else:
                        yield readers.start(path, held)(), held

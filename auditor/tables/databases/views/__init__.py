"""A buyer's copy as a view in PostgreSQL: the vendor's table, joined to that buyer's changes."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import gettempdir

from psycopg.sql import SQL, Composable

from auditor.errors import AuditorError
from auditor.tables.databases.postgres import Connection, Relation, copied, succeeds
from auditor.tables.databases.views import access
from auditor.tables.databases.views.catalog import ViewName, drop_parts, existing
from auditor.tables.databases.views.definition import Definition
from auditor.tables.databases.views.differences import Differences, ViewTerms
from auditor.tables.origin import TableSource
from auditor.tables.table import Table
from auditor.tables.write.change import Change, Copy


class ViewDestination:
    """`connection` is still in the transaction in which the table was read. Nothing shows until it commits."""

    def __init__(
        self, connection: Connection, url: str, table: Relation, view: ViewName, role: str | None, terms: ViewTerms
    ) -> None:
        self._connection, self._table, self._view, self._role, self._terms = connection, table, view, role, terms
        self.name = f"{url}#{view.schema}.{view.name}"
        self.warnings: list[str] = []
        self.is_commit_sent = False

    def check(self, source: TableSource) -> None:
        earlier = existing(self._connection, self._view.schema, self._view.name)
        if earlier and earlier.holder != self._view.holder:
            whose = "the view of another buyer or data set" if earlier.holder else "taken"
            raise AuditorError(f"{self.name}: this name is {whose}; choose another")
        if self._role is not None:
            access.check_role(self._connection, self._role, self._table, self._view)

    @contextmanager
    def draft(self, table: Table, changes: Iterable[Change], columns: Sequence[int] | None) -> Iterator[TableSource]:
        connection = self._connection
        copy = Copy(table, tuple(columns or range(len(table.names))), Path(gettempdir()))
        differences = Differences(copy, changes, self._terms)
        self.warnings[:] = copy.warnings
        # A function that a buyer put on the usual path could otherwise become part of the view.
        connection.execute("SET LOCAL search_path = pg_catalog, pg_temp; SET LOCAL lock_timeout = '30s'")
        select = Definition(connection, self._table, self._view, differences).create()
        with copied(connection, self.name, None, select, table.limits) as rows:
            self._publish(select, is_through_function=differences.adds_rows)
            yield rows
        self.is_commit_sent = True
        connection.commit()

    def _publish(self, select: Composable, *, is_through_function: bool) -> None:
        connection, view = self._connection, self._view
        earlier = existing(connection, view.schema, view.name)
        readers = {*(access.readers(connection, view) if earlier else ()), *filter(None, [self._role])}
        create = SQL("VIEW {} WITH (security_barrier) AS {}").format(view.sql, select)
        if not (earlier and succeeds(connection, SQL("CREATE OR REPLACE ") + create)):
            if earlier:  # its columns have changed
                connection.execute(SQL("DROP VIEW {}").format(view.sql))
            connection.execute(SQL("CREATE ") + create)
        if earlier:
            connection.execute(drop_parts(earlier))
        connection.execute(SQL("COMMENT ON VIEW {} IS {}").format(view.sql, view.comment))
        access.grant_only(connection, view, readers, is_through_function=is_through_function)

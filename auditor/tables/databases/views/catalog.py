"""Naming, finding and dropping a buyer's view and its parts. Every role can read the catalog, so it names no buyer."""

import re
from dataclasses import dataclass

from psycopg.sql import SQL, Composed, Identifier

from auditor.errors import AuditorError
from auditor.tables.databases.postgres import OURS, Connection, Relation, connected

_LONGEST_NAME = 63  # bytes; PostgreSQL cuts a longer one short, and only says so in a notice
_COMMENT = re.compile(r"tabwitness (\S+ \S+) (\w+)")
_PARTS = {"rows": "FUNCTION", "joined": "VIEW", "added": "TABLE", "changes": "TABLE", "edit": "TYPE", "id": "TYPE"}
# A view that only claims to be ours has not the owner of the changes.
_EXISTING = """
    SELECT pg_catalog.obj_description(v.oid, 'pg_class'),
        ARRAY(SELECT relname::text FROM pg_catalog.pg_class
            WHERE relowner = v.relowner AND relnamespace = v.relnamespace AND relname ~ '_changes$')
    FROM pg_catalog.pg_class v JOIN pg_catalog.pg_namespace n ON n.oid = v.relnamespace
    WHERE n.nspname = %s AND v.relname = %s
"""


@dataclass(frozen=True)
class ViewName:
    schema: str
    name: str
    holder: str  # the ids of the buyer and the data set; empty for a table or view that is not ours
    token: str  # random, and new each time that the view is marked

    @classmethod
    def of(cls, connection: Connection, asked: str, table: Relation, holder: str, token: str) -> "ViewName":
        """`asked` is SCHEMA.NAME if there is such a schema. Any other text is a name in the table's schema."""
        schemas = {name for (name,) in connection.execute("SELECT nspname FROM pg_catalog.pg_namespace")}
        schema, dot, name = asked.partition(".")
        schema, name = (schema, name) if dot and schema in schemas else (table.schema, asked)
        if not 0 < len(name.encode(errors="replace")) <= _LONGEST_NAME or not name.isprintable():
            raise AuditorError(f"{asked!r}: a view's name must be printable text of 1 to {_LONGEST_NAME} bytes")
        if name.startswith(OURS):
            raise AuditorError(f"{asked!r}: names that start with {OURS} are kept for the parts of views")
        return cls(schema, name, holder, token)

    @property
    def sql(self) -> Identifier:
        return Identifier(self.schema, self.name)

    @property
    def comment(self) -> str:
        return f"tabwitness {self.holder} {self.token}"

    def part_name(self, part: str) -> str:
        return f"{OURS}{self.token}_{part}"

    def part(self, part: str) -> Identifier:
        return Identifier(self.schema, self.part_name(part))


def existing(connection: Connection, schema: str, name: str) -> ViewName | None:
    for comment, owned in connection.execute(_EXISTING, (schema, name)):
        if found := _COMMENT.fullmatch(comment or ""):
            view = ViewName(schema, name, found[1], found[2])
            if view.part_name("changes") in owned:
                return view
        return ViewName(schema, name, "", "")
    return None


def drop_parts(view: ViewName) -> Composed:
    return SQL("; ").join(SQL("DROP {} IF EXISTS {}").format(SQL(kind), view.part(p)) for p, kind in _PARTS.items())


def has_parts(connection: Connection, view: ViewName) -> bool:
    asked = connection.execute("SELECT pg_catalog.to_regclass(%s)", [view.part("changes").as_string(connection)])
    return asked.fetchall() != [(None,)]


def drop(url: str, view: ViewName) -> bool:
    """Whether it was there. A view of that name that was marked since is another delivery's, and stays."""
    with connected(url, read_only=False) as connection:
        connection.execute("SET lock_timeout = '10s'")
        found, is_there = existing(connection, view.schema, view.name), has_parts(connection, view)
        if found and found.token == view.token:
            connection.execute(SQL("DROP VIEW {}").format(view.sql))
        if is_there:
            connection.execute(drop_parts(view))
        connection.commit()
        return is_there

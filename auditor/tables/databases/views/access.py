"""Who can read a buyer's view, and that they can read nothing else."""

from collections.abc import Collection

from psycopg.sql import SQL, Composable, Identifier

from auditor.errors import AuditorError
from auditor.tables.databases.postgres import Connection, Relation
from auditor.tables.databases.views.catalog import ViewName

# What holds the table's true rows: its partitions and parents and, if it is a view, the tables behind it.
_TRUE_ROWS = """
    WITH RECURSIVE below(oid) AS (
        SELECT %(table)s::oid
        UNION SELECT child FROM below JOIN (
            SELECT inhparent, inhrelid FROM pg_catalog.pg_inherits
            UNION ALL SELECT ev_class, refobjid FROM pg_catalog.pg_rewrite w JOIN pg_catalog.pg_depend d
                ON (classid, objid, refclassid) = ('pg_rewrite'::regclass, w.oid, 'pg_class'::regclass)
        ) edge(parent, child) ON parent = below.oid
    )
    SELECT oid FROM below UNION SELECT relid FROM below, pg_catalog.pg_partition_ancestors(oid)
"""
# A member can become a role with SET ROLE, even if it inherits nothing from it.
_READABLE = f"""
    SELECT c.oid::regclass::text FROM pg_catalog.pg_roles r, pg_catalog.pg_class c
    WHERE pg_catalog.pg_has_role(%(role)s::name, r.oid, 'MEMBER')
        AND (c.oid IN ({_TRUE_ROWS}) OR c.oid IN (
            SELECT objoid FROM pg_catalog.pg_description WHERE classoid = 'pg_class'::regclass
                AND description ^@ 'tabwitness ' AND NOT description ^@ %(own)s))
        AND (pg_catalog.has_any_column_privilege(r.oid, c.oid, 'SELECT') OR r.oid = c.relowner OR r.rolreplication
            OR r.rolname IN ('pg_read_server_files', 'pg_execute_server_program'))
    ORDER BY c.oid LIMIT 1
"""
_GRANTEES = """
    SELECT DISTINCT coalesce(r.rolname, 'public')
    FROM {catalog} o, pg_catalog.aclexplode(o.{acl}) a LEFT JOIN pg_catalog.pg_roles r ON r.oid = a.grantee
    WHERE o.oid = {name}::{cast} AND a.grantee <> o.{owner}
"""
_CATALOGS = {
    "TABLE": {"catalog": "pg_class", "acl": "relacl", "cast": "regclass", "owner": "relowner"},
    "FUNCTION": {"catalog": "pg_proc", "acl": "proacl", "cast": "regproc", "owner": "proowner"},
}


def check_role(connection: Connection, role: str, table: Relation, view: ViewName) -> None:
    """Nor may the role's members read another buyer's view, or their leak of this one would name the wrong buyer."""
    if role not in {name for (name,) in connection.execute("SELECT rolname FROM pg_catalog.pg_roles")}:
        raise AuditorError(f"the database has no role called {role!r}; make one for this buyer with CREATE ROLE")
    members = connection.execute(
        """SELECT rolname FROM pg_catalog.pg_roles WHERE pg_catalog.pg_has_role(oid, %s::name, 'MEMBER')
        AND NOT pg_catalog.has_table_privilege(oid, %s::oid, 'SELECT')""",
        (role, table.oid),
    ).fetchall()
    own = f"tabwitness {view.holder.split()[0]} "
    for name in dict.fromkeys([role, *(member for (member,) in members)]):
        for (readable,) in connection.execute(_READABLE, {"role": name, "table": table.oid, "own": own}):
            raise AuditorError(
                f"the role {name!r} can read {readable}, which holds the true rows or another buyer's; "
                "revoke that, or give this buyer a role of their own"
            )


def readers(connection: Connection, view: ViewName) -> list[str]:
    return _grantees(connection, "TABLE", view.sql)


def grant_only(connection: Connection, view: ViewName, roles: Collection[str], *, is_through_function: bool) -> None:
    """Whatever the database's default privileges gave is taken back."""
    objects = [("TABLE", view.sql), ("TABLE", view.part("changes")), ("TABLE", view.part("joined"))]
    objects += [("TABLE", view.part("added")), ("FUNCTION", view.part("rows"))] * is_through_function
    for kind, name in objects:
        everyone = SQL(", ").join(map(Identifier, {"public", *_grantees(connection, kind, name)}))
        connection.execute(SQL("REVOKE ALL ON {} {} FROM {} CASCADE").format(SQL(kind), name, everyone))
    for role in roles:
        connection.execute(SQL("GRANT SELECT ON {} TO {}").format(view.sql, Identifier(role)))
        if is_through_function:
            connection.execute(SQL("GRANT EXECUTE ON FUNCTION {} TO {}").format(view.part("rows"), Identifier(role)))
        if not _can_use(connection, role, view.schema):
            connection.execute(SQL("GRANT USAGE ON SCHEMA {} TO {}").format(Identifier(view.schema), Identifier(role)))
        if not _can_use(connection, role, view.schema):  # a grant that we may not make is only a warning
            raise AuditorError(f"the role {role!r} needs USAGE on the schema {view.schema!r}, from its owner")


def _can_use(connection: Connection, role: str, schema: str) -> bool:
    return connection.execute("SELECT has_schema_privilege(%s, %s, 'USAGE')", (role, schema)).fetchall() == [(True,)]


def _grantees(connection: Connection, kind: str, name: Composable) -> list[str]:
    words = {field: SQL(word) for field, word in _CATALOGS[kind].items()}
    return [role for (role,) in connection.execute(SQL(_GRANTEES).format(name=name.as_string(connection), **words))]

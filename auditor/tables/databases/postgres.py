"""Reading from PostgreSQL, by COPY, in a transaction that can write nothing."""

import os
import selectors
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

import psycopg
import pyarrow as pa
from psycopg import pq
from psycopg.conninfo import conninfo_to_dict
from psycopg.sql import SQL, Composable, Identifier

from auditor.tables.databases.snapshot import Snapshot, kept
from auditor.tables.limits import Limits, TableError
from auditor.tables.read.content import PIECE_BYTES

Connection = psycopg.Connection[tuple[Any, ...]]

OURS = "tabwitness_"
_CONNECT_SECONDS = 15
_MOST_DECIMAL_DIGITS = 38
# So that the same rows always come as the same text, in the same order.
_SETTINGS = """
    SET TimeZone = 'UTC'; SET DateStyle = 'ISO'; SET IntervalStyle = 'iso_8601'; SET extra_float_digits = 1;
    SET bytea_output = 'hex'; SET synchronize_seqscans = off; SET max_parallel_workers_per_gather = 0;
    SET idle_in_transaction_session_timeout = 0
"""
_TYPES = {
    psycopg.postgres.types[name].oid: kind
    for name, kind in {
        "bool": pa.bool_(),
        "int2": pa.int16(),
        "int4": pa.int32(),
        "int8": pa.int64(),
        "float4": pa.float32(),
        "float8": pa.float64(),
        "numeric": None,
        "date": pa.date32(),
        "timestamp": pa.timestamp("us"),
        "timestamptz": pa.timestamp("us", "UTC"),
    }.items()
}
_RELATIONS = """
    SELECT c.oid, n.nspname, c.relname, pg_catalog.pg_table_is_visible(c.oid), c.relispartition,
        coalesce(pg_catalog.obj_description(c.oid, 'pg_class') LIKE 'tabwitness %', false)
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'
    ORDER BY 2, 3
"""


@dataclass(frozen=True)
class Relation:
    oid: int
    schema: str
    name: str
    is_visible: bool  # on the search path
    is_partition: bool
    is_ours: bool  # a buyer's view, or a part of one

    @property
    def sql(self) -> Identifier:
        return Identifier(self.schema, self.name)

    @property
    def select(self) -> Composable:
        return SQL("TABLE {}").format(self.sql)

    @property
    def member(self) -> str:
        return self.name if self.is_visible else f"{self.schema}.{self.name}"


@contextmanager
def connected(url: str, *, read_only: bool) -> Iterator[Connection]:
    """Everything on it sees one state of the database. Nothing is committed unasked, and errors name the URL."""
    try:
        has_timeout = "connect_timeout" in conninfo_to_dict(url) or "PGCONNECT_TIMEOUT" in os.environ
        timeout = None if has_timeout else _CONNECT_SECONDS
        connection = psycopg.connect(url, client_encoding="UTF8", connect_timeout=timeout)
        try:
            connection.isolation_level, connection.read_only = psycopg.IsolationLevel.REPEATABLE_READ, read_only
            connection.execute(_SETTINGS)
            yield connection
        finally:
            connection.close()
    except psycopg.Error as error:
        raise TableError(f"{url}: {cause_of(error)}") from None
    except TableError as error:
        raise TableError(str(error) if str(error).startswith(url) else f"{url}: {error}") from None


def cause_of(error: psycopg.Error) -> str:
    return error.diag.message_primary or str(error).splitlines()[0]


def succeeds(connection: Connection, statement: Composable) -> bool:
    """If the server finds fault with it, the transaction goes on."""
    try:
        with connection.transaction():
            connection.execute(SQL("{}").format(statement))
    except psycopg.ProgrammingError:
        return False
    return True


def relations(connection: Connection) -> list[Relation]:
    return [Relation(*row) for row in connection.execute(_RELATIONS)]


def listed_relations(connection: Connection) -> list[Relation]:
    """A partition's rows are in its parent, and the parts of a buyer's view are in that view."""
    return [r for r in relations(connection) if not (r.is_partition or (r.is_ours and r.name.startswith(OURS)))]


def find(connection: Connection, member: str | None) -> Relation:
    """`member` is TABLE or SCHEMA.TABLE, as spelled or else in lower case. It is compared, and never parsed as SQL."""
    every = relations(connection)
    whole = [relation for relation in listed_relations(connection) if not relation.is_ours]
    if member is None and len(whole) == 1:
        return whole[0]
    for wanted in (member, member.lower()) if member else ():
        for relation in every:
            if wanted in (relation.member, f"{relation.schema}.{relation.name}"):
                return relation
    if not every:
        raise TableError("the database holds no table")
    start = f"holds no table called {member!r}" if member else "holds several tables"
    listed = ", ".join(repr(relation.member) for relation in whole[:20])
    raise TableError(f"{start}; choose one of {listed} with --member, or give --query")


@contextmanager
def snapshot(url: str, member: str | None, query: str | None, limits: Limits) -> Iterator[Snapshot]:
    with connected(url, read_only=True) as connection:
        if query is None:
            relation = find(connection, member)
            select, member = relation.select, relation.member
        else:
            select = SQL("{}\n").format(SQL(query.strip().rstrip("; \t\r\n")))  # it may end in a comment
        with copied(connection, url, member, select, limits) as rows:
            connection.close()  # an open transaction would hold up the database's cleaning
            yield rows


def copied(
    connection: Connection, name: str, member: str | None, select: Composable, limits: Limits
) -> AbstractContextManager[Snapshot]:
    connection.execute(SQL("SET statement_timeout = {}").format(min(limits.seconds * 1000, 2**31 - 1)))
    # Asking for binary results makes the server refuse several statements in one.
    cursor = connection.execute(SQL("SELECT * FROM ({}) q LIMIT 0").format(select), binary=True)
    columns = cursor.description or []
    types, aliases = list(map(_type_of, columns)), [SQL(f"c{i}") for i in range(len(columns))]
    # COPY would write a boolean as t or f, and every other format has true and false.
    cells = [alias + SQL("::text" * (kind == pa.bool_())) for alias, kind in zip(aliases, types, strict=True)]
    command = SQL("COPY (SELECT {} FROM ({}) q({})) TO STDOUT (FORMAT csv)").format(
        listed(cells), select, listed(aliases)
    )
    return kept(name, member, [column.name for column in columns], types, _blocks(connection, command), limits)


def listed(parts: Sequence[Composable]) -> Composable:
    return SQL(", ").join(parts)


def _type_of(column: psycopg.Column) -> pa.DataType | None:
    kind = _TYPES.get(column.type_code, pa.string())
    if kind is None and 0 <= (column.scale or 0) <= (column.precision or -1) <= _MOST_DECIMAL_DIGITS:
        return pa.decimal128(column.precision, column.scale or 0)
    return kind


def _blocks(connection: Connection, command: Composable) -> Iterator[bytearray]:
    """The server sends a message for each row. psycopg's own `Copy.read` spends several times as long on one."""
    server, block = connection.pgconn, bytearray()
    receive = server.get_copy_data
    with connection.cursor().copy(command.as_bytes(connection)), selectors.DefaultSelector() as selector:
        selector.register(server.socket, selectors.EVENT_READ)
        while True:
            size, row = receive(1)
            while size > 0:
                block += row
                size, row = receive(1)
            if size < 0:
                break
            if len(block) >= PIECE_BYTES:
                yield block
                block = bytearray()
            selector.select()
            server.consume_input()
        for result in list(iter(server.get_result, None)):
            if result.status != pq.ExecStatus.COMMAND_OK:
                raise psycopg.errors.error_from_result(result)
    yield block

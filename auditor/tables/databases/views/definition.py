"""The SQL of a buyer's view.

A buyer can read a view's definition, run EXPLAIN ANALYZE on it and change their session's settings. So:

- Changes lie in buckets, by their ids alone. Every row joins exactly one, so no count in a plan tells an edited row.
- The join is an inner one. A transaction too old to see the changes sees no rows, and not the true ones.
- Every column but the id has the same expression. That hides which are edited, and keeps a buyer's conditions from
  being tried on true cells.
- New cells are stored in their own types, and rows are compared by hash. No setting alters either, as it would a text.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from math import isqrt

from psycopg.sql import SQL, Composable, Composed, Identifier, Literal

from auditor.tables.databases.postgres import Connection, Relation, listed, succeeds
from auditor.tables.databases.views.catalog import ViewName
from auditor.tables.databases.views.differences import Differences

_EDITS_PER_BUCKET, _IDS_PER_BUCKET = 4, 16
_HASHES = {"text": "hashtext", "character varying": "hashtext", "uuid": "uuid_hash"}  # quicker than a record's
_TYPE = """
    SELECT format_type(t.oid, %s), coalesce(e.typtype, t.typtype) = 'e' OR t.typname IN ('json', 'xml')
    FROM pg_type t LEFT JOIN pg_type e ON e.oid = t.typelem WHERE t.oid = %s
"""


@dataclass(frozen=True)
class _Column:
    name: Identifier
    alias: Composable
    type: Composable  # a domain's base type, which can hold a NULL
    hashed: Composable | None  # None for the few types that have no hash, such as point

    @property
    def cell(self) -> Composable:
        return SQL("t.") + self.name

    @property
    def declared(self) -> Composable:
        return SQL("{} {}").format(self.alias, self.type)


class Definition:
    def __init__(self, connection: Connection, table: Relation, view: ViewName, differences: Differences) -> None:
        self._connection, self._view, self._differences = connection, view, differences
        columns = self._columns = _columns_of(connection, table)
        self._ids = [columns[i] for i in differences.terms.ids]
        self._shown = {i: columns[i] for i in differences.copy.columns}
        buckets = max(differences.edit_count // _EDITS_PER_BUCKET, differences.listed_count // _IDS_PER_BUCKET)
        buckets = _prime_above(buckets)
        cells = listed([column.cell for column in self._ids])
        self._words: dict[str, Composable] = {
            **{part: view.part(part) for part in ("changes", "joined", "added", "rows", "edit", "edits", "ranks")},
            "table": table.sql,
            "id": cells if len(self._ids) == 1 else SQL("ROW({})::{}").format(cells, view.part("id")),
            "same_id": SQL("({}) = ({})").format(cells, listed([SQL("s.id_") + c.alias for c in self._ids])),
            "id_columns": listed([SQL("id_") + column.declared for column in self._ids]),
            "cells": listed([column.declared for column in self._shown.values()]),
            "aliases": listed([column.alias for column in self._shown.values()]),
            "last": Literal(buckets - 1),
            "bucket": _bucket(self._ids, buckets, differences.table_rows),
            "digest": SQL("hash_record_extended(ROW({}), 0)").format(listed([c.hashed for c in columns if c.hashed])),
        }

    def create(self) -> Composable:
        """Makes the view's parts, and gives its SELECT."""
        self._store_changes()
        self._join()
        marked = self._marked_rows()
        if self._differences.adds_rows:
            return self._with_added_rows(marked)
        return self._sql(
            "SELECT {named} FROM ({marked}) m {order}",
            named=self._named(),
            marked=marked,
            order=SQL("ORDER BY m.rank" * self._differences.is_ordered),
        )

    def _store_changes(self) -> None:
        if len(self._ids) > 1:
            self._run("CREATE TYPE {name} AS ({id_columns})", name=self._view.part("id"))
        self._run("CREATE TYPE {edit} AS (places int2[], {cells})")
        self._run("CREATE UNLOGGED TABLE {edits} ({id_columns}, places int2[], {cells})")
        self._run("CREATE UNLOGGED TABLE {ranks} ({id_columns}, rank int4)")
        self._load("edits", self._differences.edits)
        self._load("ranks", self._differences.listed())
        # A bucket that was stored out of line would cost an edited row one more page, which EXPLAIN counts.
        self._run(
            """CREATE TABLE {changes} WITH (toast_tuple_target = 8160) AS
            SELECT bucket, ids, digests, edits, listed, ranks FROM generate_series(0, {last}) bucket
            LEFT JOIN (
                SELECT {bucket} AS bucket, array_agg({id}) AS ids, array_agg({digest}) AS digests,
                    array_agg(ROW(s.places, {new})::{edit}) AS edits
                FROM {table} t JOIN {edits} s ON {same_id} GROUP BY 1
            ) e USING (bucket)
            LEFT JOIN (
                SELECT {bucket} AS bucket, array_agg({id}) AS listed, array_agg(t.{rank}) AS ranks
                FROM {ranks} t({id_names}, {rank}) GROUP BY 1
            ) r USING (bucket)""",
            new=listed([SQL("s.") + column.alias for column in self._shown.values()]),
            id_names=listed([column.name for column in self._ids]),
            rank=Identifier(self._view.part_name("rank")),
        )
        self._run("DROP TABLE {edits}, {ranks}; ALTER TABLE {changes} ADD PRIMARY KEY (bucket)")
        self._run("ANALYZE {changes} (bucket); COMMENT ON TABLE {changes} IS 'tabwitness part'")

    def _join(self) -> None:
        """A barrier, so that a row's edit is looked up once and not again for each column."""
        differences = self._differences
        edit = self._sql(
            """CASE WHEN {id} = ANY(b.ids) AND b.digests[array_position(b.ids, {id})] = {digest}
            THEN b.edits[array_position(b.ids, {id})] END"""
        )
        conditions = [_is_among(self._columns[i].cell, cells) for i, cells in differences.where_cells.items()]
        if differences.terms.is_dealt:
            conditions.append(self._sql("{id} = ANY(b.listed)"))
        elif differences.hides_rows:
            conditions.append(SQL("cardinality(({}).places) IS DISTINCT FROM 0").format(edit))
        self._run(
            """CREATE VIEW {joined} WITH (security_barrier) AS
            SELECT {true_cells}, {its_edit} AS edit, {rank} AS rank
            FROM {table} t JOIN {changes} b ON b.bucket = {bucket} WHERE {conditions};
            COMMENT ON VIEW {joined} IS 'tabwitness part'""",
            true_cells=listed([SQL("{} AS {}").format(c.cell, c.alias) for c in self._shown.values()]),
            its_edit=edit,
            rank=self._sql("b.ranks[array_position(b.listed, {id})]" if differences.is_ordered else "0"),
            conditions=SQL(" AND ").join(conditions or [SQL("true")]),
        )

    def _marked_rows(self) -> Composable:
        """If the buyer gets every row, a kept column hides nothing, and can be left to its indexes."""
        differences, terms = self._differences, self._differences.terms
        kept = () if differences.hides_rows or terms.where else set(terms.keep) - differences.edited_columns
        marked = SQL(
            """CASE WHEN edit IS NOT DISTINCT FROM NULL THEN {alias}
            WHEN {place}::int2 = ANY((edit).places) THEN (edit).{alias} ELSE {alias} END AS {alias}"""
        )
        cells = [
            column.alias if i in (*terms.ids, *kept) else marked.format(alias=column.alias, place=i)
            for i, column in self._shown.items()
        ]
        return self._sql("SELECT {marked}, rank FROM {joined}", marked=listed(cells))

    def _with_added_rows(self, marked: Composable) -> Composable:
        """A plan would show that a row came from no table of the vendor's. That of a function is not shown."""
        self._run("CREATE TABLE {added} ({cells}, rank int4); COMMENT ON TABLE {added} IS 'tabwitness part'")
        self._load("added", self._differences.added())
        shown_ids = [column for column in self._ids if column in self._shown.values()]
        is_taken = self._sql(
            "EXISTS (SELECT FROM {table} t WHERE ({theirs}) = ({ours}))" if shown_ids == self._ids else "false",
            theirs=listed([column.cell for column in shown_ids]),
            ours=listed([SQL("a.") + column.alias for column in shown_ids]),
        )
        self._run(
            """CREATE FUNCTION {rows}() RETURNS SETOF {added} LANGUAGE sql STABLE SECURITY DEFINER
            SET search_path = pg_catalog, pg_temp BEGIN ATOMIC
                SELECT {aliases}, 0 FROM ({marked} UNION ALL SELECT * FROM {added} a WHERE NOT {is_taken}) m
                ORDER BY m.rank;
            END""",
            marked=marked,
            is_taken=is_taken,
        )
        return self._sql("SELECT {named} FROM {rows}() m", named=self._named())

    def _named(self) -> Composable:
        return listed([SQL("m.{} AS {}").format(column.alias, column.name) for column in self._shown.values()])

    def _load(self, part: str, blocks: Iterable[bytes]) -> None:
        command = SQL("COPY {} FROM STDIN (FORMAT csv)").format(self._words[part])
        with self._connection.cursor().copy(command) as copy:
            for block in blocks:
                copy.write(block)

    def _sql(self, template: str, **more: Composable) -> Composed:
        return SQL(template).format(**self._words, **more)

    def _run(self, template: str, **more: Composable) -> None:
        self._connection.execute(self._sql(template, **more))


def _columns_of(connection: Connection, table: Relation) -> list[_Column]:
    """An enum's hash is that of a number which a restored database gives anew, so its text is hashed."""
    result, columns = connection.execute(SQL("TABLE {} LIMIT 0").format(table.sql)).pgresult, []
    assert result
    for i in range(result.nfields):
        name = Identifier((result.fname(i) or b"").decode())
        ((kind, is_hashed_as_text),) = connection.execute(_TYPE, (result.fmod(i), result.ftype(i))).fetchall()
        has_hash = is_hashed_as_text or succeeds(connection, SQL(f"SELECT hash_record_extended(ROW(NULL::{kind}), 0)"))
        hashed = SQL("t.") + name + SQL("::text" * is_hashed_as_text)
        columns.append(_Column(name, SQL(f"c{i}"), SQL(kind), hashed if has_hash else None))
    return columns


def _bucket(ids: Sequence[_Column], buckets: int, rows: int) -> Composable:
    """Neighbouring integers share one, so that a table in their order finds it in the processor's cache."""
    if len(ids) == 1 and ids[0].type.as_string() in ("smallint", "integer", "bigint"):
        number = SQL("({} / {})").format(ids[0].cell, rows // buckets + 1)
    elif len(ids) == 1 and (function := _HASHES.get(ids[0].type.as_string().partition("(")[0])):
        number = SQL("{}({})").format(SQL(function), ids[0].cell)
    else:
        number = SQL("hash_record(ROW({}))").format(listed([column.hashed or column.cell for column in ids]))
    return SQL("abs({} % {})::int4").format(number, buckets)


def _prime_above(number: int) -> int:
    """So that ids which rise in even steps still fill every bucket."""
    return next(n for n in count(max(number, 2)) if all(n % factor for factor in range(2, isqrt(n) + 1)))


def _is_among(cell: Composable, texts: Iterable[str | None]) -> Composable:
    tests = [SQL("{} IS NULL" if text is None else "{} = {}").format(cell, text) for text in sorted(texts, key=repr)]
    return SQL("({})").format(SQL(" OR ").join(tests))

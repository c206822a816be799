"""Tables that are read from PostgreSQL, SQLite and DuckDB."""

import sqlite3
from contextlib import closing
from datetime import UTC, date, datetime
from decimal import Decimal

import duckdb
import pyarrow.parquet as pq
import pytest

from auditor.errors import AuditorError
from auditor.tables.databases import open_table
from auditor.tables.limits import Limits
from auditor.tables.write import write_copy
from tests.support import ALDER, BIRCH, named
from tests.tables.copying import changes


def cells(location, member=None, query=None, limits=None):
    with open_table(location, member, query, limits) as source, source.table() as table:
        return dict(zip(table.names, (column.to_pylist() for column in table.head), strict=True))


def test_a_copy_from_postgresql_is_the_copy_of_the_same_rows_from_a_file(shop, database):
    database.load("Our Table", shop.read("table.csv"))
    shop.json("mark", "customers", database.url, "--member", "Our Table", "--buyer", ALDER, "--out", "again.csv")
    assert (shop / "again.csv").read_bytes() == (shop / "alder.csv").read_bytes()
    planned = shop.json(
        "dataset", "plan", database.url, "--query", 'TABLE "Our Table";', "--x", "region", "--y", "cover"
    )
    assert planned["rows"] == 6000


@pytest.mark.slow
def test_a_scan_reads_every_table_and_keeps_an_exhibit_that_verifies(shop, database):
    database.load("leak", shop.read("alder.csv")[:1500])
    database.run("CREATE TABLE locked (a int); GRANT SELECT ON leak TO birch")
    leak, locked = shop.json("scan", database.url_of("birch"), code=3)["tables"]
    assert (named(leak), leak["path"]) == ([ALDER], database.url_of("birch") + "#leak")
    assert (locked["verdict"], locked["reason"]) == ("unreadable", "permission denied for table locked")
    assert shop.scan(database.url, "--query", "SELECT * FROM leak")["finding"] == leak["finding"]
    shop.json("disclose", leak["finding"], "--out", "bundle.zip", "--yes")
    shop.json("verify", "bundle.zip", "--trust", "root.pem")
    assert "already carries" in shop.fails(
        "mark", "customers", database.url, "--member", "leak", "--buyer", BIRCH, "--out", "b.csv"
    )


def test_declared_types_and_nulls_reach_a_typed_copy(database, tmp_path):
    database.run(
        r"""CREATE TABLE t (zip text, n int2, price numeric(8, 2), ok bool, day date, at timestamptz, note text);
        INSERT INTO t VALUES ('123', 1, 12.5, true, '2020-02-29', '2020-01-01 12:00+02', E'a,"b"\nc'),
            (NULL, NULL, NULL, NULL, NULL, NULL, NULL), ('', 0, 0, false, '2020-03-01', NULL, 'note')"""
    )
    with open_table(database.url) as source, source.table() as table, (tmp_path / "t.parquet").open("wb") as out:
        write_copy(table, changes(table, {}), out, tmp_path / "t.parquet")
    first, blank, last = (list(row.values()) for row in pq.read_table(tmp_path / "t.parquet").to_pylist())
    assert first == [
        "123",
        1,
        Decimal("12.50"),
        True,
        date(2020, 2, 29),
        datetime(2020, 1, 1, 10, tzinfo=UTC),
        'a,"b"\nc',
    ]
    assert (blank, last[0]) == ([None] * 7, "")


@pytest.mark.parametrize(
    ("member", "query", "cause"),
    [
        (None, None, "holds several tables; choose one of 'a', 'b'"),
        ("a; DROP TABLE b", None, "holds no table called"),
        (None, "SELECT nextval('s')", "read-only transaction"),
        (None, "SELECT 1) q; COMMIT; DROP TABLE b; SELECT * FROM (SELECT 1", "multiple commands"),
        (None, "SELECT 1 / (3 - n) FROM generate_series(1, 5) n", "division by zero"),
        (None, "SELECT pg_sleep(5)", "statement timeout"),
        ("a", "SELECT 1", "not both"),
    ],
)
def test_what_cannot_be_read_is_named_and_nothing_is_written(database, member, query, cause):
    database.run("CREATE TABLE a (n int); CREATE TABLE b (n int); CREATE SEQUENCE s")
    with pytest.raises(AuditorError, match=cause):
        cells(database.url, member, query, Limits(seconds=1))
    assert database.run("SELECT count(*), nextval('s') FROM b") == [(0, 1)]


def test_a_password_comes_from_the_environment_and_never_from_the_url(shop, database, monkeypatch):
    url = database.url_of("guarded")
    for secret in (url.replace("guarded@", "guarded:sesame@"), url + "&password=sesame", url + "&pass%77ord=sesame"):
        for command in (("scan", secret), ("dataset", "plan", secret)):
            message = shop.fails(*command)
            assert "PGPASSWORD" in message and "sesame" not in message
    with pytest.raises(AuditorError, match="no password supplied"):
        cells(url, query="SELECT 1 AS n")
    monkeypatch.setenv("PGPASSWORD", "open sesame")
    assert cells(url, query="SELECT 1 AS n -- one") == {"n": ["1"]}


@pytest.mark.parametrize("connect", [sqlite3.connect, duckdb.connect])
def test_a_query_on_a_file_reads_and_cannot_write(connect, tmp_path):
    with closing(connect(tmp_path / "db")) as file:
        file.execute("CREATE TABLE t AS SELECT 1 AS n, 'a,b' AS s UNION ALL SELECT 2, NULL")
        file.commit()
    before = (tmp_path / "db").read_bytes()
    assert cells(tmp_path / "db", query="SELECT s, n FROM t ORDER BY n DESC") == {"s": ["", "a,b"], "n": ["2", "1"]}
    for query in ("DELETE FROM t", f"ATTACH '{tmp_path}/other' AS other", "SELECT nothing_here"):
        with pytest.raises(AuditorError, match=str(tmp_path / "db")):
            cells(tmp_path / "db", query=query)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]

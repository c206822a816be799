"""Copies in the formats that have types."""

import io
import json
import sqlite3
from contextlib import closing
from datetime import date, datetime
from decimal import Decimal

import duckdb
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from auditor.tables.limits import TableError
from auditor.tables.write.inference import TypeFinder, converted
from tests.support import BIRCH, named
from tests.tables.copying import copied

CSV = b'''code,n,price,day,version,long,"a ""name"""
007,1,12.50,2020-02-29,1.10,12345678901234567,"=1+1"
12,,0.25,,1.1,1,"line
two"
13,-3,7.00,1999-12-31,2,2,x
'''


def read_back(data, suffix, folder):
    (path := folder / f"read.{suffix}").write_bytes(data)
    if suffix in ("sqlite", "duckdb"):
        with closing((sqlite3 if suffix == "sqlite" else duckdb).connect(path)) as database:
            return database.execute("SELECT * FROM data").fetchall()
    if suffix == "xlsx":
        return list(openpyxl.load_workbook(path).active.values)[1:]
    if suffix == "parquet":
        return [tuple(row.values()) for row in pq.read_table(path).to_pylist()]
    records = json.loads(data) if suffix == "json" else map(json.loads, io.BytesIO(data))
    return [tuple(record.values()) for record in records]


@pytest.mark.parametrize(
    ("suffix", "day"),
    [
        *((suffix, "2020-02-29") for suffix in ("json", "jsonl", "sqlite")),
        *((suffix, date(2020, 2, 29)) for suffix in ("parquet", "duckdb")),
        ("xlsx", datetime.fromisoformat("2020-02-29")),
    ],
)
def test_numbers_and_dates_become_typed_where_nothing_is_lost(suffix, day, tmp_path):
    data, _ = copied(tmp_path, CSV, suffix, {(0, 1): "-3"}, dropped=[2])
    assert read_back(data, suffix, tmp_path) == [
        ("007", -3, 12.5, day, "1.10", "12345678901234567", "=1+1"),
        ("12", None, 0.25, None, "1.1", "1", "line\ntwo"),
    ]


def test_the_last_row_of_a_long_table_can_keep_a_column_text(tmp_path):
    data, _ = copied(tmp_path, b"a,b\n" + b"1234567,1234567\n" * 300_000 + b"007,7\n", "parquet")
    assert pq.read_schema(io.BytesIO(data)).types == [pa.string(), pa.int64()]


@given(st.lists(st.from_regex(r"[+-]?[0-9]{1,18}(\.[0-9]{0,18})?(e[+-]?[0-9]{1,2})?", fullmatch=True), max_size=3))
def test_a_number_keeps_its_exact_value(texts):
    finder, column = TypeFinder(None), pa.array(texts, pa.string())
    finder.see(column)
    assert [Decimal(str(cell)) for cell in converted(column, finder.type).to_pylist()] == list(map(Decimal, texts))


def test_columns_that_a_database_would_confuse_are_refused(tmp_path):
    with pytest.raises(TableError, match="SQLite cannot hold two columns called 'name'"):
        copied(tmp_path, b"name,Name\n1,2\n3,4\n", "sqlite")


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["json", "jsonl", "sqlite", "duckdb"])
def test_a_copy_in_each_format_names_its_buyer(shop, suffix):
    (delivery,) = shop.json("mark", "customers", "table.csv", "--buyer", BIRCH, "--out", f"b.{suffix}")["deliveries"]
    assert delivery["traceable"] and named(shop.scan(f"b.{suffix}")) == [BIRCH]

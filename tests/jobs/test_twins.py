"""A table may hold a data set's columns twice, and each set may come from another buyer."""

from unittest import mock

import pandas as pd
import pytest

from auditor.tables.limits import Limits, TableError
from auditor.tables.read.source import Source
from auditor.tables.reshape.steps import tables_called
from tests.jobs.test_large_tables import firms
from tests.support import ALDER, BIRCH, CEDAR, EDITABLE, Shop, named


@pytest.fixture(scope="module")
def sold(tmp_path_factory):
    shop = Shop(tmp_path_factory.mktemp("twins"))
    shop.create()
    marks = "--tolerance", "revenue=1%", "--p-w", 0.2, "--edit", ",".join(EDITABLE)
    shop.json("dataset", "add", "d", shop.save("t.csv", firms(2000, 1)), *marks)
    shop.json("buyer", "add", ALDER, BIRCH, CEDAR)
    shop.json("vault", "certificate", "--out", "root.pem")
    for buyer, out in ((ALDER, "a.csv"), (BIRCH, "b.csv")):
        shop.json("mark", "d", "t.csv", "--buyer", buyer, "--out", out)
    return shop


@pytest.fixture
def shop(sold, tmp_path):
    return sold.copy_to(tmp_path)


def side_by_side(shop, names):
    left, right = shop.read("a.csv")[:1000], shop.read("b.csv")[1000:].reset_index(drop=True)
    both = pd.concat([left, right], axis=1)
    return shop.save("both.csv", both.set_axis(names(list(left)), axis=1))


NAMES = {
    "suffixed": lambda names: [name + side for side in ("_l", "_r") for name in names],
    "the same": lambda names: 2 * names,
    "others": lambda names: [f"v{i}" for i in range(2 * len(names))],
}


@pytest.mark.parametrize("names", NAMES)
def test_two_buyers_rows_side_by_side_name_both(shop, names):
    tables = shop.json("scan", side_by_side(shop, NAMES[names]), code=3)["tables"]
    assert sorted(map(named, tables)) == [[ALDER], [BIRCH]]
    assert {table["rows"] for table in tables} == {1000}


def test_a_second_buyers_moved_column_is_tested_too(shop):
    joined = shop.read("a.csv").assign(prev_revenue=shop.read("b.csv")["revenue"])
    tables = shop.json("scan", shop.save("joined.csv", joined), code=3)["tables"]
    assert {name for table in tables for name in named(table)} == {ALDER, BIRCH}


def test_a_finding_in_the_second_set_verifies(shop):
    entry = shop.json("scan", side_by_side(shop, NAMES["the same"]), code=3)["tables"][1]
    assert (entry["member"], named(entry)) == ("#columns-15-28", [BIRCH])
    shop.json("disclose", entry["finding"], "--out", "bundle.zip", "--yes")
    assert shop.run("verify", "bundle.zip", "--trust", "root.pem").code == 0


def test_columns_that_a_table_lacks_are_refused(shop):
    with Source(shop / "a.csv", Limits()) as source, pytest.raises(TableError, match="no columns 3-99"):
        list(tables_called(source, ["#columns-3-99"]))


JOINS = {
    "prev": lambda own, moved: own.assign(prev_revenue=moved),
    "x and y": lambda own, moved: own.rename(columns={"revenue": "revenue_x"}).assign(revenue_y=moved),
    "any name": lambda own, moved: own.assign(turnover=moved),
    "a few rows": lambda own, moved: own.assign(turnover=moved[:150]),
}


@pytest.mark.parametrize("join", JOINS)
def test_a_moved_column_joined_on_is_refused(shop, join):
    joined = JOINS[join](shop.read("t.csv"), shop.read("a.csv")["revenue"])
    said = shop.fails("mark", "d", shop.save("joined.csv", joined), "--buyer", CEDAR, "--out", "c.csv")
    assert ALDER in said


def test_an_unmarked_column_joined_on_still_sells(shop):
    own = shop.read("t.csv")
    joined = own.assign(prev_revenue=own["revenue"], turnover=firms(2000, 2)["revenue"])
    shop.json("mark", "d", shop.save("joined.csv", joined), "--buyer", CEDAR, "--out", "c.csv")


@pytest.mark.parametrize("join", ["prev", "x and y"])
def test_a_joined_column_that_the_guard_missed_names_no_innocent(shop, join):
    joined = JOINS[join](shop.read("t.csv"), shop.read("a.csv")["revenue"])
    with mock.patch("auditor.jobs.selling.resale.Inspection._marks_in", return_value=[]):
        shop.json("mark", "d", shop.save("joined.csv", joined), "--buyer", CEDAR, "--out", "c.csv")
    leak = shop.read("c.csv")[:600]
    moved = "prev_revenue" if join == "prev" else "revenue_y"
    alone = leak.drop(columns=["revenue", "revenue_x"], errors="ignore").rename(columns={moved: "revenue"})
    for table in (leak, alone):
        tables = shop.json("scan", shop.save("leak.csv", table), code=3)["tables"]
        assert {name for entry in tables for name in named(entry)} == {CEDAR}
    assert named(shop.scan(shop.save("own.csv", shop.read("a.csv")[:600]))) == [ALDER]

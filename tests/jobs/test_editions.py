"""Two months of a company list, for three subscribers."""

import csv
import io
from functools import partial

import numpy as np
import pandas as pd
import pytest

import auditor
from auditor.study.customers import customers
from tests.support import ALDER, BIRCH, BUYERS, CEDAR, EDITABLE, PASSPHRASE, Shop, named

NORTH = ["North", "North East"]
NARROW = ["id", "name", *customers(1).columns[:9]]


def months():
    rows = customers(6500, 3)
    rows = rows.assign(id=[f"C{i:05}" for i in range(6500)], name=[f"Firm {i * 7919 % 10007} Ltd" for i in range(6500)])
    october, november = rows[:6000].assign(snapshot="2026-10"), rows[500:].assign(snapshot="2026-11")
    november.loc[500:900, "payment"] = np.roll(november.loc[500:900, "payment"], 1)
    november.loc[6400:, "vehicle"] = "cargo bike"
    return {"2026-10": october, "2026-11": november.sample(frac=1, random_state=0)}


def read(path):
    readers = {
        "csv": pd.read_csv,
        "xlsx": partial(pd.read_excel, engine="openpyxl"),
        "parquet": lambda path, **_: pd.read_parquet(path),
    }
    return readers[path.rpartition(".")[2]](path, dtype=str, keep_default_na=False).set_index("id")


@pytest.fixture(scope="module")
def two_months(tmp_path_factory):
    shop = Shop(tmp_path_factory.mktemp("editions"))
    shop.create()
    for month, table in months().items():
        shop.save(f"{month}.csv", table)
    plan = "--id", "id", "--p-w", 0.2, "--edit", ",".join(EDITABLE)
    shop.advice = shop.json("dataset", "add", "firms", "2026-10.csv", *plan)["advice"]
    shop.json("buyer", "add", ALDER)
    shop.json("subscription", "add", "firms", ALDER, "--contract", "C-1")
    (shop / "sheet.csv").write_text(
        "Subscribers, this quarter\n\nCompany;Columns;Filter;Format\n"
        f'{BIRCH};;"Region=north; region=North East";XLSX\n{CEDAR};{",".join(NARROW)};;parquet\n'
    )
    shop.json("subscription", "import", "firms", "sheet.csv")
    shop.copies = {}
    for month in months():
        sale = shop.json("mark", "firms", f"{month}.csv", "--subscribers", "--edition", month, "--out", "out")
        assert (sale["failed"], sale["warnings"]) == ([], [])
        shop.copies |= {(delivery["buyer"], month): delivery for delivery in sale["deliveries"]}
    return shop


@pytest.fixture
def shop(two_months, tmp_path):
    shop = two_months.copy_to(tmp_path)
    shop.copies = two_months.copies
    return shop


@pytest.mark.parametrize("buyer", BUYERS)
def test_a_row_that_did_not_change_does_not_change_for_its_buyer(two_months, buyer):
    first, second = (table.set_index("id").drop(columns="snapshot") for table in months().values())
    both = first.index.intersection(second.index)
    steady = both[(first.loc[both] == second.loc[both]).all(axis=1)]
    before, after = (read(two_months.copies[buyer, month]["path"]) for month in months())
    rows, columns = steady.intersection(before.index), before.columns.drop("snapshot", errors="ignore")
    assert (before.loc[rows, columns] != first.loc[rows, columns]).to_numpy().sum() > 50
    assert before.loc[rows, columns].equals(after.loc[rows, columns])


@pytest.mark.parametrize("month", months())
def test_an_extract_holds_its_rows_and_columns_and_no_foreign_label(two_months, month):
    table = months()[month].set_index("id")
    birch, cedar = (read(two_months.copies[buyer, month]["path"]) for buyer in (BIRCH, CEDAR))
    northern = table[table["region"].isin(NORTH)]
    assert (list(birch.index), ["id", *cedar]) == (list(northern.index), ["id", *NARROW[2:], "name"])
    assert all(set(birch[column]) <= set(northern[column]) for column in table)


@pytest.mark.parametrize("month", months())
@pytest.mark.parametrize("buyer", BUYERS)
def test_400_rows_are_traced_to_their_buyer_and_month(shop, buyer, month):
    leak = read(shop.copies[buyer, month]["path"]).sample(400, random_state=1).drop(columns="snapshot", errors="ignore")
    entry = shop.scan(shop.save("leak.csv", leak))
    assert (named(entry), entry["overlap"]["edition"]) == ([buyer], month)


def test_an_unchanged_row_is_stored_once(two_months):
    smaller, larger = sorted(path.stat().st_size for path in (two_months.vault_folder / "stocks").iterdir())
    assert smaller < 0.3 * larger


def test_an_edition_outlives_the_buyers_of_the_one_that_holds_its_rows(shop):
    shop.json("buyer", "add", "Late")
    shop.json("mark", "firms", "2026-11.csv", "--buyer", "Late", "--out", "late.csv")
    for buyer in BUYERS:
        shop.json("erase", "buyer", buyer, "--yes")
    assert "rows" in shop.scan(shop.save("leak.csv", shop.read("late.csv")[:300]))["matches"][0]["tests_passed"]
    assert shop.json("subscription", "list")["subscriptions"] == []


def test_one_subscribers_failure_stops_no_other_and_a_second_run_resumes(shop):
    wrong = shop.json("subscription", "add", "firms", ALDER, "--where", "region=Atlantis")
    shop.json("subscription", "end", "firms", BIRCH)
    order = ("mark", "firms", "2026-11.csv", "--subscribers", "--edition", "again", "--out", "next")
    sale = shop.json(*order, code=1)
    assert [delivery["buyer"] for delivery in sale["deliveries"]] == [ALDER, CEDAR]
    assert [(f["buyer"], "region=Atlantis" in f["error"]) for f in sale["failed"]] == [(ALDER, True)]
    shop.json("subscription", "end", wrong["id"])
    assert shop.json(*order)["resumed"] == 2


def test_a_wrong_row_of_a_sheet_imports_nothing(shop):
    (shop / "more.csv").write_text("buyer,columns,format\nNew,,csv\nNewer,colour,csv\n")
    assert "'Newer': the data set 'firms' has no column 'colour'" in shop.fails(
        "subscription", "import", "firms", "more.csv"
    )
    assert len(shop.json("subscription", "list")["subscriptions"]) == len(shop.json("buyer", "list")["buyers"]) == 3
    assert "'doc' is no format" in shop.fails("subscription", "add", "firms", ALDER, "--format", "doc")


@pytest.mark.parametrize("buyer", BUYERS)
def test_the_list_of_changes_is_exactly_what_differs_and_is_logged(shop, buyer):
    delivery, table = shop.copies[buyer, "2026-11"], months()["2026-11"]
    shop.json("delivery", "changes", delivery["id"], "--out", "changes.csv")
    _, *listed = csv.reader(io.StringIO((shop / "changes.csv").read_text("utf-8-sig")))
    copy, number = read(delivery["path"]), {key: str(i) for i, key in enumerate(table["id"], 1)}
    true = table.set_index("id").loc[copy.index, copy.columns]
    differing = [(key, column) for column in copy for key in copy.index[copy[column] != true[column]]]
    assert sorted(listed) == sorted([number[k], k, c, true.at[k, c], copy.at[k, c]] for k, c in differing)
    assert len(listed) == delivery["cells_changed"]
    with shop.open() as vault:
        assert [entry["sensitive"] for entry in vault.log.entries("delivery.changes")] == [True]


def test_a_void_copy_is_still_traced_and_is_written_again(shop):
    order = ("mark", "firms", "2026-11.csv", "--subscribers", "--edition", "x", "--out", "next")
    delivery = shop.json(*order)["deliveries"][0]
    assert (
        shop.json("delivery", "void", delivery["id"], "--reason", "bounced")["deliveries"][0]["void"]["reason"]
        == "bounced"
    )
    assert "never sent" in shop.fails("delivery", "acknowledge", delivery["id"], "--by", "desk")
    assert named(shop.scan(delivery["path"])) == [ALDER]
    (shop / delivery["path"]).unlink()
    assert shop.json(*order)["resumed"] == 2


def test_kept_columns_are_not_edited_and_cost_reach(shop):
    table, order = months()["2026-10"], ("mark", "firms", "2026-10.csv", "--buyer", ALDER)
    (whole,) = shop.json(*order, "--out", "whole.csv")["deliveries"]
    most = (shop.read("whole.csv") != table).sum().idxmax()
    (kept,) = shop.json(*order, "--out", "kept.csv", "--keep", most)["deliveries"]
    assert shop.read("kept.csv")[most].equals(table[most])
    assert whole["trace_rows"] < kept["trace_rows"]
    with auditor.open_vault(shop.vault_folder, PASSPHRASE) as vault:
        copy = vault.mark("firms", table, BIRCH, edition="2026-10", columns=NARROW, where={"region": NORTH})
    assert copy.set_index("id").equals(read(shop.copies[BIRCH, "2026-10"]["path"])[copy.columns.drop("id")])


def test_a_table_that_the_vendor_cut_gains_no_label(shop):
    table = months()["2026-10"]
    edited = (read(shop.copies[ALDER, "2026-10"]["path"]) != table.set_index("id")).sum().idxmax()
    cut = table[table[edited] == table[edited].mode()[0]]
    shop.json("mark", "firms", shop.save("cut.csv", cut), "--buyer", ALDER, "--out", "copy.csv")
    assert all(set(shop.read("copy.csv")[column]) <= set(cut[column]) for column in cut)


def test_drift_and_named_firms_are_warned_of(two_months, shop):
    assert any("named people or firms (name)" in advice and "false" in advice for advice in two_months.advice)
    table = months()["2026-11"]
    table.iloc[:1500, :12] = "new"
    sale = shop.json("mark", "firms", shop.save("drifted.csv", table), "--buyer", ALDER, "--out", "copy.csv")
    assert "has drifted: 2" in sale["warnings"][0]

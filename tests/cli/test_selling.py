import csv
import hashlib

import openpyxl
import pandas as pd
import pytest

from auditor.study.customers import customers
from tests.support import ALDER, BIRCH, BUYERS, Shop, hurried, named, read_text


def test_init_makes_a_vault_once(tmp_path):
    shop = Shop(tmp_path)
    recovery_key = shop.json("init", "--organisation", "Vendor")["recovery_key"]
    assert shop.json("buyer", "list", TABWITNESS_PASSPHRASE=recovery_key)["buyers"] == []
    assert "never overwritten" in shop.fails("init")


@hurried()
def test_plan_needs_no_vault_and_shows_cost_and_reach(tmp_path):
    shop = Shop(tmp_path)
    shown = shop.run("dataset", "plan", shop.save("t.csv", customers(5000))).out
    assert all(part in shown for part in ("Layer 1:", "Cells changed", "Marginal shift", "Smallest leak"))
    assert not shop.vault_folder.exists()


def test_delivery_records_what_was_written(shop):
    (delivery,) = shop.json("delivery", "list")["deliveries"]
    assert delivery["sha256"] == hashlib.sha256((shop / "alder.csv").read_bytes()).hexdigest()
    assert delivery["cells_changed"] == (read_text(shop / "alder.csv") != read_text(shop / "table.csv")).sum().sum()
    assert (delivery["buyer"], delivery["contract"], delivery["traceable"]) == (ALDER, "C-17", True)


def test_a_marked_table_is_neither_sold_to_another_nor_made_a_reference(shop):
    assert ALDER in shop.fails("mark", "customers", "alder.csv", "--buyer", BIRCH, "--out", "b.csv")
    assert ALDER in shop.fails("dataset", "add", "again", "alder.csv")
    assert not (shop / "b.csv").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("customers", "table.csv", "--out", "alder.csv"), "alder.csv: already exists"),
        (("customers", "table.csv", "--out", "table.csv", "--overwrite"), "must be kept"),
        (("customers", "table.csv", "--out", "b.doc"), "b.doc"),
        (("customers", "absent.csv", "--out", "b.csv"), "absent.csv"),
        (("customers", "root.pem", "--out", "b.csv"), "root.pem"),
        (("other", "table.csv", "--out", "b.csv"), "other"),
        (("customers", "table.csv", "--out", "b.csv", "--p-w", 0.3), "never changes"),
    ],
)
def test_bad_orders_lose_nothing(shop, arguments, cause):
    before = {path: path.read_bytes() for path in shop.folder.iterdir() if path.is_file()}
    assert cause in shop.fails("mark", *arguments, "--buyer", BIRCH)
    assert before == {path: path.read_bytes() for path in shop.folder.iterdir() if path.is_file()}


def test_each_key_is_tested_at_its_own_strength(shop):
    shop.json("buyer", "add", "Dogwood")
    shop.json("mark", "customers", "table.csv", "--buyer", "dogwood", "--out", "d.csv", "--p-w", 0.6)
    tables = shop.json("scan", "alder.csv", "d.csv", code=3)["tables"]
    assert list(map(named, tables)) == [[ALDER], ["Dogwood"]]
    assert all(table["matches"][0]["inverse"]["rejects"] for table in tables)


def test_a_weak_copy_is_reported_and_its_key_kept(shop):
    keys = shop.json("key", "list")
    shop.save("few.csv", customers(12, 5))
    outcome = shop.run("mark", "customers", "few.csv", "--buyer", BIRCH, "--out", "b.csv")
    assert outcome.code == 0
    assert "could not be traced" in outcome.err
    assert shop.json("key", "list") == keys


def test_a_copy_too_weak_to_trace_is_still_not_sold_again(shop):
    shop.json("buyer", "add", "Faint")
    shop.save("few.csv", customers(150, 5))
    order = ("mark", "customers", "few.csv", "--buyer", "Faint", "--out", "faint.csv", "--p-w", 0.1)
    (delivery,) = shop.json(*order)["deliveries"]
    assert delivery["cells_changed"]
    assert "'Faint'" in shop.fails("mark", "customers", "faint.csv", "--buyer", BIRCH, "--out", "b.csv")
    assert "'Faint'" in shop.fails("dataset", "add", "again", "faint.csv")


def test_unknown_labels_are_counted_and_left(shop):
    table = customers(3000, 5)
    table.loc[:99, :] = "unheard of"
    result = shop.json("mark", "customers", shop.save("t.csv", table), "--buyer", BIRCH, "--out", "b.csv")
    assert result["deliveries"][0]["rows_unknown"] == 100
    assert read_text(shop / "b.csv")[:100].eq("unheard of").all().all()


def test_dealt_rows_are_disjoint_and_dealing_resumes(shop):
    shop.save("big.csv", customers(6000, 7).assign(id=range(6000)))
    order = ("mark", "customers", "big.csv", "--all-buyers", "--rows", 2000, "--out", "deals")
    first = shop.json(*order)
    ids = [set(read_text(delivery["path"])["id"]) for delivery in first["deliveries"]]
    assert (len(set.union(*ids)), first["warnings"]) == (6000, [])
    (shop / first["deliveries"][1]["path"]).unlink()
    second = shop.json(*order)
    assert second["resumed"] == 2
    assert set(read_text(second["deliveries"][1]["path"])["id"]) == ids[1]
    assert list(map(named, shop.json("scan", "deals", code=3)["tables"])) == [[buyer] for buyer in BUYERS]


def test_a_retired_key_still_names_its_buyer(shop):
    shop.json("key", "retire", "customers", "--buyer", ALDER)
    assert named(shop.scan("alder.csv")) == [ALDER]
    assert shop.json("key", "issue", "customers", "--all-buyers")["issued"] == 1


def test_a_name_cannot_lead_out_of_the_folder(shop):
    shop.json("buyer", "add", "../x", "<b>{{7*7}}</b>")
    deliveries = shop.json("mark", "customers", "table.csv", "--all-buyers", "--out", "out")["deliveries"]
    assert {str(path) for path in (shop / "out").iterdir()} == {delivery["path"] for delivery in deliveries}
    assert all(name in shop.run("buyer", "list").out for name in ("../x", "<b>{{7*7}}</b>"))


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_buyers_are_imported_from_a_sales_sheet(empty, kind):
    rows = [
        ["Accounts, third quarter"],
        [],
        ["Contact name", "Company", "Seats"],
        ["Sales desk", " Müller  GmbH ", 3],
        [],
        ["Accounts desk", "müller gmbh", 1],
        ["Front desk", "NA", 2],
        ["Back office", "", 2],
        ["", "Total", 8],
    ]
    if kind == "csv":
        with open(empty / "list.csv", "w", encoding="cp1252", newline="") as stream:
            csv.writer(stream, delimiter=";").writerows(rows)
    else:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(empty / "list.xlsx")
    assert empty.json("buyer", "import", f"list.{kind}")["added"] == ["Müller GmbH", "NA"]
    assert empty.json("buyer", "import", f"list.{kind}")["added"] == []
    assert empty.json("buyer", "show", "NA")["details"] == {"Contact name": "Front desk", "Seats": "2"}


def test_an_unclear_buyer_list_asks_for_the_column(empty):
    empty.save("list.csv", pd.DataFrame({"Company": ["A", "B"], "Client": ["C", "D"]}))
    assert "give --column" in empty.fails("buyer", "import", "list.csv")
    assert empty.json("buyer", "import", "list.csv", "--column", "client")["added"] == ["C", "D"]


def test_a_separator_at_the_end_of_each_line_adds_no_column_and_slips_are_pointed_out(shop):
    lines = (shop / "reference.csv").read_text().splitlines()
    (shop / "trailing.csv").write_text("".join(f"{line},\n" for line in lines))
    added = shop.json("dataset", "add", "again", "trailing.csv", "--x", "region", "--y", "cover")
    assert added["fingerprint"]["reference"] == shop.json("dataset", "show", "customers")["fingerprint"]["reference"]

    table = read_text(shop / "reference.csv")
    table.loc[0, "region"] = slip = table.loc[0, "region"].upper()
    advice = shop.json("dataset", "plan", shop.save("slip.csv", table), "--x", "region", "--y", "cover")["advice"]
    assert repr(slip) in advice[-1]

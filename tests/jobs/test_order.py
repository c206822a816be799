"""Copies whose rows are in an order of their buyer's own, through the commands."""

import re

import numpy as np
import pandas as pd
import pytest

import auditor
from auditor.engine.resale import Screen
from auditor.study.customers import customers
from tests.documents.pages import skip_typesetting
from tests.support import ALDER, BIRCH, BUYERS, CEDAR, PASSPHRASE, Shop, hurried, named, pdf_text


def book(rows, seed):
    random = np.random.default_rng(seed)
    return customers(rows, seed).assign(premium=random.integers(100, 90_000, rows).astype(str))


@pytest.fixture(scope="module")
def shuffled_once(tmp_path_factory):
    shop = Shop(tmp_path_factory.mktemp("shuffled"))
    shop.create()
    shop.save("table.csv", book(6000, 1))
    with hurried():
        shop.added = shop.json("dataset", "add", "book", "table.csv", "--p-w", 0, "--shuffle")
    shop.json("buyer", "add", *BUYERS)
    for buyer, name in ((ALDER, "alder.csv"), (BIRCH, "birch.csv")):
        shop.json("mark", "book", "table.csv", "--buyer", buyer, "--out", name)
    shop.json("vault", "certificate", "--out", "root.pem")
    return shop


@pytest.fixture
def shop(shuffled_once, tmp_path):
    return shuffled_once.copy_to(tmp_path)


def test_a_copy_has_the_tables_lines_in_another_order(shop):
    table, alder, birch = ((shop / name).read_text().splitlines() for name in ("table.csv", "alder.csv", "birch.csv"))
    assert table[0] == alder[0]
    assert sorted(table) == sorted(alder) == sorted(birch)
    assert len({table[1], table[2], table[3]} & set(alder[:4])) < 3
    assert alder[:9] != birch[:9]


def test_a_preview_names_its_buyer_and_its_bundle_verifies(shop):
    shop.save("preview.csv", shop.read("birch.csv")[:6])
    entry = shop.scan("preview.csv", "--reports", "reports")
    assert named(entry) == [BIRCH]
    assert entry["matches"][0]["tests_passed"] == ["order"]
    assert "Rows whose order was tested 6" in pdf_text(shop / entry["reports"][0])
    shop.json("disclose", entry["finding"], "--out", "bundle.zip", "--yes")
    checks = {
        each["name"]: each["passed"] for each in shop.json("verify", "bundle.zip", "--trust", "root.pem")["checks"]
    }
    assert checks["recomputed"]
    assert checks["relinked"]


def test_a_watch_names_the_buyer_of_a_preview(shop):
    shop.save("inbox/preview.csv", shop.read("birch.csv")[40:48])
    shop.json("watch", "add", "inbox", "--every", "1h", "--settle", 0)
    with skip_typesetting():
        (entry,) = shop.json("watch", "run", "--once")["tables"]
    assert (named(entry), entry["matches"][0]["tests_passed"]) == ([BIRCH], ["order"])


def test_a_sorted_copy_names_nobody_and_is_not_called_clean(shop):
    shop.save("sorted.csv", shop.read("alder.csv").sort_values("premium"))
    shop.save("strangers.csv", book(6000, 2))
    entries = {name: shop.scan(name) for name in ("sorted.csv", "table.csv", "strangers.csv")}
    assert [entry["verdict"] for entry in entries.values()] == ["inconclusive", "inconclusive", "no_mark"]
    assert "sorted or drawn at random" in entries["sorted.csv"]["reason"]
    assert "in the order of the table that was for sale" in entries["table.csv"]["reason"]


def test_pages_too_small_alone_are_pooled(shop):
    copy = shop.read("alder.csv")
    for page in range(8):
        shop.save(f"pages/{page}.csv", copy[500 * (8 - page) :][:2])
    entries = shop.json("scan", "pages", code=None)["tables"]
    assert [named(entry) for entry in entries if named(entry)] == [[ALDER]]
    assert sum("in a row are needed" in (entry["reason"] or "") for entry in entries) == 8


@pytest.mark.slow
def test_a_plan_says_what_order_the_table_has_and_what_shuffling_would_do(empty):
    table = book(3000, 1)
    empty.save("plain.csv", table)
    empty.save("sorted.csv", table.sort_values(["region", "premium"]))
    with hurried():
        plain, by_region = (empty.json("dataset", "plan", name) for name in ("plain.csv", "sorted.csv"))
        losing = empty.json("dataset", "plan", "sorted.csv", "--shuffle")
        useless = empty.json("dataset", "plan", "sorted.csv", "--shuffle", "--sort", "premium", "--p-w", 0)
    assert plain["sorted_by"] == []
    assert "shows no order. With --shuffle, about 6 rows in a row" in plain["recommendation"]
    assert by_region["sorted_by"] == ["region", "premium"]
    assert "--sort region keeps" in by_region["recommendation"]
    assert losing["trace_rows_in_order"] == 6
    assert any("Its copies will not be" in text for text in losing["advice"])
    assert any("--sort leaves too few rows that tie" in text for text in useless["advice"])


def test_a_table_that_cannot_be_edited_is_told_to_shuffle_and_can(empty):
    empty.save("numbers.csv", pd.DataFrame(np.random.default_rng(0).random((4000, 3)).round(5), columns=list("abc")))
    refusal = empty.run("dataset", "add", "n", "numbers.csv")
    assert refusal.code == 1 and "about 6 rows" in refusal.err and "numbers.csv --p-w 0 --shuffle" in refusal.err
    empty.json("dataset", "add", "n", "numbers.csv", "--shuffle")
    empty.json("buyer", "add", ALDER)
    assert empty.json("mark", "n", "numbers.csv", "--buyer", ALDER, "--out", "copy.csv")["deliveries"][0]["traceable"]
    empty.save("preview.csv", empty.read("copy.csv")[70:78])
    assert named(empty.scan("preview.csv")) == [ALDER]


def test_validation_measures_previews_for_a_report_to_cite(shop):
    (result,) = shop.json("validate", "book", "--trials", 2, "--buyers", 50)["validations"]
    assert [(row["rows"], row["named"]) for row in result["power_in_order"]][1:] == [(10, 2), (25, 2)]
    assert [row["named"] for row in result["false_accusations"] if "order" in row["kind"]] == [0]


def taking_in(shop, rows):
    """The table, with some rows of Alder's copy moved to its middle in that copy's order."""
    table, piece = shop.read("table.csv"), shop.read("alder.csv")[1000 : 1000 + rows]
    rest = table[~table["premium"].isin(piece["premium"])]
    shop.save("later.csv", pd.concat([rest[:3000], piece, rest[3000:]]))


def test_a_table_with_a_stretch_of_anothers_copy_is_not_sold(shop):
    assert f"mark of {ALDER!r}" in shop.fails("mark", "book", "alder.csv", "--buyer", CEDAR, "--out", "c.csv")
    taking_in(shop, 14)
    refusal = shop.fails("dataset", "add", "again", "later.csv")
    assert f"mark of {ALDER!r} in about rows " in refusal
    assert abs(int(refusal.split("in about rows ")[1][:5].replace(",", "")) - 3000) < 10


def test_an_order_that_a_later_table_took_in_names_nobody(shop, monkeypatch):
    monkeypatch.setattr(Screen, "in_order", lambda *_: ())
    monkeypatch.setattr("auditor.engine.judge.Judge.names", lambda *_: ())
    taking_in(shop, 8)
    shop.save("piece.csv", shop.read("later.csv")[2998:3010])
    shop.json("mark", "book", "later.csv", "--buyer", CEDAR, "--out", "cedar.csv")
    entry = shop.scan("piece.csv")
    assert (entry["verdict"], named(entry)) == ("inconclusive", [])
    shop.save("preview.csv", shop.read("alder.csv")[:8])
    assert named(shop.scan("preview.csv")) == [ALDER]


def test_rows_keep_their_order_in_a_subscribers_extract_of_the_next_edition(shop):
    shop.save("next.csv", pd.concat([book(500, 3), shop.read("table.csv")[500:]]))
    shop.json("subscription", "add", "book", ALDER, "--where", "claimed=yes", "--format", "parquet")
    shop.json("subscription", "add", "book", BIRCH, "--columns", "premium,region,cover")
    sale = shop.json("mark", "book", "next.csv", "--subscribers", "--out", "out")["deliveries"]
    assert [(each["shuffle"], each["traceable"]) for each in sale] == [(True, True)] * 2
    extract, whole = pd.read_parquet(sale[0]["path"]).astype(str), shop.read("alder.csv").reset_index()
    places = extract.merge(whole)["index"]
    assert len(places) > 500
    assert places.is_monotonic_increasing
    shop.save("preview.csv", shop.read(sale[1]["path"])[:8])
    assert named(shop.scan("preview.csv")) == [BIRCH]


@pytest.mark.slow
def test_a_data_set_takes_up_shuffling_for_one_sale_or_for_all_later_ones(sold_once, tmp_path):
    shop, sale = sold_once.copy_to(tmp_path), ("mark", "customers", "table.csv", "--buyer")
    shop.save("few.csv", shop.read("alder.csv")[:9])
    assert re.search(r"with --shuffle, about \d in a row would have been enough", shop.scan("few.csv")["reason"])
    assert "--sort needs --shuffle" in shop.fails(*sale, BIRCH, "--out", "b.csv", "--sort", "region")
    assert "has no column 'colour'" in shop.fails("dataset", "shuffle", "customers", "--sort", "colour")

    assert "rows in a row" in shop.run(*sale, BIRCH, "--out", "birch.csv", "--shuffle").out
    shop.save("preview.csv", shop.read("birch.csv")[:9])
    entry = shop.scan("preview.csv")
    assert named(entry) == [BIRCH]
    assert not shop.json(*sale, CEDAR, "--out", "plain.csv")["deliveries"][0]["shuffle"]

    assert shop.json("dataset", "shuffle", "customers", "--sort", "Cover")["plan"]["sort"] == ["cover"]
    with auditor.open_vault(shop.vault_folder, PASSPHRASE) as vault:
        copy = vault.mark("customers", shop.read("table.csv"), CEDAR)
        assert copy["cover"].is_monotonic_increasing
        assert vault.scan(copy[700:712]).buyers == [CEDAR]
        assert vault.scan(copy.sort_values(list(copy.columns))).buyers == [CEDAR]
    assert sorted(copy.to_numpy().tolist()) == sorted(shop.read("plain.csv").to_numpy().tolist())
    shop.json("disclose", entry["finding"], "--out", "bundle.zip", "--yes")
    assert shop.json("verify", "bundle.zip", "--trust", "root.pem")["ok"]

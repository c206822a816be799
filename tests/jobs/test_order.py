"""Copies whose rows are in an order of their buyer's own, through the commands."""

import numpy as np
import pytest

from auditor.study.customers import customers
from tests.support import ALDER, BIRCH, BUYERS, Shop, hurried, named, pdf_text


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
    shop.save("preview.csv", shop.read("birch.csv")[:5])
    entry = shop.scan("preview.csv", "--reports", "reports")
    assert named(entry) == [BIRCH]
    assert entry["matches"][0]["tests_passed"] == ["order"]
    assert "Rows whose order was tested 5" in pdf_text(shop / entry["reports"][0])
    shop.json("disclose", entry["finding"], "--out", "bundle.zip", "--yes")
    checks = {
        each["name"]: each["passed"] for each in shop.json("verify", "bundle.zip", "--trust", "root.pem")["checks"]
    }
    assert checks["recomputed"]
    assert checks["relinked"]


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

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

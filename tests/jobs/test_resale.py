"""If a table sold to Birch held Alder's rows, Birch's leak would name Alder."""

import re

import pandas as pd
import pytest

import auditor
from auditor.errors import AuditorError
from auditor.jobs.own_keys import mark_frame
from auditor.records import datasets
from auditor.study.customers import customers
from tests.support import ALDER, BIRCH, PASSPHRASE, SHARED, halves, hurried, needs_shared, read_text


def refusal(shop, table, dataset="customers"):
    shop.save("pool.csv", table)
    said = shop.fails("mark", dataset, "pool.csv", "--buyer", BIRCH, "--out", "b.csv")
    assert f"mark of '{ALDER}'" in said
    assert not (shop / "b.csv").exists()
    return said


def with_block(pool, block, at):
    return pd.concat([pool[:at], block, pool[at:]])


def assert_points_at(said, first, last):
    start, end = (int(n.replace(",", "")) for n in re.search(r"rows ([\d,]+) to ([\d,]+)", said).groups())
    assert min(end, last) - max(start, first) > (last - first) / 2
    assert end - start < 4 * (last - first)


@pytest.mark.parametrize("pool", ["new rows", "the rows that were sold"])
def test_a_block_of_a_copy_in_a_large_table_is_refused_with_its_place(shop, pool):
    pool = customers(60_000, 9) if pool == "new rows" else shop.read("table.csv").sample(60_000, replace=True)
    assert_points_at(refusal(shop, with_block(pool, shop.read("alder.csv")[:300], 41_000)), 41_000, 41_300)


def test_a_copys_rows_are_refused_when_they_are_scattered(shop):
    refusal(shop, pd.concat([shop.read("table.csv")] * 5 + [shop.read("alder.csv")[:300]]).sample(frac=1))


def test_a_block_is_refused_by_its_counts_when_no_stock_holds_its_rows(shop):
    with shop.records() as records:
        key = records.keys.first(buyer_id=records.buyers.require(ALDER).id)
        dataset = datasets.load(records, records.datasets.require("customers"))
    copy = mark_frame(dataset, customers(1200, 8), key.secret_bytes, key.p_w, seed=0)[0]
    assert_points_at(refusal(shop, with_block(customers(80_000, 9), copy, 20_000)), 20_000, 21_200)


@hurried()
def test_a_block_that_only_lacks_rows_is_refused(empty):
    empty.json("dataset", "add", "d", empty.save("r.csv", customers(6000, 1)), "--p-w", 0, "--withhold", 0.2)
    empty.json("buyer", "add", ALDER, BIRCH)
    empty.json("mark", "d", empty.save("t.csv", customers(3000, 2)), "--buyer", ALDER, "--out", "a.csv")
    said = refusal(empty, with_block(customers(30_000, 9), empty.read("a.csv")[:400], 7000), "d")
    assert_points_at(said, 7000, 7400)


JOINS = {
    "prefixed": lambda own, theirs: own.join(theirs.add_prefix("prev_")),
    "suffixed": lambda own, theirs: own.join(theirs.add_suffix("_2025")),
    "same names": lambda own, theirs: pd.concat([own, theirs], axis=1),
    "other names": lambda own, theirs: own.join(theirs.set_axis([f"v{i}" for i in range(theirs.shape[1])], axis=1)),
    "edited ones alone": lambda own, theirs: own.join(theirs.loc[:, (own != theirs).any()].add_suffix(" (old)")),
}


@pytest.mark.parametrize("join", JOINS)
def test_a_copys_columns_joined_on_are_refused_by_name(shop, join):
    joined = JOINS[join](shop.read("table.csv"), shop.read("alder.csv"))
    said = refusal(shop, joined)
    assert any(name in said for name in joined.columns[12:])


def test_a_workbook_that_would_carry_a_copy_along_on_another_sheet_is_refused(shop):
    with pd.ExcelWriter(shop / "book.xlsx") as book:
        shop.read("table.csv")[:1000].to_excel(book, sheet_name="Now", index=False)
        shop.read("alder.csv")[:300].to_excel(book, sheet_name="Sent", index=False)
    said = shop.fails("mark", "customers", "book.xlsx", "--member", "Now", "--buyer", BIRCH, "--out", "b.xlsx")
    assert f"'{ALDER}' on the sheet 'Sent'" in said


def test_the_api_and_registering_refuse_the_same(shop):
    own, copy = customers(6000, 9), shop.read("alder.csv")
    with auditor.open_vault(shop.vault_folder, PASSPHRASE) as vault:
        with pytest.raises(AuditorError, match=f"'{ALDER}' in the columns prev_"):
            vault.mark("customers", JOINS["prefixed"](own, copy), BIRCH)
        with pytest.raises(AuditorError, match=f"'{ALDER}' in about rows"):
            vault.register("again", with_block(customers(30_000, 9), copy[:300], 100))


def test_clean_tables_still_sell(shop):
    table = shop.read("table.csv")
    for i, clean in enumerate([pd.concat([customers(50_000, 9), table]), JOINS["prefixed"](table, customers(6000, 3))]):
        shop.json("mark", "customers", shop.save("pool.csv", clean), "--buyer", BIRCH, "--out", f"{i}.csv")


def test_a_table_that_went_back_to_its_own_buyer_goes_to_no_other(shop):
    shop.json("mark", "customers", "alder.csv", "--buyer", ALDER, "--out", "again.csv")
    assert ALDER in shop.fails("mark", "customers", "alder.csv", "--buyer", BIRCH, "--out", "b.csv")


@needs_shared
@pytest.mark.slow
def test_800_rows_of_adult_among_220_000_at_the_default_strength(empty):
    reference, sold = halves("adult")
    empty.json("dataset", "add", "adult", empty.save("r.csv", reference))
    empty.json("buyer", "add", ALDER, BIRCH)
    empty.json("mark", "adult", empty.save("t.csv", sold), "--buyer", ALDER, "--out", "a.csv")
    pool = read_text(SHARED / "data/adult.csv.gz").sample(220_000, replace=True, random_state=0)
    assert_points_at(refusal(empty, with_block(pool, empty.read("a.csv")[:800], 150_000), "adult"), 150_000, 150_800)
    empty.json("mark", "adult", empty.save("clean.csv", pool[:200_000]), "--buyer", BIRCH, "--out", "b.csv")

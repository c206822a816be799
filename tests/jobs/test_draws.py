"""A data set with moved numbers and variants, from its plan to a verified bundle."""

import json
import pickle
import re

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from auditor.isolation import Child
from tests.documents.bundles import Forgery, members
from tests.documents.pages import report_on, skip_typesetting
from tests.engine.test_draws import accounts
from tests.support import ALDER, BIRCH, CEDAR, Shop, named

OPTIONS = ("--x", "region", "--y", "channel", "--tolerance", "balance=1%", "--tolerance", "miles=40", "--colluders", 2)


def stock():
    miles = np.random.default_rng(0).integers(100, 3000, 3000) * 10
    return accounts(3000, 1).assign(miles=miles.astype(str))


@pytest.fixture(scope="module")
def sold(tmp_path_factory):
    shop = Shop(tmp_path_factory.mktemp("draws"))
    shop.create()
    shop.save("table.csv", stock())
    shop.said = shop.run("dataset", "add", "accounts", "table.csv", *OPTIONS).out
    shop.json("buyer", "add", ALDER, BIRCH, CEDAR)
    shop.json("vault", "certificate", "--out", "root.pem")
    (shop.delivery,) = shop.json("mark", "accounts", "table.csv", "--buyer", ALDER, "--out", "alder.csv")["deliveries"]
    return shop


@pytest.fixture
def shop(sold, tmp_path):
    return sold.copy_to(tmp_path)


def sell(shop, table, out, *options):
    (delivery,) = shop.json("mark", "accounts", table, "--buyer", BIRCH, "--out", out, *options)["deliveries"]
    assert delivery["traceable"]
    return delivery


def secrets_of(shop):
    records = shop.records()
    try:
        return records.datasets.require("accounts").biases
    finally:
        records.close()


def test_the_plan_and_the_sale_state_cost_and_reach(sold):
    assert "of balance moves, by at most 1%, in multiples of 0.01; band stays true." in sold.said
    assert "% of cells." in sold.said
    assert "Rows needed to name one of 2 colluders: about" in sold.said
    assert 8 <= sold.delivery["trace_rows"] <= 30
    assert sold.delivery["cells_changed"] == (sold.read("alder.csv") != stock()).sum().sum()


def test_the_list_of_edits_restores_the_table(shop, sold):
    shop.json("delivery", "changes", sold.delivery["id"], "--out", "edits.csv")
    copy = shop.read("alder.csv")
    for row, _, column, true, sent in shop.read("edits.csv").itertuples(index=False):
        assert copy.loc[int(row) - 1, column] == sent
        copy.loc[int(row) - 1, column] = true
    assert copy.equals(shop.read("table.csv"))


def test_an_extract_keeps_what_it_was_asked_for(shop):
    table = stock().assign(miles=lambda t: t["miles"].mask(t.index % 4 == 0, "12000"), cover="basic")
    shop.save("other.csv", table)
    varied = shop.json("dataset", "show", "accounts")["plan"]["variants"]["columns"]
    sell(shop, "other.csv", "birch.csv", "--where", "miles=12000", "--keep", varied[0])
    copy, true = shop.read("birch.csv"), table[table["miles"] == "12000"].reset_index(drop=True)
    changed = set(copy.columns[(copy != true).any()])
    assert changed == {"balance", "channel", *varied[1:]} - {"cover"}
    assert all(set(copy[column]) <= set(true[column]) for column in varied)
    sell(shop, "other.csv", "kept.csv", "--keep", "balance")
    assert shop.read("kept.csv")["balance"].equals(table["balance"])


def test_typed_files_keep_their_types_and_formats(shop):
    table = stock().replace({"balance": {"n/a": None, "": None}})
    typed = pa.table(table).cast(
        pa.schema((c, {"balance": pa.decimal128(9, 2), "miles": pa.int32()}.get(c, pa.string())) for c in table)
    )
    pq.write_table(typed, shop / "table.parquet")
    table.astype({"balance": float, "miles": int}).to_excel(shop / "table.xlsx", index=False)
    book = openpyxl.load_workbook(shop / "table.xlsx")
    for row in book.active.iter_rows(min_row=2):
        row[12].number_format = "0.00" if row[0].row % 2 else "#,##0.00"
    book.save(shop / "table.xlsx")
    for kind in ("csv", "parquet", "xlsx"):
        sell(shop, f"table.{kind}", f"birch.{kind}")
    sent = pq.read_table(shop / "birch.parquet")
    assert sent.schema == typed.schema
    expected = shop.read("birch.csv")[["balance", "miles"]].apply(pd.to_numeric, errors="coerce")
    for copy in (sent.to_pandas(), pd.read_excel(shop / "birch.xlsx", engine="openpyxl")):
        assert np.array_equal(copy[["balance", "miles"]].astype(float), expected, equal_nan=True)
    cells = zip(book.active["M"], openpyxl.load_workbook(shop / "birch.xlsx").active["M"], strict=True)
    assert all(
        now.number_format == was.number_format and (now.data_type == "n" or now.row == 1 or not now.value)
        for was, now in cells
    )


@pytest.mark.parametrize("spread", [False, True])
def test_a_block_of_another_buyers_numbers_is_not_sold_on(shop, spread):
    table, rows = stock(), np.arange(0, 3000, 30) if spread else np.arange(1000, 1100)
    table.loc[rows, "balance"] = shop.read("alder.csv").loc[rows, "balance"]
    shop.save("mixed.csv", table)
    refusal = shop.fails("mark", "accounts", "mixed.csv", "--buyer", BIRCH, "--out", "birch.csv")
    assert f"carries the mark of {ALDER!r}" in refusal
    assert spread or re.search(r"in about rows (9\d\d|1,0[0-3]\d) to 1,(0[89]|1\d)\d", refusal)


def test_a_bundle_opens_only_the_biases_that_it_needs_and_nothing_else_shows_any(shop, sold, monkeypatch):
    secrets, given = secrets_of(shop), []
    monkeypatch.setattr("auditor.isolation.Child._call", _noting(given))
    shop.save("leak.csv", shop.read("alder.csv")[:300].drop(columns="miles"))
    with skip_typesetting():
        page, entry = report_on(shop, "leak.csv")
        warning = shop.run("disclose", entry["finding"], "--out", "bundle.zip", "--yes")
        shop.json("delivery", "receipt", sold.delivery["id"], "--out", "receipt.p7m")
    assert named(entry) == [ALDER]
    assert entry["matches"][0]["tests_passed"].count("rows") == 1
    assert "balance, by at most 1%" in page.text
    assert "Columns with variants" in page.text
    assert "secret of the biases of" in warning.err + warning.out
    files = members(shop / "bundle.zip")
    assert json.loads(files.pop("biases.json")) == {part: secrets[part] for part in ("variants", "steps/0")}
    with shop.open() as vault:
        log = repr(list(vault.log.rows("")))
    shown = [log, page.everything, shop.run("dataset", "show", "accounts", "--json").out, repr(entry)]
    everything = b"".join([*map(str.encode, shown), *files.values(), (shop / "receipt.p7m").read_bytes(), *given])
    assert given
    assert not any(s.encode() in everything or bytes.fromhex(s) in everything for s in secrets.values())
    assert shop.json("verify", "bundle.zip", "--trust", "root.pem")["recomputed"]
    for forged, words in (
        ({**secrets, "steps/0": "00" * 32}, "commits to"),
        ({"variants": secrets["variants"]}, "missing"),
    ):
        forgery = Forgery(shop)
        forgery.files["biases.json"] = json.dumps(forged).encode()
        assert words in forgery.sign_report().refusal()


def _noting(given):
    true = Child._call

    def call(child, work, seconds):
        given.append(pickle.dumps(work))
        return true(child, work, seconds)

    return call


def test_a_table_of_numbers_alone_is_sold_traced_and_verified(shop):
    random = np.random.default_rng(0)
    shop.save(
        "prices.csv", pd.DataFrame({"sku": random.permutation(900), "price": random.lognormal(5, 1, 900).round(2)})
    )
    shop.json("dataset", "add", "prices", "prices.csv", "--id", "sku", "--tolerance", "price=1%", "--p-w", 0)
    shop.json("mark", "prices", "prices.csv", "--buyer", CEDAR, "--out", "cedar.csv")
    shop.save("leak.csv", shop.read("cedar.csv")[:80])
    with skip_typesetting():
        page, entry = report_on(shop, "leak.csv")
        shop.json("disclose", entry["finding"], "--out", "bundle.zip", "--yes")
    assert named(entry) == [CEDAR]
    assert "of the edits that this buyer's key made" in page.first
    assert "which rows were edited" not in page.text
    assert shop.json("verify", "bundle.zip", "--trust", "root.pem")["recomputed"]
    assert shop.scan("prices.csv")["lead"]
    assert shop.json("validate", "prices", "--trials", 2, "--buyers", 20)["validations"][0]["power"][-1]["named"] == 2

"""Whatever is said about a buyer is worked out from what they received."""

import json

import numpy as np
import pandas as pd
import pytest

import auditor
from auditor.watermark.stock import Stock
from tests.documents.bundles import members
from tests.documents.pages import Page, report_on, skip_typesetting
from tests.engine.conftest import listed
from tests.support import ALDER, BIRCH, BUYERS, CEDAR, PASSPHRASE, Shop, named

TABLE = listed(3000, 2)
IS_NORTH = TABLE["region"].isin(["North", "North East", "East", "Midlands"])
NORTH, SOUTH = (
    [word for region in TABLE["region"][rows].unique() for word in ("--where", f"region={region}")]
    for rows in (IS_NORTH, ~IS_NORTH)
)


@pytest.fixture(autouse=True)
def quick():
    with skip_typesetting():
        yield


@pytest.fixture(scope="module")
def registered(tmp_path_factory):
    shop = Shop(tmp_path_factory.mktemp("holdings"))
    shop.create()
    layer = ("--x", "cover,housing", "--y", "channel")
    shop.json("dataset", "add", "firms", shop.save("table.csv", TABLE), "--id", "id", "--p-w", 0.25, *layer)
    shop.json("buyer", "add", *BUYERS)
    shop.json("vault", "certificate", "--out", "root.pem")
    return shop


@pytest.fixture
def shop(registered, tmp_path):
    return registered.copy_to(tmp_path)


def sell(shop, buyer, out, *options, table="table.csv"):
    return shop.json("mark", "firms", table, "--buyer", buyer, "--out", out, *options)["deliveries"][0]["id"]


def fitting(page):
    return [delivery["id"] for delivery in page.facts["deliveries"] if delivery.get("fits", True)]


def edition(shop, name, changed):
    table = TABLE.assign(premium=TABLE["premium"].mask(TABLE.index.isin(changed), "1.00"))
    return {"table": shop.save(f"{name}.csv", table)}


def test_a_report_names_only_editions_that_its_buyer_received(shop):
    sell(shop, BIRCH, "birch.csv", "--edition", "October")
    own = sell(shop, ALDER, "alder.csv", "--edition", "Autumn")
    sell(shop, CEDAR, "cedar.csv", "--edition", "November", **edition(shop, "november", range(2000, 3000)))
    page, entry = report_on(shop, shop.save("leak.csv", shop.read("alder.csv")[:300]))
    assert (named(entry), entry["overlap"]["edition"], fitting(page)) == ([ALDER], "Autumn", [own])
    assert "October" not in page.everything and "November" not in page.everything


def test_editions_that_fit_equally_are_a_tie(shop):
    first = sell(shop, ALDER, "first.csv", "--edition", "October")
    second = sell(shop, ALDER, "second.csv", "--edition", "November", **edition(shop, "november", range(2000, 3000)))
    page, entry = report_on(shop, shop.save("leak.csv", shop.read("second.csv")[:300]))
    assert (entry["overlap"]["edition"], entry["overlap"]["editions"]) == (None, ["October", "November"])
    assert fitting(page) == [first, second]
    assert "edition October or November" in page.first and "best" not in page.first
    page, entry = report_on(shop, shop.save("later.csv", shop.read("second.csv")[1800:2100]))
    assert (entry["overlap"]["edition"], fitting(page)) == ("November", [second])


def test_a_leak_of_a_void_extract_is_put_on_no_other_delivery(shop):
    void = sell(shop, ALDER, "north.csv", *NORTH)
    sell(shop, ALDER, "south.csv", *SOUTH)
    shop.json("delivery", "void", void, "--reason", "never sent")
    page, _ = report_on(shop, shop.save("leak.csv", shop.read("north.csv")[:300]))
    assert fitting(page) == [void]
    assert "The delivery that this table fits is void" in page.first


def test_a_file_of_two_buyers_rows_gives_each_their_own_extent(shop):
    sell(shop, ALDER, "north.csv", *NORTH), sell(shop, BIRCH, "south.csv", *SOUTH)
    shop.save("leak.csv", pd.concat([shop.read("north.csv")[:300], shop.read("south.csv")[:250]]))
    entry = shop.scan("leak.csv")
    assert entry["overlap"]["rows"] == 550
    assert {match["buyer"]: match["rows_received"] for match in entry["matches"]} == {ALDER: 300, BIRCH: 250}
    shop.json("report", entry["finding"], "--buyer", ALDER, "--out", "report.pdf")
    assert "About 300 of its 550 rows are rows that the vendor sold to this buyer" in Page(shop / "report.pdf").first
    shop.json("notice", entry["finding"], "--buyer", ALDER, "--to", "buyer", "--out", "notice.txt")
    assert "About 300 of its 550 rows" in (shop / "notice.txt").read_text()
    shop.scan(shop.save("more.csv", shop.read("north.csv")[200:500]))
    shop.json("case", ALDER, "--out", "case.pdf")
    assert Page(shop / "case.pdf").facts["extent"][0]["rows"] == 500


def write_pages(shop, copy, name, count):
    """Each has one edit, which is too little to name anybody."""
    copy = shop.read(copy).set_index("id", drop=False)
    is_edited = copy["channel"] != TABLE.set_index("id")["channel"][copy.index]
    for i in range(count):
        shop.save(f"pages/{name}-{i:02}.csv", pd.concat([copy[is_edited][i : i + 1], copy[~is_edited][5 * i :][:5]]))


def test_a_pool_of_two_buyers_pages_gives_each_a_finding_of_their_own_pages(shop):
    sell(shop, ALDER, "north.csv", *NORTH), sell(shop, BIRCH, "south.csv", *SOUTH)
    write_pages(shop, "north.csv", "north", 24), write_pages(shop, "south.csv", "south", 20)
    pools = {named(entry)[0]: entry for entry in shop.json("scan", "pages", code=3)["tables"] if entry["matches"]}
    assert {buyer: (named(entry), entry["rows"]) for buyer, entry in pools.items()} == {
        ALDER: ([ALDER], 144),
        BIRCH: ([BIRCH], 120),
    }
    shop.json("disclose", pools[ALDER]["finding"], "--out", "bundle.zip", "--yes")
    handed_over = {data for name, data in members(shop / "bundle.zip").items() if name.startswith("exhibits/")}
    assert handed_over == {path.read_bytes() for path in shop.folder.glob("pages/north-*")}
    assert shop.json("verify", "bundle.zip", "--trust", "root.pem")["relinked"]


def test_pages_of_a_buyer_who_is_not_named_stay_a_lead(shop):
    sell(shop, ALDER, "north.csv", *NORTH), sell(shop, BIRCH, "south.csv", *SOUTH)
    write_pages(shop, "north.csv", "north", 24), write_pages(shop, "south.csv", "south", 2)
    shop.json("scan", "pages", code=3)
    (lead,) = shop.json("lead", "list")["leads"]
    assert (lead["buyers"], lead["rows"]) == ([BIRCH], 12)


def test_an_erased_buyers_leak_casts_no_doubt_on_the_others(shop):
    sell(shop, ALDER, "alder.csv"), sell(shop, BIRCH, "birch.csv")
    shop.json("erase", "buyer", ALDER, "--yes")
    lead = shop.json("lead", "show", shop.scan("alder.csv")["lead"])
    assert (lead["why"], lead["buyers"]) == ("erased", [])
    assert "erased" in lead["reason"] and "removed" not in lead["reason"]


def test_erasing_the_buyer_of_other_rows_changes_no_lead(shop):
    sell(shop, ALDER, "alder.csv", table=shop.save("other.csv", listed(500, 7))), sell(shop, BIRCH, "birch.csv")
    shop.json("erase", "buyer", ALDER, "--yes")
    shop.save("leak.csv", TABLE.assign(channel=np.where(TABLE.index % 5, TABLE["channel"], "web")))
    lead = shop.json("lead", "show", shop.scan("leak.csv")["lead"])
    assert (lead["why"], lead["buyers"]) == ("removed", [BIRCH])


def test_pages_marked_one_by_one_are_one_holding(shop):
    with auditor.open_vault(shop.vault_folder, PASSPHRASE) as vault:
        vault.mark("firms", TABLE[:100], BIRCH)
        pages = [vault.mark("firms", TABLE[start : start + 100], ALDER) for start in range(0, 600, 100)]
    entry = shop.scan(shop.save("leak.csv", pd.concat(pages)))
    assert (named(entry), entry["overlap"]["rows"]) == ([ALDER], 600)
    lead = shop.json("lead", "show", shop.scan(shop.save("unmarked.csv", TABLE[:600]))["lead"])
    assert lead["buyers"] == [ALDER]


def test_a_bundle_holds_only_the_rows_and_columns_that_its_buyer_got(shop):
    columns = ["id", "region", "channel", "payment", "premium"]  # neither of the columns that decide a target
    delivery = sell(shop, ALDER, "north.csv", *NORTH, "--columns", ",".join(columns))
    entry = shop.scan(shop.save("leak.csv", shop.read("north.csv")[:400]))
    assert (named(entry), entry["matches"][0]["tests_passed"]) == ([ALDER], ["rows"])
    shop.json("disclose", entry["finding"], "--out", "bundle.zip", "--yes")
    files = members(shop / "bundle.zip")
    ((name, stock),) = ((name, Stock.from_bytes(data)) for name, data in files.items() if name.startswith("stocks/"))
    assert (stock.rows, set(stock.columns)) == (IS_NORTH.sum(), set(columns))
    assert set(json.loads(files["observation.json"])["linkage"]["sources"]) <= set(columns)
    shop.json("delivery", "receipt", delivery, "--out", "receipt.p7m")
    assert f"stocks/{shop.json('verify', 'receipt.p7m', '--trust', 'root.pem')['document']['stock']}" == name
    answers = shop.json("verify", "bundle.zip", "--trust", "root.pem")
    assert answers["recomputed"] and answers["relinked"]


def test_the_vendors_own_notes_reach_no_document_for_the_other_side(shop):
    delivery = sell(shop, ALDER, "alder.csv")
    finding = shop.scan(shop.save("leak.csv", shop.read("alder.csv")[:300]))["finding"]
    shop.json("delivery", "acknowledge", delivery, "--by", "Their clerk", "--note", "privileged: 1")
    shop.json("delivery", "void", sell(shop, ALDER, "again.csv"), "--reason", "privileged: 2")
    shop.json("finding", "review", finding, "--status", "confirmed", "--reason", "privileged: 3")
    shop.json("finding", "hold", finding, "--reason", "privileged: 4")
    shop.json("report", finding, "--out", "report.pdf"), shop.json("case", ALDER, "--out", "case.pdf")
    shop.json("notice", finding, "--to", "buyer", "--out", "notice.txt")
    shop.json("disclose", finding, "--out", "bundle.zip", "--yes")
    (shop / "inside.pdf").write_bytes(members(shop / "bundle.zip")["report.pdf"])
    for name in ("report.pdf", "case.pdf", "inside.pdf"):
        assert "legal hold" in Page(shop / name).text and "privileged" not in Page(shop / name).everything
    assert "privileged" not in (shop / "notice.txt").read_text()
    assert not {"scans", "matchings"} & Page(shop / "case.pdf").facts["findings"][0].keys()

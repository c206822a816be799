"""A copy can be had again, and an edition is recorded once."""

from datetime import timedelta

import pytest
import time_machine

from auditor.files import sha256_of
from tests.documents.pages import Page, skip_typesetting
from tests.support import ALDER, BIRCH, CEDAR


def count(shop):
    return len(shop.json("delivery", "list")["deliveries"])


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        ("xlsx", ("--rows", 300)),
        ("csv.gz", ("--where", "region=North", "--keep", "cover", "--encoding", "cp1250")),
        ("parquet", ("--shuffle", "--sort", "region")),
        ("sqlite", ()),
        ("duckdb", ()),
    ],
)
def test_the_same_table_gives_the_same_bytes_a_day_later_under_a_retired_key(shop, suffix, options):
    sale = shop.json("mark", "customers", "table.csv", "--buyer", ALDER, "--out", f"first.{suffix}", *options)
    shop.json("key", "retire", sale["deliveries"][0]["key"])
    with time_machine.travel(timedelta(days=1)):
        shop.json("delivery", "copy", sale["deliveries"][0]["id"], "table.csv", "--out", f"again.{suffix}")
    assert sha256_of(shop / f"again.{suffix}") == sha256_of(shop / f"first.{suffix}") and count(shop) == 2


def test_nothing_is_written_from_another_table_in_another_format_or_with_another_hash(shop):
    (delivery,) = shop.json("delivery", "list")["deliveries"]

    def refusal(table="table.csv", out="again.csv"):
        return shop.fails("delivery", "copy", delivery["id"], table, "--out", out)

    assert "alder.csv: is not the table" in refusal("alder.csv") and "must end in .csv" in refusal(out="again.xlsx")
    with shop.records() as records:
        records.deliveries.change(delivery["id"], "change", sha256="0" * 64)
    assert "does not come out with the hash" in refusal()
    shop.json("delivery", "void", delivery["id"])
    assert "is void" in refusal() and not list(shop.folder.glob("again*"))


def test_an_edition_delivered_twice_is_recorded_once(shop):
    def deliver(folder, table="table.csv"):
        return shop.run("mark", "customers", table, "--subscribers", "--edition", "May", "--out", folder)

    shop.json("subscription", "add", "customers", BIRCH, "--where", "region=North", "--where", "region=Nrth")
    assert f"no row has region=Nrth, which the copy for {BIRCH!r}" in deliver("first").err
    shop.json("subscription", "add", "customers", CEDAR)
    assert "no new delivery: 1" in deliver("second").err and count(shop) == 3
    (first,) = (shop / "first").iterdir()
    assert first.read_bytes() == (shop / "second" / first.name).read_bytes()
    shop.save("mended.csv", shop.read("table.csv")[1:])
    assert "delivered before from another table" in deliver("third", "mended.csv").err and count(shop) == 5


@skip_typesetting()
def test_a_void_deliverys_receipt_says_so_in_both_forms(shop):
    (delivery,) = shop.json("delivery", "list")["deliveries"]
    at = shop.json("delivery", "void", delivery["id"], "--reason", "a private note")["deliveries"][0]["void"]["at"]
    for name in ("receipt.p7m", "receipt.pdf"):
        shop.json("delivery", "receipt", delivery["id"], "--out", name)
        assert shop.json("verify", name, "--trust", "root.pem")["document"]["voided_at"] == at
    page = Page(shop / "receipt.pdf")
    assert "Void. On" in page.text and "private note" not in page.everything

"""An erased buyer's name stays out of later documents, though the vault no longer holds it."""

import json

import pytest

from auditor.documents.redact import MASK
from tests.documents.pages import Page, report_on
from tests.support import ALDER, BIRCH, CEDAR

pytestmark = pytest.mark.usefixtures("quick")
PERIOD = ("--from", "2020-01-01", "--to", "2999-01-01")


def test_no_later_report_receipt_or_audit_names_an_erased_buyer(shop):
    shop.json("erase", "buyer", BIRCH, "--yes")
    sale = ("mark", "customers", "table.csv", "--buyer", CEDAR, "--out", "c.csv", "--contract", "was birch's")
    (delivery,) = shop.json(*sale)["deliveries"]
    leak = (shop / "c.csv").rename(shop / "from BIRCH_insights.csv")
    (shop / f"{leak.name}.source.json").write_text(json.dumps({"seller": BIRCH, "fetched_at": f"when {BIRCH} left"}))
    (shop / "Birch%20Insights.gz").write_bytes(b"\x1f\x8b\x08 cut")
    shop.scan("Birch%20Insights.gz")
    report, _ = report_on(shop, leak.name, "--source", BIRCH)
    shop.json("delivery", "receipt", delivery["id"], "--out", "receipt.pdf")
    shop.json("audit", *PERIOD, "--out", "audit.pdf")
    audit = Page(shop / "audit.pdf")
    for page in (report, Page(shop / "receipt.pdf"), audit):
        assert "birch" not in page.everything.lower()
        assert MASK in page.text
        assert CEDAR in page.text
    assert f"from {MASK}.csv" in report.first
    assert ALDER in audit.text


def test_the_vault_keeps_no_form_of_the_name(shop):
    shop.json("erase", "buyer", BIRCH, "--yes")
    with shop.open() as vault:
        held = json.dumps([record.document for store in vault.stores for record in store.all()])
    assert "birch" not in held.lower()
    assert shop.json("vault", "check")["ok"]


@pytest.mark.parametrize(("name", "typed"), [("Süd AG", "SUD-ag"), ("株式会社山田", "山田"), ("★☆", "★☆")])
def test_any_name_is_withheld_and_a_buyer_who_returns_is_named_again(shop, name, typed):
    shop.json("buyer", "add", name)
    shop.json("erase", "buyer", name, "--yes")
    assert f"from via {MASK}." in report_on(shop, "alder.csv", "--source", f"via {typed}")[0].first
    shop.json("buyer", "add", name)
    shop.json("mark", "customers", "table.csv", "--buyer", name, "--out", "again.csv")
    assert f"from via {name}." in report_on(shop, "again.csv", "--source", f"via {name}")[0].first

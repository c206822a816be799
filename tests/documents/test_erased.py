"""An erased buyer's name stays out of later documents, though the vault no longer holds it."""

import json
import zipfile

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


def stored(shop):
    with shop.open() as vault:
        return json.dumps([record.document for store in vault.stores for record in store.all()]).lower()


def sealed_with_the_name(shop):
    with shop.open() as vault:
        rows = [(store.open(row).document, row["sealed"]) for store in vault.stores for row in store.rows()]
    return [sealed for document, sealed in rows if "birch" in json.dumps(document).lower()]


def test_the_vault_keeps_no_form_of_the_name(shop):
    (shop / "buyers.csv").write_text(f"Company,Parent\nDogwood,{BIRCH}\n")
    shop.json("buyer", "import", "buyers.csv", "--column", "Company")
    sale = ("--buyer", CEDAR, "--out", "not birch.csv", "--contract", "was Birch's", "--edition", "after Birch")
    (delivery,) = shop.json("mark", "customers", "table.csv", *sale)["deliveries"]
    shop.json("delivery", "acknowledge", delivery["id"], "--by", "once of Birch", "--note", BIRCH)
    finding = shop.scan("not birch.csv", "--source", BIRCH, "--case", "v. Birch", "--examiner", "Birch")["finding"]
    shop.json("finding", "review", finding, "--status", "confirmed", "--reason", "not BIRCH", "--reviewer", "Birch")
    shop.json("finding", "hold", finding, "--reason", "Birch sues")
    shop.json("finding", "release", finding, "--reason", "Birch settled")
    for page in range(3):
        path = shop.save(f"birch-insights/{page}.csv", shop.read("table.csv")[page * 5 : page * 5 + 5])
        path.with_name(f"{path.name}.source.json").write_text(json.dumps({"seller": BIRCH}))
    shop.json("watch", "add", "birch-insights", "--every", "1h", "--settle", 0, "--source", BIRCH)
    shop.run("watch", "run", "--once")
    shop.json("watch", "remove", "birch-insights")
    old = sealed_with_the_name(shop)
    assert len(old) > 10

    done = shop.json("erase", "buyer", BIRCH, "--yes")
    assert "birch" not in stored(shop)
    assert (done["records_cleared"], done["name_remains_in"]) == (len(old) - 1, [])
    on_disk = b"".join(path.read_bytes() for path in shop.vault_folder.glob("vault.db*"))
    assert not any(sealed[i : i + 32] in on_disk for sealed in old for i in range(0, len(sealed) - 32, 32))
    assert shop.json("vault", "check")["ok"]
    shop.json("disclose", finding, "--out", "bundle.zip", "--yes")
    assert shop.json("verify", "bundle.zip", "--trust", "root.pem")["ok"]


def test_what_must_keep_the_name_is_listed_and_is_cleared_once_it_need_not(shop):
    (shop / "birch").mkdir()
    with zipfile.ZipFile(shop / "birch/leak.zip", "w") as archive:
        archive.write(shop / "alder.csv", "birch.csv")
    finding = shop.scan("birch/leak.zip")["finding"]
    watch = shop.json("watch", "add", "birch", "--every", "1h")["id"]
    shop.json("finding", "hold", finding, "--reason", "a suit")
    remaining = shop.json("erase", "buyer", BIRCH, "--yes")["name_remains_in"]
    assert {f"finding {finding} (it is on legal hold)", f"watch {watch} (folder, reports)"} <= set(remaining)
    assert shop.json("finding", "show", finding)["path"].endswith("birch/leak.zip")

    shop.json("finding", "release", finding)
    shop.json("watch", "remove", watch)
    assert f"finding {finding} (member)" in shop.json("erase", "buyer", BIRCH, "--yes")["name_remains_in"]
    shop.json("disclose", finding, "--out", "bundle.zip", "--yes")
    assert shop.json("verify", "bundle.zip", "--trust", "root.pem")["ok"]
    shop.json("erase", "exhibit", finding, "--yes")
    assert shop.json("erase", "buyer", BIRCH, "--yes")["name_remains_in"] == []
    assert "birch" not in stored(shop)


@pytest.mark.parametrize(("name", "typed"), [("Süd AG", "SUD-ag"), ("株式会社山田", "山田"), ("★☆", "★☆")])
def test_any_name_is_withheld_and_a_buyer_who_returns_is_named_again(shop, name, typed):
    shop.json("buyer", "add", name)
    shop.json("erase", "buyer", name, "--yes")
    assert f"from via {MASK}." in report_on(shop, "alder.csv", "--source", f"via {typed}")[0].first
    shop.json("buyer", "add", name)
    shop.json("mark", "customers", "table.csv", "--buyer", name, "--out", "again.csv")
    assert f"from via {name}." in report_on(shop, "again.csv", "--source", f"via {name}")[0].first

"""A mask over a word that the reader knows would tell them that it is a buyer's name."""

import pytest

from auditor.documents.redact import MASK
from tests.documents.pages import Page, report_on
from tests.support import BIRCH, CEDAR

pytestmark = pytest.mark.usefixtures("quick")


@pytest.mark.parametrize("is_erased", [False, True])
def test_a_label_or_column_is_shown_though_a_buyer_has_that_name(shop, is_erased):
    shop.json("buyer", "add", "Standard Ltd", "Housing")
    for name in ("Standard Ltd", "Housing") if is_erased else ():
        shop.json("erase", "buyer", name, "--yes")
    sale = ("--where", "cover=standard", "--edition", "standard cover", "--out", "c.csv")
    (delivery,) = shop.json("mark", "customers", "table.csv", "--buyer", CEDAR, *sale)["deliveries"]
    shop.json("delivery", "receipt", delivery["id"], "--out", "receipt.pdf")
    shop.save("leak.csv", shop.read("c.csv").replace("standard", "STANDARD").rename(columns=str.upper))
    report, entry = report_on(shop, "leak.csv")
    for page in (Page(shop / "receipt.pdf"), report):
        assert MASK not in page.everything
        assert "cover=standard" in page.text
    shop.json("disclose", entry["finding"], "--out", "bundle.zip", "--yes")
    assert shop.json("verify", "bundle.zip", "--trust", "root.pem")["ok"]


def test_a_name_is_still_withheld_from_paths_notes_and_a_suspects_own_columns(shop):
    shop.json("buyer", "add", "Standard Ltd")
    shop.save("from standard.csv", shop.read("alder.csv").assign(**{f"via {BIRCH}": "x"}))
    report, _ = report_on(shop, "from standard.csv", "--source", "Standard told us")
    assert f"from {MASK}.csv" in report.first
    assert f"{MASK} told us" in report.first
    assert "birch" not in report.everything.lower()

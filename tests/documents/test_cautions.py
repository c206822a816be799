"""What weakens or supports a finding is said of the right buyer, and only when it is so."""

import io
import time

import pandas as pd
import pytest

from tests.documents.bundles import members
from tests.documents.pages import Page, report_on
from tests.servers import time_stamp_authority
from tests.support import ALDER, BIRCH

pytestmark = pytest.mark.usefixtures("quick")
DISCLOSED, VOUCHED = "The key was disclosed on", "An outside clock vouches"


def test_each_buyer_of_a_mixture_gets_their_own_report_and_key(shop):
    shop.json("mark", "customers", "table.csv", "--buyer", BIRCH, "--out", "birch.csv")
    shop.save("mixed.csv", pd.concat([shop.read("alder.csv")[:1500], shop.read("birch.csv")[1500:2400]]))
    entry = shop.scan("mixed.csv")
    finding, (_, weaker) = entry["finding"], entry["matches"]
    assert weaker["buyer"] == BIRCH
    assert shop.json("disclose", finding, "--buyer", BIRCH, "--out", "b.zip", "--yes")["key"] == weaker["key"]
    assert shop.json("verify", "b.zip", "--trust", "root.pem")["document"]["buyer"] == BIRCH
    assert [key["id"] for key in shop.json("key", "list")["keys"] if key["retired_at"]] == [weaker["key"]]
    shop.json("report", finding, "--buyer", BIRCH, "--out", "after.pdf")
    for page in (Page(io.BytesIO(members(shop / "b.zip")["report.pdf"])), Page(shop / "after.pdf")):
        assert f"made for {BIRCH}" in page.first
        assert "the mark of 1 other buyer, not named here" in page.first
        assert page.facts["result"]["log10_p"] == weaker["log10_p"]
        assert ALDER not in page.everything
        assert DISCLOSED not in page.first
    assert DISCLOSED in report_on(shop, "birch.csv")[0].first


def test_only_a_stamp_from_before_the_first_scan_vouches_for_the_key(shop):
    early = shop.scan("alder.csv")["finding"]
    time.sleep(1)  # a stamp has whole seconds
    with time_stamp_authority(shop.folder) as server:
        shop.json("signing", "authority", server.url)
        shop.json("stamp")
        shop.json("signing", "authority", "--off")
    shop.json("report", early, "--out", "early.pdf")
    assert VOUCHED not in Page(shop / "early.pdf").text
    shop.save("later.csv", shop.read("alder.csv")[:900])
    assert f"{VOUCHED} for its age: clock time-stamped the receipt" in report_on(shop, "later.csv")[0].text

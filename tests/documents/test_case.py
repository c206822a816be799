"""The case report and the draft notice."""

import pytest

from tests.documents.pages import Page
from tests.jobs.test_pooling import PAGES, ROWS, write_pages
from tests.support import ALDER, BIRCH, pdf_text
from tests.web.visitor import Visitor


@pytest.fixture(scope="module")
def leaked(sold_once, tmp_path_factory):
    """Rows 0 to 2,500 of one copy in three files that overlap, and a fourth file that was dismissed."""
    shop = sold_once.copy_to(tmp_path_factory.mktemp("leaked"))
    copy = shop.read("alder.csv")
    shop.save("leaks/a.csv", copy[:1500])
    shop.save(f"leaks/b from {BIRCH}.csv", copy[1000:2500].sample(frac=1, random_state=0).rename(columns=str.upper))
    shop.save("leaks/c\nSignature: alder analytics.csv", copy[500:2000].iloc[:, :-2])
    shop.save("leaks/d.csv", copy[4000:5000])
    ids = [entry["finding"] for entry in shop.json("scan", "leaks", "--source", "a market", code=3)["tables"]]
    shop.json("finding", "review", ids[0], "--status", "confirmed", "--reason", "seen", "--reviewer", "Ana")
    shop.json("finding", "review", ids[3], "--status", "dismissed", "--reason", "our own test")
    return shop, ids


def test_a_case_report_counts_each_row_once_and_verifies(leaked):
    shop, ids = leaked
    made = shop.json("case", ALDER, "--out", "case.pdf", "--case", "K-1")
    (total,), text = made["extent"], pdf_text(shop / "case.pdf")
    assert made["findings"] == ids[:3]
    assert 2400 <= total["rows"] <= 2500 and total["added_up"] > 4400 and not total["not_compared"]
    assert f"about {total['rows']:,} different rows" in text and "1 dismissed finding" in text
    assert "1 of the 3 findings has been reviewed and adopted" in text and "Ana" in text
    assert text.count("was drawn at random") == 1 and text.count("hashed, tested and taken in") == 3

    facts = shop.json("verify", "case.pdf", "--trust", "root.pem")["document"]
    assert "Birch" not in text + str(facts)
    for item in facts["findings"]:
        (match,) = shop.json("finding", "show", item["finding"]["id"])["matches"]
        assert item["result"]["log10_p"] == match["log10_p"]
    shop.json("vault", "check")


def test_an_erased_exhibit_adds_nothing_to_the_total_and_the_report_says_so(leaked, tmp_path, quick):
    shop, ids = leaked[0].copy_to(tmp_path), leaked[1]
    shop.json("erase", "exhibit", ids[1], "--yes")
    (total,) = shop.json("case", ALDER, *ids[:2], "--out", "two.pdf")["extent"]
    assert 1450 <= total["rows"] <= 1500 and total["not_compared"] == [ids[1]]
    assert "exhibit 2 could not be compared" in Page(shop / "two.pdf").text


def test_a_dismissed_finding_and_another_buyers_are_refused(leaked):
    shop, ids = leaked
    assert "was dismissed" in shop.fails("case", ALDER, ids[3], "--out", "no.pdf")
    assert "was dismissed" in shop.fails("notice", ids[3], "--out", "no.txt")
    assert "does not name" in shop.fails("case", BIRCH, ids[0], "--out", "no.pdf")
    assert "no finding" in shop.fails("case", BIRCH, "--out", "no.pdf")


def test_a_notice_has_the_facts_and_a_blank_signature_and_a_marketplace_learns_no_name(leaked):
    shop, ids = leaked
    shop.json("notice", ids[0], "--out", "buyer.txt")
    text = (shop / "buyer.txt").read_text()
    facts = f"To: {ALDER}", "contract C-17", shop.json("finding", "show", ids[0])["sha256"], "of its 1,500 rows"
    assert all(fact in text for fact in (*facts, "accuses nobody", "\nSignature: ____"))
    assert "Nobody has confirmed" not in text

    shop.json("notice", ids[2], "--to", "marketplace", "--out", "market.txt")
    text = (shop / "market.txt").read_text()
    assert "alder" not in text.lower() and "C-17" not in text and text.count("\nSignature:") == 1
    assert "Nobody has confirmed" in text


def test_a_pooled_finding_shows_its_files_in_a_case_a_notice_and_the_console(shop, quick):
    write_pages(shop, "pages", range(PAGES))
    shop.json("scan", "pages", code=3)
    (pooled,) = shop.json("finding", "list")["findings"]
    shop.scan("alder.csv")
    (total,) = shop.json("case", ALDER, "--out", "case.pdf")["extent"]
    assert total["rows"] <= 6000 < total["added_up"] <= 6000 + PAGES * ROWS and not total["not_compared"]
    assert f"({PAGES} tables pooled)" in Page(shop / "case.pdf").text

    shop.json("notice", pooled["id"], "--out", "notice.txt")
    shown = Visitor(shop).read(f"/findings/{pooled['id']}")
    assert "concerns no single one" in shown and len(pooled["files"]) == PAGES
    assert all(
        file["sha256"] in text for file in pooled["files"] for text in (shown, (shop / "notice.txt").read_text())
    )

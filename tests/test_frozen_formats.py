"""What each released format stored must still open, be detected and verify."""

import json
from pathlib import Path

import pytest

import auditor
from auditor.study.customers import customers
from tests.support import ALDER, BIRCH, BUYERS, CEDAR, Shop, named, pdf_text, read_text

FORMATS = ["format-1", "format-2", "format-3"]
TRUST = ("--trust", "root.pem", "--time-trust", "clock-root.pem")


@pytest.fixture(params=FORMATS)
def frozen(request, tmp_path):
    shop = Shop(Path(__file__).parent / "fixtures" / request.param).copy_to(tmp_path)
    shop.expected = json.loads((shop / "expected.json").read_text())
    return shop


def only(*formats):
    return pytest.mark.parametrize("frozen", formats, indirect=True)


def test_the_vault_opens_whole_with_either_secret(frozen):
    assert frozen.json("vault", "check", "--head", frozen.expected["head"])["ok"]
    buyers = frozen.json("buyer", "list", TABWITNESS_PASSPHRASE=frozen.expected["recovery_key"])["buyers"]
    assert [buyer["name"] for buyer in buyers] == list(BUYERS)
    finding = frozen.json("finding", "show", frozen.expected["finding"])
    assert (finding["status"], finding["hold"]["reason"], finding["exhibit_kept"]) == ("confirmed", "a fixture", True)
    assert [run["status"] for run in frozen.json("watch", "history")["runs"]] == ["done"]


@pytest.mark.parametrize("vault", ["vault", "restored"])
def test_marked_tables_name_their_buyers_with_the_same_figures(frozen, vault):
    frozen.json("vault", "restore", "vault.backup", "--vault", "restored")
    for entry in frozen.json("scan", *frozen.expected["matches"], "--vault", vault, code=3)["tables"]:
        (then,), (now,) = frozen.expected["matches"][entry["path"]], entry["matches"]
        assert named(entry) == [then["buyer"]]
        assert now["log10_p_single"] == pytest.approx(then["log10_p_single"], abs=1e-5)
        assert now["inverse"] == pytest.approx(then["inverse"])


@pytest.mark.parametrize("name", ["report.pdf", "receipt.p7m", "bundle.zip"])
def test_signed_documents_verify(frozen, name):
    result = frozen.json("verify", name, *TRUST)
    assert (result["ok"], result["time_trusted"], result["document"]["buyer"]) == (True, True, ALDER)
    assert result.get("recomputed", False) == (name == "bundle.zip")


def test_an_old_finding_gets_a_new_report(frozen):
    frozen.json("signing", "renew")
    frozen.json("report", frozen.expected["finding"], "--out", "new.pdf")
    assert ALDER in pdf_text(frozen / "new.pdf")
    assert frozen.json("verify", "new.pdf", "--trust", "root.pem")["ok"]


def test_a_saved_plan_still_detects(frozen):
    result = auditor.Watermark.load(frozen / "saved.plan").key_test(
        read_text(frozen / "saved.csv.gz"), bytes(range(32))
    )
    assert result.matches[0].log10_p_single == pytest.approx(frozen.expected["saved"], abs=1e-5)


@only("format-1")
def test_an_old_key_gets_the_row_test_for_a_new_delivery_and_its_old_copy_keeps_its_score(frozen):
    frozen.json("signing", "renew")
    frozen.json("mark", "marginal", frozen.save("new.csv", customers(3000, 9)), "--buyer", BIRCH, "--out", "copy.csv")
    assert len(frozen.json("key", "list", "marginal")["keys"]) == 1
    (match,) = frozen.scan(frozen.save("leak.csv", frozen.read("copy.csv")[:200]))["matches"]
    assert (match["buyer"], "rows" in match["tests_passed"]) == (BIRCH, True)
    (then,), (now,) = frozen.expected["matches"]["marginal.parquet"], frozen.scan("marginal.parquet")["matches"]
    assert now["log10_p_single"] == pytest.approx(then["log10_p_single"], abs=1e-5)


@only("format-2", "format-3")
@pytest.mark.parametrize("vault", ["vault", "restored"])
def test_small_leaks_keep_their_buyer_score_extent_and_edition(frozen, vault):
    frozen.json("vault", "restore", "vault.backup", "--vault", "restored")
    for path, then in frozen.expected["editions"]["leaks"].items():
        now = frozen.json("scan", path, "--vault", vault, code=3)["tables"][-1]
        assert (named(now), now["overlap"], now["overlap"]["edition"]) == ([BIRCH], then["overlap"], "second")
        assert now["matches"][0]["log10_p_single"] == pytest.approx(then["matches"][0]["log10_p_single"], abs=1e-5)
    assert frozen.scan("unmarked.csv.gz", "--vault", vault)["lead"] == frozen.expected["editions"]["lead"]


@only("format-2", "format-3")
def test_a_lost_copy_of_an_earlier_release_is_written_again(frozen):
    (sent,) = (d for d in frozen.json("delivery", "list")["deliveries"] if d["dataset"] == "sparse")
    frozen.json("delivery", "copy", sent["id"], frozen.save("table.csv", customers(2000, 2)), "--out", "again.csv.gz")
    assert (frozen / "again.csv.gz").read_bytes() == (frozen / "sparse.csv.gz").read_bytes()


@only("format-2", "format-3")
def test_subscriptions_and_a_copys_edits_are_still_there(frozen):
    assert [s["buyer"] for s in frozen.json("subscription", "list")["subscriptions"]] == [BIRCH, CEDAR]
    frozen.json("delivery", "changes", frozen.expected["editions"]["delivery"], "--out", "now.csv")
    assert len(frozen.read("now.csv")) > 1000
    assert frozen.read("now.csv").equals(frozen.read("changes.csv"))


@only("format-2", "format-3")
@pytest.mark.parametrize("name", ["case.pdf", "small.zip", "pages.zip"])
def test_a_case_report_and_bundles_with_a_stock_verify(frozen, name):
    result = frozen.json("verify", name, *TRUST)
    assert (result["ok"], result["time_trusted"], result["document"]["buyer"]) == (True, True, BIRCH)
    assert result.get("recomputed", False) == name.endswith(".zip")


@only("format-3")
@pytest.mark.parametrize(
    ("name", "test"),
    [("preview.csv", "order"), ("listing.html", "order"), ("screenshot.png", "order"), ("letter.eml", "decoys")],
)
def test_a_few_rows_or_a_letter_still_name_their_buyer_and_their_bundle_verifies(frozen, name, test):
    (match,) = (match for entry in frozen.json("scan", name, code=3)["tables"] for match in entry["matches"])
    assert (match["buyer"], test in match["tests_passed"]) == (CEDAR, True)
    result = frozen.json("verify", f"{Path(name).stem}.zip", *TRUST)
    assert (result["ok"], result["recomputed"], result["relinked"]) == (True, True, True)


@only("format-3")
def test_rows_withheld_by_identity_still_name_their_buyer(frozen):
    (then,), (now,) = frozen.expected["prices"]["matches"], frozen.scan("prices.csv.gz")["matches"]
    assert (now["buyer"], now["tests_passed"]) == (ALDER, ["withholding"])
    assert now["log10_p_single"] == pytest.approx(then["log10_p_single"], abs=1e-5)
    assert frozen.json("verify", "prices.zip", *TRUST)["recomputed"]


@only("format-3")
def test_a_lost_copy_and_a_feed_give_what_they_gave(frozen):
    frozen.json("delivery", "copy", frozen.expected["people"]["delivery"], "people.csv.gz", "--out", "again.csv")
    assert (frozen / "again.csv").read_bytes() == (frozen / "cedar.csv").read_bytes()
    page = auditor.Feed.load(frozen / "birch.feed").mark(frozen.read("people.csv.gz")[:200])
    assert page.to_numpy().tolist() == frozen.read("served.csv").to_numpy().tolist()
    assert [user["name"] for user in frozen.json("user", "list")["users"]] == ["counsel"]

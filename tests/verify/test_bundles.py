"""Whatever is changed in a bundle, and whatever its vendor signs again, `verify` names it."""

import json
from datetime import UTC, datetime
from pathlib import Path

import pytest

from auditor.signing.certificates import new_identity
from tests.documents.bundles import Forgery, edited, members
from tests.documents.pages import skip_typesetting
from tests.support import ALDER, BIRCH, Shop

ZEROS = "0" * 64


@pytest.fixture(scope="module")
def disclosed(sold_once, tmp_path_factory):
    shop = sold_once.copy_to(tmp_path_factory.mktemp("disclosed"))
    (other,) = shop.json("mark", "customers", "table.csv", "--buyer", BIRCH, "--out", "birch.csv")["deliveries"]
    shop.json("delivery", "receipt", other["id"], "--out", "other.p7m")
    shop.save("leak.csv", shop.read("alder.csv")[:500].rename(columns={"region": "area"}))
    with skip_typesetting():
        shop.json("disclose", shop.scan("leak.csv")["finding"], "--out", "bundle.zip", "--yes")
    return shop


@pytest.fixture(scope="module")
def frozen(disclosed, tmp_path_factory):
    shop = Shop(Path(__file__).parents[1] / "fixtures/format-1").copy_to(tmp_path_factory.mktemp("frozen"))
    other = shop.json("delivery", "list", "--buyer", BIRCH)["deliveries"][0]
    shop.json("delivery", "receipt", other["id"], "--out", "other.p7m")
    return shop


@pytest.fixture(params=["disclosed", "frozen"])
def either(request):
    return request.getfixturevalue(request.param)


def test_signing_again_what_is_unchanged_spoils_nothing(disclosed):
    assert disclosed.json("verify", Forgery(disclosed).sign_report().saved(), "--trust", "root.pem")["recomputed"]


def test_each_member_that_is_changed_or_removed_is_named(either):
    for name in members(either / "bundle.zip").keys() - {"manifest.p7m"}:
        forgery = Forgery(either)
        forgery.files[name] += b" "
        assert name in forgery.refusal()
        del forgery.files[name]
        assert name in forgery.refusal()
        assert name in forgery.sign_manifest().refusal()


def test_a_new_manifest_covers_no_change_to_any_member(disclosed):
    for name in members(disclosed / "bundle.zip").keys() - {"manifest.p7m"}:
        forgery = Forgery(disclosed)
        forgery.files[name] += b" "
        assert name in forgery.sign_manifest().refusal()


def test_a_file_that_no_bundle_holds_is_refused(either):
    forgery = Forgery(either)
    forgery.files["notes.txt"] = b"they admitted it"
    assert "notes.txt" in forgery.refusal()
    assert "notes.txt" in forgery.sign_manifest().refusal()


def test_the_readme_of_an_old_bundle_cannot_be_changed(frozen):
    forgery = Forgery(frozen)
    forgery.files["README.txt"] += b"They admitted it."
    assert "README.txt" in forgery.sign_manifest().refusal()


def signed_throughout(forgery):
    is_old = json.loads(forgery.files["key.json"])["p_w"] == 0.25
    return forgery.sign_manifest() if is_old else forgery.sign_report()


@pytest.mark.parametrize(
    ("name", "path", "value", "words"),
    [
        ("key.json", "secret", "ab" * 32, "the key"),
        ("key.json", "secret", "no hex", "key.json"),
        ("key.json", "buyer", BIRCH, "the key"),
        ("key.json", "remark", "they admitted it", "key.json"),
        ("counts.json", "plan.level", 0.5, "the counts"),
        ("reading.json", "matchings.0.ignored", ["their name"], "reading.json"),
        ("reading.json", "matchings.0.columns.0.source", "other", "reading.json"),
        ("reading.json", "matchings", [], "reading.json"),
        ("reading.json", "members", ["other.csv"], "reading.json"),
        ("reading.json", "limits", "none", "reading.json"),
    ],
)
def test_members_must_agree_with_the_report(either, name, path, value, words):
    forgery = Forgery(either)
    forgery.files[name] = edited(forgery.files[name], path, value)
    assert words in signed_throughout(forgery).refusal()


def test_a_receipt_from_another_delivery_or_a_damaged_one_is_refused(either):
    forgery = Forgery(either)
    own = forgery.files[forgery.receipt]
    for data in ((either / "other.p7m").read_bytes(), own.replace(ALDER.encode(), ALDER.upper().encode()), own + b" "):
        forgery.files[forgery.receipt] = data
        assert forgery.receipt in signed_throughout(forgery).refusal()


@pytest.mark.parametrize(
    ("field", "value"),
    {
        **dict.fromkeys(("kind", "id", "buyer", "dataset", "contract", "key_id", "edition", "extract"), "other"),
        **dict.fromkeys(("delivered_at", "key_issued_at"), "2020-01-01T00:00:00+00:00"),
        **dict.fromkeys(("sha256", "commitment", "stock"), ZEROS),
        "rows": 5999,
    }.items(),
)
def test_each_statement_of_a_receipt_must_be_the_reports(disclosed, field, value):
    forgery = Forgery(disclosed)
    forgery.sign_again(forgery.receipt, field, value)
    assert field in forgery.sign_report().refusal().partition(forgery.receipt)[2]


def test_a_time_stamp_that_the_report_cites_must_be_in_the_receipt(frozen):
    forgery = Forgery(frozen)
    forgery.sign_again(forgery.receipt, "kind", "receipt")
    assert "time-stamp" in forgery.sign_manifest().refusal()


@pytest.mark.parametrize("field", ["id", "finding_id"])
def test_the_manifest_must_be_this_reports(either, field):
    forgery = Forgery(either)
    forgery.sign_again("manifest.p7m", field, "0" * 16)
    assert "another report" in forgery.refusal()


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        ("kind", "audit", "report.pdf"),
        ("buyer", BIRCH, "the key"),
        ("key.p_w", 0.1, "the key"),
        ("key.commitment", ZEROS, "the key"),
        ("dataset.reference_sha256", ZEROS, "the key"),
        ("dataset.plan.level", 0.5, "plan"),
        ("exhibit.sha256", ZEROS, "the exhibit"),
        ("exhibit.size", 1, "the exhibit"),
        ("exhibit.rows", 6000, "rows"),
        ("exhibit.rows", lambda rows: rows + 1, "the exhibit's rows"),
        ("result.log10_p", lambda p: p - 0.01, "log10_p"),
        ("result.log10_p_single", lambda p: p - 0.01, "log10_p_single"),
        ("result.log10_p_stated", -95.0, "log10_p_stated"),
        ("result.log10_p_all_tables", lambda p: p - 0.01, "log10_p_all_tables"),
        ("result.tests", 0, "report.pdf"),
        ("result.tests", 1, "log10_p"),
        ("result.rows.overlap", lambda rows: rows + 1, "rows"),
        ("result.rows.edits_seen", lambda edits: edits + 1, "rows"),
        ("result.rows.stocks", [ZEROS], "no receipt commits"),
        ("result.rows", None, "no receipt commits"),
        ("result.tests_passed", ["withholding"], "tests_passed"),
        ("result.alpha", 1e-300, "threshold"),
        ("result.test.kind", "groups", "test"),
        ("result.layers.0.x", lambda x: ["other"] * len(x), "layers"),
        ("result.layers.0.rows_used", 501, "layers"),
        ("result.inverse.rejects", lambda rejects: not rejects, "inverse"),
        ("result.chart.score", lambda score: score + 1, "chart"),
    ],
)
def test_a_report_that_misstates_what_can_be_recomputed_is_refused(disclosed, path, value, words):
    assert words in Forgery(disclosed).sign_report(path, value).refusal()


def test_the_stock_must_be_the_one_in_the_receipt(disclosed):
    forgery = Forgery(disclosed)
    name = next(name for name in forgery.files if name.startswith("stocks/"))
    forgery.files[name] = forgery.files[name][:-8] + bytes(range(8))
    assert f"altered or missing: {name}" in forgery.sign_report().refusal()


def test_a_correction_for_too_few_tests_is_refused(disclosed):
    def uncorrected(result):
        single = result["log10_p_single"]
        bounds = {"log10_p": single, "log10_p_all_tables": single, "tests": 1, "tables_tried": 1}
        return {
            name: bounds.get(name, v) for name, v in result.items() if name not in ("log10_p_stated", "tests_passed")
        }

    assert "fewer tests" in Forgery(disclosed).sign_report("result", uncorrected).refusal()


def test_a_stranger_cannot_sign_the_manifest_or_the_report(disclosed):
    forgery = Forgery(disclosed)
    own, forgery.signer = forgery.signer, new_identity("Vendor", datetime.now(UTC)).signer()
    assert "signer not trusted" in forgery.sign_manifest().refusal()
    forgery.sign_report().signer = own
    assert "(report.pdf): signer not trusted" in forgery.sign_manifest().refusal()


def test_a_receipt_under_another_signer_is_noted(disclosed):
    forgery = Forgery(disclosed)
    own, forgery.signer = forgery.signer, new_identity("Vendor", datetime.now(UTC)).signer()
    forgery.sign_again(forgery.receipt, "kind", "receipt")
    forgery.signer = own
    assert disclosed.json("verify", forgery.sign_report().saved(), "--trust", "root.pem")["receipt_trusted"] is False

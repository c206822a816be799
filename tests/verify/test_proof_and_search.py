"""A bundle's figures rest on its observation alone, and its observation must be one that a search could find."""

import hashlib
from pathlib import Path

import pytest

from auditor.jobs.own_keys import mark_frame
from auditor.records import datasets
from auditor.tables.match import matcher
from auditor.tables.reshape import steps
from auditor.watermark.linking import candidates, comparison, index, likeness, links
from tests.documents.bundles import Forgery, edited
from tests.documents.pages import skip_typesetting
from tests.engine.test_draws import accounts
from tests.support import ALDER, BIRCH, CEDAR, Shop, named

FIXTURES = Path(__file__).parents[1] / "fixtures"
TRUST = ("--trust", "root.pem")


@pytest.fixture(scope="module")
def disclosed(sold_once, tmp_path_factory):
    shop = sold_once.copy_to(tmp_path_factory.mktemp("observed"))
    with skip_typesetting():
        finding = shop.scan(shop.save("leak.csv", shop.read("alder.csv")[:400]))["finding"]
        shop.json("disclose", finding, "--out", "bundle.zip", "--yes")
    return shop


@pytest.fixture
def another_search(monkeypatch):
    for module in (links, candidates, comparison, index, likeness, matcher):
        for name, value in vars(module).copy().items():
            if name.lstrip("_").isupper() and type(value) in (int, float) and value > 0:
                monkeypatch.setattr(module, name, type(value)(value * 0.8) or value)
    monkeypatch.setattr(steps, "SHAPES", dict(reversed(steps.SHAPES.items())))


@pytest.mark.parametrize(
    "bundle", sorted(FIXTURES.glob("format-*/*.zip")), ids=lambda path: f"{path.parent.name}/{path.name}"
)
def test_every_frozen_bundle_verifies_under_another_search(bundle, another_search):
    answers = Shop(bundle.parent).json("verify", bundle, *TRUST)
    assert answers["recomputed"] and answers["relinked"]


def test_an_old_bundle_says_whether_its_figures_came_out_equal(monkeypatch):
    shop = Shop(FIXTURES / "format-2")
    assert shop.json("verify", "small.zip", *TRUST)["figures_equal"]
    monkeypatch.setattr(comparison, "noise_level", lambda *_: 0.25)
    assert shop.json("verify", "small.zip", *TRUST)["figures_equal"] is False


def test_a_new_bundles_figures_are_exact_under_another_search(disclosed, another_search):
    answers = disclosed.json("verify", "bundle.zip", *TRUST)
    assert answers["recomputed"] and answers["relinked"] and "figures_equal" not in answers


def test_links_picked_to_suit_an_innocent_key_fail(shop):
    """The vendor searches a table made with Birch's key, and passes that off as the search of Alder's rows."""
    shop.json("mark", "customers", "table.csv", "--buyer", BIRCH, "--out", "birch.csv")
    shop.save("leak.csv", shop.read("alder.csv")[:400]), shop.save("suited.csv", shop.read("birch.csv")[:400])
    with skip_typesetting():
        entry = shop.scan("suited.csv")
        shop.json("disclose", entry["finding"], "--out", "bundle.zip", "--yes")
    assert named(entry) == [BIRCH] and named(shop.scan("leak.csv")) == [ALDER]
    forgery, exhibit = Forgery(shop), (shop / "leak.csv").read_bytes()
    forgery.files["exhibit"] = exhibit
    stated = {"sha256": hashlib.sha256(exhibit).hexdigest(), "size": len(exhibit)}
    forgery.sign_report("exhibit", lambda facts: facts | stated)
    answers = shop.json("verify", forgery.saved(), *TRUST, code=1)
    assert (answers["recomputed"], answers["relinked"], answers["ok"]) == (True, False, False)


def twice(identities):
    return [identities[0]] * len(identities)


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        ("linkage.identities", twice, "claimed twice"),
        ("linkage.identities.0", 7, "no receipt commits to"),
        ("linkage.sources.region.0", lambda code: int(code == 0), "no receipt commits to"),
        ("linkage.rules", [{"edited": "region", "other": "cover"}], "no receipt commits to"),
        ("linkage.row", lambda rows: rows[::-1], "order"),
        ("linkage.claimed", lambda flags: flags[1:], "length"),
        ("linkage.unedited_score.0", 10**6, "out of range"),
        ("linkage.weights.region.0", 0.5, "malformed"),
        ("linkage.stranger_score", lambda scores: [score + 60 for score in scores], "other figures"),
        ("counts.layers.0.at_x", lambda counts: [0] * len(counts), "more rows"),
        ("counts.layers.0.at_cell", [1], "malformed"),
        ("searched.overlap", 1, "other figures"),
    ],
)
def test_an_observation_that_the_bound_does_not_hold_for_is_refused(disclosed, path, value, words):
    forgery = Forgery(disclosed)
    forgery.files["observation.json"] = edited(forgery.files["observation.json"], path, value)
    assert words in forgery.sign_report().refusal()


def test_a_bundle_cannot_leave_out_its_observation_or_use_an_unknown_method(disclosed):
    forgery = Forgery(disclosed)
    assert "upgrade" in forgery.sign_report("result.method", 99).refusal()
    forgery = Forgery(disclosed)
    del forgery.files["observation.json"]
    assert "missing: observation.json" in forgery.sign_report().refusal()


def test_an_old_extracts_bundle_needs_the_whole_stock_and_disclose_says_so_first(tmp_path):
    shop = Shop(FIXTURES / "format-2").copy_to(tmp_path)
    shop.json("signing", "renew")
    with shop.records() as records:
        (old, *_) = (d for d in records.deliveries.all() if d.cut.where)
        key, dataset = records.keys.get(old.key_id), records.datasets.get(records.keys.get(old.key_id).dataset_id)
        model = datasets.load(records, dataset)
    table = accounts(2000, 3).assign(code=[f"A{i:05}" for i in range(2000)])
    copy, _ = mark_frame(model, table, key.secret_bytes, key.p_w)
    entry = shop.scan(shop.save("leak.csv", copy[table["claimed"] == "no"][:300]))
    assert (named(entry), entry["matches"][0]["rows_received"]) == ([CEDAR], 300)
    assert "commits only to the whole stock" in shop.run("disclose", entry["finding"], "--out", "new.zip").err
    with skip_typesetting():
        shop.json("disclose", entry["finding"], "--out", "new.zip", "--yes")
    shop.json("vault", "certificate", "--out", "new.pem")
    assert shop.json("verify", "new.zip", "--trust", "new.pem")["recomputed"]

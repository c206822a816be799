import numpy as np
import pandas as pd
import pytest

import auditor
from auditor.watermark.errors import WatermarkError
from auditor.watermark.plan import Layer, Plan
from tests.support import ALDER, BIRCH, Shop, keyring, named, pdf_text

KEYS = keyring(1000)


def firms(rows, seed):
    """`region` follows from `country`, and `band` from `staff`."""
    random = np.random.default_rng(seed)
    country, staff = random.integers(24, size=rows), random.geometric(0.08, rows)
    trade = (random.binomial(11, 0.5, rows) + country * (random.random(rows) < 0.6)) % 12
    columns = {"country": country, "region": country // 6, "trade": trade, "band": np.minimum(staff // 4, 7)}
    labels = {name: [f"{name} {code}" for code in codes] for name, codes in columns.items()}
    return pd.DataFrame({**labels, "staff": staff.astype(str), "revenue": random.permutation(rows).astype(str)})


def generated(copy, seed):
    """New rows from smoothed counts of each column given `country`: no row of the copy, and not the planner's model."""
    random, parts = np.random.default_rng(seed), []
    for _, group in copy.groupby("country"):
        trades = group["trade"].value_counts().add(300 * copy["trade"].value_counts(normalize=True), fill_value=0)
        drawn = random.choice(trades.index, len(group), p=random.dirichlet(trades))
        others = copy[["band", "staff"]].sample(len(group), random_state=random).set_index(group.index)
        parts.append(group[["country", "region"]].assign(trade=drawn).join(others))
    return pd.concat(parts)


@pytest.fixture(scope="module")
def resistant():
    return auditor.plan(firms(8000, 1), resist="synthesis")


@pytest.mark.parametrize("run", range(3))
def test_a_generator_keeps_the_mark(resistant, run):
    table, buyer = firms(8000, 2), f"buyer {run}"
    result = resistant.key_test(generated(resistant.mark(table, KEYS[buyer]), run), KEYS, stock=table)
    assert [(match.buyer, match.tests_passed) for match in result.matches] == [(buyer, ("distribution",))]


def test_the_row_test_still_traces_a_small_leak(resistant):
    table = firms(8000, 2)
    result = resistant.key_test(resistant.mark(table, KEYS["buyer 5"]).sample(300, random_state=0), KEYS, stock=table)
    assert result.buyers == ["buyer 5"]
    assert "rows" in result.matches[0].tests_passed


def test_what_follows_from_another_column_stays_true(resistant):
    table = firms(8000, 2)
    copy = resistant.mark(table, KEYS["buyer 0"])
    assert (copy != table).any(axis=None)
    for pair in (["country", "region"], ["staff", "band"]):
        assert len(copy[pair].drop_duplicates()) == len(table[pair].drop_duplicates())


def test_a_larger_table_needs_a_lower_p_w(resistant):
    assert auditor.plan(firms(61_000, 1), resist="synthesis").plan["p_w"] < 0.7 * resistant.plan["p_w"]


def test_a_higher_p_w_buys_margin_with_the_same_layers(resistant):
    assert auditor.plan(firms(8000, 1), resist="synthesis", p_w=0.3).plan == resistant.plan | {"p_w": 0.3}


def test_other_options_still_hold(resistant):
    options = {"keep": "trade", "withhold": 0.05, "p_w": 0.45}
    plan = auditor.plan(firms(8000, 1), resist="synthesis", **options).plan
    assert (plan["p_w"], plan["withhold"]) == (0.45, 0.05)
    assert all(layer["y"] != ("trade",) for layer in plan["layers"])
    assert auditor.plan(firms(8000, 1), resist="synthesis", trace_rows=8000).plan == resistant.plan


@pytest.mark.parametrize(
    ("table", "options"),
    [(firms(300, 1), {}), (firms(8000, 1), {"keep": ["country", "trade"]}), (firms(8000, 1)[["trade"]], {})],
)
def test_a_table_that_cannot_carry_it_is_refused(table, options):
    with pytest.raises(WatermarkError, match=r"cannot carry a mark that a generator would learn|no column can safely"):
        auditor.plan(table, resist="synthesis", **options)


@pytest.mark.parametrize(
    "options",
    [
        {"resist": "noise"},
        {"x": "country", "y": "trade"},
        {"z": "band"},
        {"scheme": "uniform"},
        {"p_w": 0, "withhold": 0.1},
    ],
)
def test_options_that_contradict_it_are_refused(options):
    with pytest.raises(WatermarkError, match="--resist"):
        auditor.plan(firms(300, 1), **{"resist": "synthesis", **options})


def test_only_a_plan_that_resists_says_so(resistant, tmp_path):
    assert "resist" not in Plan((Layer(("a",), ("b",)),)).to_json()
    resistant.save(tmp_path / "plan")
    assert auditor.Watermark.load(tmp_path / "plan").plan["resist"] == "synthesis"


def test_from_registering_to_a_verified_bundle(tmp_path):
    shop = Shop(tmp_path)
    shop.create()
    shop.json("dataset", "add", "firms", shop.save("firms.csv", firms(8000, 1)), "--resist", "synthesis", "--p-w", 0.3)
    assert "Resists synthesis" in shop.run("dataset", "show", "firms").out
    shop.json("buyer", "add", ALDER, BIRCH)
    shop.json("key", "issue", "firms", "--all-buyers")
    shop.json("mark", "firms", "firms.csv", "--buyer", ALDER, "--out", "alder.csv")
    entry = shop.scan(shop.save("leak.csv", generated(shop.read("alder.csv"), 0)), "--reports", "reports")
    assert named(entry) == [ALDER]
    assert "generator trained on a copy" in " ".join(pdf_text(shop / entry["reports"][0]).split())
    shop.json("vault", "certificate", "--out", "root.pem")
    shop.json("disclose", entry["finding"], "--out", "bundle.zip", "--yes")
    assert shop.json("verify", "bundle.zip", "--trust", "root.pem")["ok"]

"""Edits that fit their rows."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import auditor
from auditor.study.customers import customers
from auditor.watermark.guard import Guard
from auditor.watermark.insertion import Inserter
from auditor.watermark.key_set import KeySet
from auditor.watermark.keyed import throwaway_secrets
from auditor.watermark.marks.layers.acceptance import Acceptance
from auditor.watermark.marks.layers.logit import CERTAIN
from auditor.watermark.marks.rows.outcomes import Outcomes
from auditor.watermark.marks.rows.picks import bar_of
from auditor.watermark.marks.rows.proof import Evidence
from auditor.watermark.model import Model
from auditor.watermark.plan import Layer, Plan
from auditor.watermark.planning import PlanRequest, make_model
from auditor.watermark.planning.accepting import with_acceptance
from auditor.watermark.power import traces
from benchmarks import leakers
from tests import oracle_rows
from tests.support import hurried, keyring
from tests.watermark.test_row_evidence import by_the_oracle, linked

SECRETS = throwaway_secrets("acceptance", 40)
GRADES, SHELVES = np.array(list("ABCDE")), np.array(["top", "middle", "floor"])


def goods(rows, seed):
    """A grade shows in the price and in the shelf, and in no other column."""
    random = np.random.default_rng(seed)
    grade = random.choice(5, rows, p=[0.1, 0.2, 0.3, 0.25, 0.15])
    table = {
        "grade": GRADES[grade],
        "shelf": SHELVES[np.digitize(grade + 1.5 * random.normal(size=rows), [1.2, 2.8])],
        "price": (100 + 10 * grade + 10 * random.normal(size=rows)).round(3),
        **{f"tag{i}": [f"t{n}" for n in random.integers(4 + 4 * i, size=rows)] for i in range(6)},
    }
    return pd.DataFrame(table).astype(str)


@pytest.fixture(scope="module")
def planned():
    with hurried():
        return auditor.plan(goods(6000, 1))


@pytest.fixture(scope="module")
def plain(planned):
    layers = Layer(("tag5",), ("grade", "shelf")), Layer(("tag4",), ("grade",))
    return Model.build(planned.reference, Plan(layers, 0.2))


@pytest.fixture(scope="module")
def fitted(planned, plain):
    reference = planned.reference
    return auditor.Watermark(reference, with_acceptance(reference, Guard(reference), planned._planned.stock, plain))


def test_a_relation_with_a_number_survives_on_average_only_with_acceptance(planned, plain, fitted):
    stock, guard = planned._planned.stock, Guard(planned.reference)
    price = stock.columns["price"].view(np.float64)

    def lost(model):
        copies = [Inserter(model, guard, secret, 0.2).copy(stock)["grade"] for secret in SECRETS[:12]]
        assert np.mean([copy != stock.columns["grade"] for copy in copies]) > 0.12
        slopes = [np.polyfit(grades, price, 1)[0] for grades in (stock.columns["grade"], *copies)]
        return 1 - np.mean(slopes[1:]) / slopes[0]

    assert lost(plain) > 0.1
    assert abs(lost(fitted.model)) < 0.02


def test_a_label_that_shows_only_in_the_gap_between_two_numbers_is_fitted_too():
    """Their weights are huge, and cancel."""
    random = np.random.default_rng(0)
    grade, size = random.integers(3, size=12_000), random.random(12_000)
    price = size + 0.02 * (grade + random.normal(size=len(size)))
    table = pd.DataFrame({"grade": GRADES[grade], "tag": random.integers(20, size=len(size)), "size": size})
    asked = auditor.plan(table.assign(price=price), x="tag", y="grade", p_w=0.2)
    stock, guard = asked._planned.stock, Guard(asked.reference)
    model = with_acceptance(asked.reference, guard, stock, asked.model)
    copies = [Inserter(model, guard, secret, 0.2).copy(stock)["grade"] for secret in SECRETS[:5]]
    slopes = [np.polyfit(grades, price - size, 1)[0] for grades in (grade, *copies)]
    assert np.mean(copies[0] != grade) > 0.08
    assert np.mean(slopes[1:]) == pytest.approx(slopes[0], rel=0.025)


def test_no_row_is_given_or_loses_a_label_that_its_price_rules_out(fitted):
    table = goods(4000, 2)
    table.loc[:400, ["grade", "price"]] = "A", "150"
    copy = fitted.mark(table, SECRETS[0])
    price, edited = table["price"].astype(float), copy["grade"] != table["grade"]
    assert edited.sum() > 300
    assert not edited[:401].any()
    assert not (edited & (copy["grade"] == "A") & (price > 135)).any()
    assert not (edited & (copy["grade"] == "E") & (price < 105)).any()


def test_each_edit_and_its_undoing_balance(planned, fitted):
    """a(y to y') / a(y' to y) must be P(y') / P(y) for some one P, so it multiplies to 1 round any cycle."""
    acceptance, grid = Acceptance(fitted.model.grids[0], fitted.model.logits), fitted.model.grids[0]
    stock = planned._planned.stock
    stock = stock.take(np.flatnonzero(acceptance.own(stock) >= 0))
    first = grid.starts[grid.owner[acceptance.own(stock)]]
    random, widths = np.random.default_rng(0), np.diff(grid.starts, append=len(grid.q))[grid.owner[first]]
    cycle = first + random.integers(widths, size=(3, stock.rows))

    def chance(start, end):
        held = {column: labels[start] for column, labels in acceptance.labels.items()}
        return acceptance.chances(replace(stock, columns={**stock.columns, **held}), np.arange(stock.rows), end)

    ahead, back = (np.array([chance(cycle[i], cycle[(i + step) % 3]) for i in range(3)], float) for step in (1, -1))
    is_open = (ahead > 500).all(axis=0) & (back > 500).all(axis=0)
    assert is_open.sum() > 1000
    assert np.allclose(ahead.prod(axis=0)[is_open], back.prod(axis=0)[is_open], rtol=0.005)
    assert ((ahead == 0) == (np.roll(back, -1, axis=0) == 0)).all()


@pytest.mark.parametrize("p_w", [0.02, 0.05, 0.1])
def test_p_w_is_the_share_of_rows_changed(planned, p_w):
    table = goods(6000, 1)
    shares = [(planned.mark(table, secret, p_w=p_w) != table).any(axis=1).mean() for secret in SECRETS[:5]]
    assert min(planned.model.plan.boosts) > 1
    assert np.mean(shares) == pytest.approx(p_w, rel=0.15)


def test_a_small_leak_names_its_buyer_and_every_key_gets_the_inverse_test(planned):
    table, keys = goods(6000, 2), keyring(50)
    result = planned.key_test(planned.mark(table, keys["buyer 7"]).sample(400, random_state=0), keys, stock=table)
    assert result.buyers == ["buyer 7"]
    assert [key.inverse is not None for key in result.keys] == [True] * 50


@pytest.mark.parametrize("asked", [{"x": "tag5", "y": "grade"}, {"scheme": "uniform"}, {"scheme": "marginal"}])
def test_the_papers_schemes_and_named_layers_do_what_was_asked(asked):
    with hurried():
        model = auditor.plan(goods(600, 1), **asked).model
    assert "boosts" not in model.to_json()["plan"]
    assert "logits" not in model.to_json()


def test_a_saved_plan_makes_the_same_copy(planned, tmp_path):
    planned.save(tmp_path / "plan.zip")
    table = goods(1000, 2)
    assert auditor.Watermark.load(tmp_path / "plan.zip").mark(table, SECRETS[0]).equals(planned.mark(table, SECRETS[0]))


def test_a_table_without_a_predictor_or_with_odd_numbers_is_still_marked_and_traced(fitted):
    table = goods(1500, 2)
    odd = table.assign(price=table["price"].mask(table.index % 3 == 0, "on request").mask(table.index % 7 == 0, ""))
    for sold in (table.drop(columns="price"), odd):
        assert fitted.key_test(fitted.mark(sold, SECRETS[0])[:400], SECRETS[0], stock=sold).buyers


def test_a_copy_is_as_documented(fitted):
    table = goods(300, 2)
    copy, counts = fitted.mark(table, SECRETS[1]), json.loads(json.dumps(fitted.model.to_json()))
    header, identities, rows = oracle_rows.read_stock(linked(fitted, table, copy).stock.to_bytes())
    layers, expected = [oracle_rows.Layer(counts, i, header) for i in range(2)], []
    for row, identity in zip(rows, identities, strict=True):
        u = oracle_rows.pick_number(SECRETS[1], identity)
        for layer in layers[u // oracle_rows.pick_bar(counts["plan"], 0.2) :][:1]:
            target = layer.target(SECRETS[1], layer.x(row))
            row = layer.outcome(row, target) if u % 2**16 < layer.chance(row, identity, target) else row
        expected.append([counts["labels"][column][row[column]] for column in ("grade", "shelf")])
    assert (copy != table).any(axis=1).sum() > 30
    assert copy[["grade", "shelf"]].to_numpy().tolist() == expected


@pytest.mark.parametrize("lacking", [None, "price", "tag5"])
def test_the_row_test_agrees_with_the_oracle_whatever_the_buyer_holds(fitted, lacking):
    table = goods(120, 2)
    leak = leakers.noisy(fitted.mark(table, SECRETS[0]), 0.02, np.random.default_rng(0))
    linkage = linked(fitted, table, leak, [column for column in table if column != lacking]).linkage
    linkage = linkage.inheriting({"grade": np.arange(len(linkage.starts)) % 29 == 0})
    key_set = KeySet(fitted.model, SECRETS[:2], 0.2)
    ours = Evidence(key_set, Outcomes(fitted.model, linkage, key_set.pick_chance)).log_e(np.arange(2))
    assert ours.tolist() == pytest.approx(by_the_oracle(fitted, linkage, SECRETS[:2]), abs=1e-8)
    assert ours[0] > 3 > ours[1]


@pytest.mark.parametrize("lacking", [None, "price"])
def test_each_rows_ratio_has_mean_one_over_all_picks_and_rolls(fitted, lacking):
    table = goods(12, 3)
    linkage = linked(fitted, table, fitted.mark(table, SECRETS[2]), [c for c in table if c != lacking]).linkage
    key_set = KeySet(fitted.model, SECRETS[2:3], 0.2)
    evidence, p = Evidence(key_set, Outcomes(fitted.model, linkage, key_set.pick_chance)), key_set.pick_chance
    rolls = np.tile(np.arange(CERTAIN, dtype=np.uint16)[:, None], len(linkage.row))
    ratios = [evidence._ratios(np.zeros(CERTAIN, int), np.full(rolls.shape, pick), rolls) for pick in range(3)]
    assert (np.ptp(ratios[0], axis=0).max() > 0.5) == (lacking is None)
    assert np.array([p, p, 1 - 2 * p]) @ np.mean(ratios, axis=1) == pytest.approx(1, abs=1e-9)
    assert bar_of(p) % CERTAIN == 0  # so every roll is as likely under each pick


def test_no_strength_picks_more_rows_than_there_are(fitted):
    assert fitted.model.plan.pick_chance(0.9) * 2 == pytest.approx(0.9)


def test_thinning_many_keys_keeps_buyers_who_mix_or_compare_their_copies(fitted):
    table, key_set = goods(3000, 2), KeySet(fitted.model, SECRETS, 0.05)
    copies = [fitted.mark(table, secret, p_w=0.05) for secret in SECRETS[:4]]
    for leak in (leakers.mixed(copies, np.random.default_rng(0)), leakers.compared(*copies)):
        evidence = Evidence(key_set, Outcomes(fitted.model, linked(fitted, table, leak).linkage, key_set.pick_chance))
        kept = evidence.promising(np.arange(key_set.size)).tolist()
        assert kept[:4] == [0, 1, 2, 3]
        assert len(kept) < 12


@pytest.mark.slow
def test_a_reach_that_needs_more_strength_than_the_layers_have_gets_other_layers():
    reference = auditor.plan(customers(4000, 1), x="region", y="cover").reference
    with hurried():
        usual, strong = (make_model(reference, PlanRequest(trace_rows=rows)) for rows in (None, 150))
    assert not traces(reference, usual, 0.9, 150)
    assert traces(reference, strong, strong.plan.p_w, 150)

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom, ks_2samp

import auditor
from auditor.study.customers import customers
from auditor.watermark import keyed
from auditor.watermark.detector import Detector
from auditor.watermark.marks.layers.bound import Bound
from auditor.watermark.marks.layers.prior import Prior, log_gammas
from auditor.watermark.marks.withholding import proof as withholding
from auditor.watermark.reference import take_rows
from auditor.watermark.summary import Summary
from tests import oracle

X, Y = ["region", "cover"], ["channel", "payment"]
SECRETS = keyed.throwaway_secrets("detector", 3)


@given(st.lists(st.text(st.characters(codec="utf-8")), min_size=1, max_size=4), st.binary(min_size=32, max_size=32))
def test_keyed_number_is_as_documented(labels, secret):
    blocks = keyed.digests([[label] for label in labels], np.zeros((1, len(labels)), dtype=np.int32))
    ours = keyed.keyed_numbers(keyed.subkey(secret, "layer/0"), blocks)
    assert ours.tolist() == [oracle.number(oracle.subkey(secret, "layer/0"), labels)]


def test_labels_cannot_run_together():
    assert len({keyed.encode(labels) for labels in (["ab", "c"], ["a", "bc"], ["abc"], ["abc", ""])}) == 4


@pytest.mark.parametrize("scheme", ["uniform", "marginal"])
def test_marking_and_distance_agree_with_the_oracle(scheme):
    reference, table = customers(3000, 1), customers(2000, 2)
    watermark, cells = auditor.plan(reference, x=X, y=Y, scheme=scheme, p_w=0.2), oracle.cells(reference, X, Y)
    copy = watermark.mark(table, SECRETS[0], seed=0)
    edited = oracle.cells(copy[(copy != table).any(axis=1)], X, Y)
    target = oracle.targets(cells, SECRETS[0], scheme)
    assert sum(edited.values()) > 250
    assert all(target[x] == y for x, y in edited)
    for secret in SECRETS:
        expected = oracle.distance(cells, oracle.cells(copy, X, Y), oracle.targets(cells, secret, scheme), 0.2)
        assert watermark.inverse_test(copy, secret).distance == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("scheme", ["plausible", "marginal"])
def test_the_key_test_agrees_with_the_oracle(scheme):
    watermark = auditor.plan(customers(3000, 1), x=X, y=Y, scheme=scheme, p_w=0.1)
    copy = watermark.mark(customers(2000, 2), SECRETS[0], seed=0)
    copy.loc[::7, "channel"] = copy["channel"].sample(frac=1, random_state=0).to_numpy()[::7]
    copy.loc[::50, "payment"] = "unheard of"
    expected = [oracle.key_test(watermark.model.to_json(), 0, copy, secret, 0.1)[1] for secret in SECRETS]
    ours = [watermark.key_test(copy, secret).keys[0].log10_p_single for secret in SECRETS]
    assert ours == pytest.approx(expected, abs=1e-5)
    assert ours[0] < -6 < min(ours[1:])


def test_shared_draws_give_the_oracles_null():
    reference = customers(600, 1)
    model, cells = auditor.plan(reference, x=X, y=Y, scheme="uniform", p_w=0.2).model, oracle.cells(reference, X, Y)
    for ours, secret in zip(Detector(model, SECRETS, 0.2).null((0,)), SECRETS, strict=True):
        assert ks_2samp(ours, oracle.detect(cells, cells, secret, 0.2)[1]).pvalue > 0.001


@pytest.fixture(scope="module")
def tiny_grid():
    random = np.random.default_rng(0)
    table = pd.DataFrame({"x": random.integers(9, size=900), "y": random.choice(3, 900, p=[0.8, 0.15, 0.05])})
    return auditor.plan(table, x="x", y="y", scheme="marginal").model.grids[0]


@given(st.lists(st.integers(-40, 60), min_size=27, max_size=27))
def test_bound_is_never_below_the_enumerated_tail(tiny_grid, weights):
    weights, choices = np.array(weights), np.array(list(itertools.product(range(3), repeat=9))) + tiny_grid.starts
    scores, chances = weights[choices].sum(axis=1), tiny_grid.q[choices].prod(axis=1)
    values, places = np.unique(scores, return_inverse=True)
    tail = np.cumsum(np.bincount(places, chances)[::-1])[::-1]
    bound = Bound({0: (tiny_grid, weights)}).log10_p([0], values)
    assert np.all(bound >= np.log10(tail) - 1e-9)
    assert bound[-1] <= np.log10(tail[-1]) + 0.5


@given(st.integers(1, 5000), st.floats(0.001, 0.9), st.floats(0, 1))
def test_withholding_tail_is_binomial(values, rate, share):
    count, bar = int(values * rate * share), withholding.bar_for(rate, 1)
    expected = binom.logcdf(count, values, rate) / np.log(10)
    ours = withholding.log10_lower_tail(values, np.array([count]), bar)[0]
    assert ours == pytest.approx(expected, rel=1e-6, abs=1e-9) or (expected < -290 and ours < -290)


@pytest.fixture(scope="module")
def layered():
    return auditor.plan(customers(3000, 1), withhold=0.05)


@given(st.integers(0, 3000))
def test_summaries_of_parts_merge_to_the_whole(layered, cut):
    rows, detector = layered.reference.codes, Detector(layered.model, SECRETS, 0.05)
    first, second = (Summary.of(layered.model, take_rows(rows, part)) for part in (slice(cut), slice(cut, None)))
    whole = detector.key_test(Summary.of(layered.model, rows))
    assert detector.key_test(second.merge(first)).log10_p.tolist() == whole.log10_p.tolist()


def test_tiny_concentrations_do_not_underflow():
    assert np.isfinite(log_gammas(np.random.RandomState(0), np.array([1e-6]), 1000)).all()


def test_a_mixture_draws_each_part_by_its_weight():
    prior = Prior.parse("3:0.1,1:2")
    assert str(prior) == "0.75 × Dirichlet(0.1) + 0.25 × Dirichlet(2)"
    assert np.mean(prior.concentrations(np.random.RandomState(0), 4000) == 2) == pytest.approx(0.25, abs=0.03)

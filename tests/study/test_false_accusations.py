import numpy as np
import pytest
from scipy.stats import binom

import auditor
from auditor.study import holders, hostile
from auditor.study.customers import customers
from auditor.watermark.keyed import throwaway_secrets
from auditor.watermark.linking import candidates
from auditor.watermark.marks import biases
from auditor.watermark.marks.layers.bound import Bound
from auditor.watermark.marks.withholding import proof as withholding
from auditor.watermark.planning import make_model
from tests.support import hurried, seeded

KINDS = hostile.plan_kinds(("region", "cover"), ("channel", "occupation"), "claimed", "payment")
with hurried():  # every worker runs this while it collects
    REFERENCE = auditor.plan(customers(3000, 1), p_w=0, withhold=0.1).reference
DRAWN = {kind: seeded(model) for kind, model in holders.drawn_plans(REFERENCE, KINDS["plausible"]).items()}


def excesses(kind, accuse=hostile.accuse, keys=2000):
    """Where more wrong keys reach a level than chance could explain."""
    model = DRAWN.get(kind) or make_model(REFERENCE, KINDS[kind], selectors=["01" * 32, "02" * 32])
    results = accuse(REFERENCE, model, REFERENCE.codes, throwaway_secrets(kind, keys), np.random.default_rng(0))
    return [
        (table, level, count)
        for table, tally in results
        for level, count in tally.at_most.items()
        if binom.sf(count - 1, tally.pairs, level) < 1e-4
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_wrong_keys_stay_within_the_bound(kind):
    assert excesses(kind) == []


@pytest.mark.parametrize("kind", ["plausible", "uniform", "sparse", "layered", *DRAWN])
def test_innocent_buyers_of_the_same_rows_stay_within_the_bound(kind):
    assert excesses(kind, holders.accuse, 1000) == []


def test_a_row_that_counts_twice_is_caught(monkeypatch):
    monkeypatch.setattr(candidates, "_claimed", lambda identities, *_: np.ones(len(identities), dtype=bool))
    assert "near-duplicates" in {table for table, *_ in excesses("plausible", holders.accuse, 1000)}


def test_a_step_that_counts_twice_is_caught(monkeypatch):
    monkeypatch.setattr(candidates, "_claimed", lambda identities, *_: np.ones(len(identities), dtype=bool))
    caught = {table for table, *_ in excesses("tolerance alone", holders.accuse, 1000)}
    assert "30 rows repeated, each number a hair apart" in caught


def test_a_test_that_forgets_the_biases_is_caught(monkeypatch):
    monkeypatch.setattr(biases, "chances_of", lambda bars: np.full(bars.shape, 1 / bars.shape[1]))
    assert "nine others' median" in {table for table, *_ in excesses("colluders", holders.accuse, 1000)}


def test_a_broken_layer_bound_is_caught(monkeypatch):
    true = Bound.log10_p
    monkeypatch.setattr(Bound, "log10_p", lambda *arguments: 2 * true(*arguments))
    assert excesses("plausible")


def test_a_broken_withholding_tail_is_caught(monkeypatch):
    true = withholding.log10_lower_tail
    monkeypatch.setattr(withholding, "log10_lower_tail", lambda values, *rest: true(int(1.1 * values), *rest))
    assert excesses("withholding")

import itertools

import numpy as np
import pandas as pd
import pytest

import auditor
from auditor.study.customers import customers
from auditor.watermark.errors import WatermarkError
from auditor.watermark.guard import Guard
from auditor.watermark.planning.search import find_layers
from tests.support import keyring

KEYS = keyring(200)
KEY = KEYS["buyer 3"]


def with_rules(rows, seed):
    """A code that follows education, and no retired person under 45."""
    table = customers(rows, seed)
    table["education_code"] = table["education"].str[::-1]
    table.loc[(table["occupation"] == "retired") & (table["age_band"] < "45"), "occupation"] = "care"
    return table


@pytest.fixture(scope="module", autouse=True)
def thorough(full_search):
    with full_search():
        yield


@pytest.fixture(scope="module")
def default():
    return auditor.plan(with_rules(15_000, 1))


def test_default_plan_survives_the_loss_of_any_column(default):
    copy = default.mark(with_rules(15_000, 2), KEY, seed=0)
    assert default.outlook.fatal_columns == ()
    for column in copy:
        assert default.key_test(copy.drop(columns=column), KEYS).buyers == ["buyer 3"], column


def test_a_narrow_table_stays_within_the_budget_when_layers_are_dropped():
    grid = pd.DataFrame(itertools.product(*["abcdefgh"] * 4, "xyz"), columns=list("ABCDE"))
    watermark = auditor.plan(grid.sample(frac=0.5, replace=True, random_state=1))
    assert 0 < watermark.outlook.cost["cells_changed_share"] <= 0.007


def test_no_impossible_pair_appears_and_dependent_columns_move_together():
    table = with_rules(8000, 2)
    watermark = auditor.plan(with_rules(8000, 1), x=["region", "cover"], y=["education", "occupation"], p_w=0.5)
    copy = watermark.mark(table, KEY, seed=0)
    assert (copy["education"] != table["education"]).sum() > 1000
    assert (copy["education_code"] == copy["education"].str[::-1]).all()
    assert not ((copy["occupation"] == "retired") & (copy["age_band"] < "35")).any()


def test_kept_columns_are_never_edited(default):
    kept, table = list(default.model.plan.layers[0].y), with_rules(6000, 2)
    copy = auditor.plan(with_rules(6000, 1), keep=kept, p_w=0.3).mark(table, KEY, seed=0)
    assert copy[kept].equals(table[kept])
    assert not copy.equals(table)


def test_withholding_alone_edits_nothing_and_traces_a_few_rows():
    watermark, table = auditor.plan(customers(6000, 1), p_w=0, withhold=0.5), customers(6000, 2)
    copy = watermark.mark(table, KEY)
    assert copy.equals(table.loc[copy.index])
    assert len(copy) == pytest.approx(3000, rel=0.1)
    assert watermark.key_test(copy.sample(60, random_state=0), KEYS).buyers == ["buyer 3"]
    assert watermark.key_test(table, KEYS).verdict == "no_mark"


def test_trace_rows_picks_a_strength_that_reaches_them():
    small, large = (auditor.plan(customers(8000, 1), trace_rows=rows) for rows in (400, 4000))
    assert small.model.plan.p_w > 2 * large.model.plan.p_w
    leaks = {name: small.mark(customers(400, i), KEYS[name], seed=i) for i, name in enumerate(list(KEYS)[:10])}
    assert sum(small.key_test(leak, KEYS).buyers == [name] for name, leak in leaks.items()) >= 8


@pytest.mark.parametrize("scheme", ["plausible", "marginal", "uniform"])
def test_sparse_plan_on_forty_columns_names_the_buyer(scheme):
    def wide(seed):
        shares = np.random.default_rng(0).dirichlet(np.full(5, 3.0), 40)
        random = np.random.default_rng(seed)
        return pd.DataFrame({f"c{i}": random.choice(list("abcde"), 20_000, p=p) for i, p in enumerate(shares)})

    watermark = auditor.plan(wide(1), z=["c0", "c1"], x_dim=1, scheme=scheme)
    copy = watermark.mark(wide(2), KEY, seed=0)
    assert (copy != wide(2)).any().sum() > 5
    assert watermark.key_test(copy, KEYS).buyers == ["buyer 3"]
    assert watermark.key_test(wide(2), KEYS).buyers == []


def test_the_search_for_layers_repeats():
    watermark = auditor.plan(customers(120, 1))
    again = find_layers(
        watermark.reference, Guard(watermark.reference), watermark._planned.stock, "plausible", 0.05, ()
    )
    assert again == watermark.model.plan.layers


def test_a_table_that_cannot_carry_a_mark_says_what_would_work():
    with pytest.raises(WatermarkError, match=r"cannot carry a mark.*bin continuous columns"):
        auditor.plan(pd.DataFrame({"a": ["x", "y"] * 100, "b": np.arange(200) / 7}))
    assert any("--withhold" in advice for advice in auditor.plan(customers(120, 1)).outlook.advice)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"x": "region"}, "both --x and --y"),
        ({"x": "region", "y": "nope"}, "no column 'nope'"),
        ({"x": "region", "y": "region"}, "only once"),
        ({"p_w": 0}, "no mark at all"),
        ({"p_w": float("nan")}, "p_w must be"),
        ({"prior": "-1"}, "a prior needs"),
    ],
)
def test_bad_requests_name_their_cause(options, cause):
    with pytest.raises(WatermarkError, match=cause):
        auditor.plan(customers(300, 1), **options)

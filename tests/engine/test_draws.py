"""Moved numbers and variants, without a vault: what copies hold, whom leaks name, and the plain oracle."""

import re
from decimal import Decimal
from fractions import Fraction
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import auditor
from auditor.errors import AuditorError
from auditor.study.customers import customers
from auditor.watermark.errors import WatermarkError
from auditor.watermark.guard import Guard
from auditor.watermark.marks import biases
from auditor.watermark.marks.draws import DrawFactors
from auditor.watermark.planning.draws import NO_NUMBERS, to_spare
from tests import oracle_draws as oracle
from tests.oracle_rows import digest, identities
from tests.support import keyring, seeded

KEYS = keyring(40)
NAMES = list(KEYS)
LAYER = {"x": ["region", "cover"], "y": "channel"}
BANDS = ([-np.inf, 0, 100, 1000, np.inf], ["debt", "low", "middle", "high"])


def accounts(rows, seed):
    random = np.random.default_rng(seed)
    balance = np.round(random.lognormal(6, 1, rows) * random.choice([1, -1], rows, p=[0.9, 0.1]), 2)
    texts = np.array([f"{number:.2f}" for number in balance], dtype=object)
    for place, special in enumerate(("0.00", "", "-1.00", "99999.00", "n/a")):
        texts[place::50], balance[place::50] = special, np.nan
    band = pd.cut(balance, BANDS[0], labels=BANDS[1]).astype(object)
    return (
        customers(rows, seed)
        .assign(balance=texts, band=pd.Series(band).fillna("none"), code=random.integers(10**8, size=rows))
        .astype(str)
    )


def planned(table, **options):
    watermark = auditor.plan(table, **options)
    return auditor.Watermark(watermark.reference, seeded(watermark.model))


def numbers(table):
    return pd.to_numeric(table["balance"], errors="coerce").to_numpy()


@pytest.fixture(scope="module")
def table():
    return accounts(5000, 1)


@pytest.fixture(scope="module")
def moving(table):
    return planned(table, tolerance={"balance": "1%"}, p_w=0, **LAYER)


@pytest.fixture(scope="module")
def copies(moving, table):
    return [moving.mark(table, KEYS[name]) for name in NAMES[:6]]


@pytest.fixture(scope="module")
def varied(table):
    return planned(table, colluders=3, **LAYER)


def test_a_moved_number_keeps_every_promise(table, copies):
    true = numbers(table)
    for copy in copies:
        changed, sent = copy["balance"] != table["balance"], numbers(copy)
        assert copy.drop(columns="balance").equals(table.drop(columns="balance"))
        assert 0.7 < changed.mean() < 0.9
        assert copy["balance"][changed].str.fullmatch(r"-?\d+\.\d\d").all()
        assert not changed[table["band"] == "none"].any()
        assert not np.isin(sent[changed], [0, -1, 999, 9999]).any()
        assert (np.abs(sent - true)[changed] <= np.abs(true[changed]) / 100 + 1e-9).all()
        assert np.nanmin(true) <= sent[changed].min() < sent[changed].max() <= true[true < 99999].max()
        assert list(pd.cut(sent[changed], BANDS[0], labels=BANDS[1])) == list(table["band"][changed])
        assert abs(np.nansum(sent - true)) < 4 * np.sqrt(np.nansum((sent - true) ** 2))


def test_a_copy_is_a_function_of_key_and_row(moving, table, copies):
    shuffled = table.sample(2000, random_state=0)
    assert moving.mark(shuffled, KEYS[NAMES[0]]).equals(copies[0].loc[shuffled.index])


def test_forty_rows_name_the_buyer_however_the_numbers_are_written(moving, table, copies):
    leak = copies[0].sample(40, random_state=0)
    german = leak["balance"].str.replace(".", ",").replace(r"(\d)(\d{3}),", r"\1.\2,", regex=True) + " €"
    for same in (leak, leak.assign(balance=german), leak.rename(columns={"balance": "b"}), leak[["code", "balance"]]):
        result = moving.key_test(same, KEYS, stock=table)
        assert (result.buyers, result.matches[0].tests_passed) == (NAMES[:1], ("rows",))


@pytest.mark.parametrize("blend", [np.mean, np.median, lambda a, axis: (a.min(axis) + a.max(axis)) / 2])
def test_all_who_blend_their_numbers_are_named(moving, table, copies, blend):
    for places in (9, 0):
        leak = table.assign(balance=blend(np.array(list(map(numbers, copies))), axis=0).round(places))
        assert sorted(moving.key_test(leak, KEYS, stock=table).buyers) == sorted(NAMES[:6])


def test_a_table_that_names_nobody_says_why(moving, table, copies):
    def reason(leak):
        result = moving.key_test(leak, KEYS, stock=table)
        return f"{result.verdict}: {result.reason}"

    assert re.match("inconclusive: about 5,000 .* unmarked stock", reason(table))
    assert re.match("inconclusive: .* marks were removed", reason(table.assign(balance=numbers(table).round(-2))))
    assert re.match("inconclusive: .* missing or overwritten: balance", reason(copies[0].drop(columns="balance")))
    assert reason(accounts(1000, 2)).startswith("no_mark")
    assert re.match("inconclusive: .* missing.* balance", reason(accounts(1000, 2).drop(columns="balance")))
    assert moving.key_test(copies[0], KEYS).verdict == "inconclusive"


@pytest.mark.parametrize("kind", ["float64", "float32", "Float64", "Int64", "int32", "decimal"])
def test_a_frame_keeps_its_types(kind):
    random = np.random.default_rng(0)
    amounts = pd.Series(random.integers(10**4, 10**6, 600))
    amounts = amounts.map(lambda n: Decimal(n).scaleb(-2)) if kind == "decimal" else amounts.astype(kind)
    frame = pd.DataFrame({"amount": amounts / 7 if "loat" in kind else amounts, "other": random.random(600)})
    watermark = planned(frame, tolerance=["amount=1%"], p_w=0)
    copy = watermark.mark(frame, KEYS[NAMES[0]])
    assert copy.dtypes.equals(frame.dtypes)
    assert {type(cell) for cell in copy["amount"]} == {type(cell) for cell in frame["amount"]}
    assert 0 < ((copy["amount"] - frame["amount"]).abs() / frame["amount"]).astype(float).max() < 0.01001
    assert watermark.key_test(copy[:60], KEYS, stock=frame).buyers == NAMES[:1]


def test_numbers_keep_their_significant_figures_and_their_grid():
    random = np.random.default_rng(0)
    sizes = [int(float(f"{n:.3g}")) for n in random.lognormal(12, 2, 2000)]
    frame = pd.DataFrame({"size": sizes, "price": random.integers(400, 4000, 2000) / 4, "other": random.random(2000)})
    copy = planned(frame, tolerance={"size": "2%", "price": 1}).mark(frame, KEYS[NAMES[0]])
    assert (copy != frame).mean()[["size", "price"]].min() > 0.6
    assert all(int(float(f"{size:.3g}")) == size for size in copy["size"])
    assert set((copy["price"] - frame["price"]).abs()) == {0, 0.25, 0.5, 0.75, 1}


def test_no_edit_and_no_move_makes_a_pair_that_never_occurs():
    random, table = np.random.default_rng(0), customers(6000, 1)
    age = np.where(table["channel"] == "branch", random.integers(50, 70, 6000), random.integers(30, 70, 6000))
    table = table.assign(age=age)
    watermark = planned(table, tolerance={"age": 2}, p_w=0.3, **LAYER)
    for name in NAMES[:3]:
        copy = watermark.mark(table, KEYS[name])
        assert (copy["age"] != age).mean() > 0.5
        assert ((copy["channel"] == "branch") & (table["channel"] != "branch")).any()
        assert copy["age"][copy["channel"] == "branch"].min() == 50


@pytest.mark.parametrize(
    ("options", "extra", "words"),
    [
        ({"tolerance": {"balance": 0.001}}, {}, "steps of 0.01"),
        ({"tolerance": {"balance": "0.00001%"}}, {}, "a typical one needs about 0.00"),
        ({"tolerance": {"region": 1}}, {}, "holds no numbers"),
        ({"tolerance": {"lost": 1}}, {}, "no column 'lost'"),
        ({"tolerance": {"balance": -1}}, {}, "no tolerance like"),
        ({"tolerance": {"balance": "0%"}}, {}, "above 0"),
        ({"tolerance": "balance=80%"}, {}, "at most 50%"),
        ({"tolerance": ["balance=1", "Balance=2"]}, {}, "only once"),
        ({"tolerance": {"balance": 1}, "keep": "balance"}, {}, "cannot be in"),
        ({"tolerance": {"code": 9}, "id": "code"}, {}, "cannot be in"),
        ({"tolerance": {"balance": 1}, "x": "region", "y": "band"}, {}, "must stay true"),
        ({"tolerance": {"euro": "1%"}}, {"euro": lambda t: (numbers(t) * 0.93).round(2)}, "'euro' cannot move"),
        (
            {"tolerance": {"balance": "1%"}},
            {"euro": lambda t: (numbers(t) * (0.93 + t.index % 7 / 1e5)).round(2)},
            "tied to euro",
        ),
        ({"tolerance": {"n": "1%"}}, {"n": lambda t: [f"{i % 7},{i % 997:03}" for i in t.index]}, "decimal mark"),
        ({"colluders": 1}, {}, "from 2 to 20"),
        ({"colluders": 3, "p_w": 0, "withhold": 0.1}, {}, "needs a --tolerance"),
        ({"colluders": 6, **LAYER}, {}, "too small for 6 colluders: that needs about 14,400 rows.*--colluders 3"),
    ],
)
def test_a_plan_that_cannot_keep_its_promises_is_refused_with_the_reason(table, options, extra, words):
    with pytest.raises((WatermarkError, AuditorError), match=words):
        auditor.plan(table.assign(**extra), **(LAYER if "n" in extra else {}), **options)


def test_colluders_who_vote_or_tell_the_original_give_one_away(varied, table):
    cells = np.array([varied.mark(table, KEYS[name]).to_numpy() for name in NAMES[:3]])
    voted = np.where(cells[1] == cells[2], cells[1], np.where((cells[0] == cells[1:]).any(axis=0), cells[0], table))
    for leak in (voted, np.where((cells == cells[0]).all(axis=0), cells[0], table)):
        named = varied.key_test(pd.DataFrame(leak, columns=table.columns), KEYS, stock=table).buyers
        assert named
        assert set(named) <= set(NAMES[:3])


def test_variants_make_no_impossible_pair_and_spare_a_buyer_of_strength_0(table):
    watermark = planned(table, colluders=3, tolerance={"balance": 5}, keep="vehicle", **LAYER)
    known, copy = watermark.reference, watermark.mark(table, KEYS[NAMES[0]])
    codes = {c: pd.Index(known.labels[c]).get_indexer(copy[c]) for c in known.columns}
    assert not any(no[codes[o], codes[c]].any() for c in codes for o, no in Guard(known).impossible(c).items())
    changed = (copy != table).sum()
    assert set(changed.index[changed > 0]) == {"balance", "channel", *watermark.plan["variants"]["columns"]}
    assert not {"band", "vehicle"} & set(watermark.plan["variants"]["columns"])
    assert watermark.mark(table, KEYS[NAMES[0]], p_w=0).drop(columns="balance").equals(table.drop(columns="balance"))


def test_a_saved_plan_keeps_its_biases_and_shows_none(tmp_path, moving, table, copies):
    moving.save(tmp_path / "plan")
    assert auditor.Watermark.load(tmp_path / "plan").mark(table, KEYS[NAMES[0]]).equals(copies[0])
    (secret,) = moving.model.biases.values()
    assert all(
        form not in f"{moving.plan}{moving.model!r}{moving.model.to_json()}" for form in (secret.hex(), repr(secret))
    )
    assert moving.plan["seals"] == (("steps/0", oracle.seal("steps/0", secret)),)


def test_a_plan_without_the_options_has_no_new_field(table):
    assert (
        not {"tolerances", "colluders", "variants", "seals"} & auditor.plan(table, **LAYER).model.plan.to_json().keys()
    )


def test_the_mean_of_e_over_all_draws_is_exactly_one():
    random = np.random.default_rng(0)
    bars = biases.bars_of(np.array([[5, 1, 900], [3, 4, 0], [1, 1, 1]]))
    factors = DrawFactors.of("", np.arange(3), bars, random.exponential(size=(3, 3, 4)), random.random(3), np.zeros(3))
    lows = np.column_stack([np.zeros(3), bars[:, :-1] + 1.0])
    total = 0
    for places in product(range(3), range(2), range(3)):
        for ends in (lows, bars):  # the first and the last number that draw it
            assert tuple(biases.drawn(ends[range(3), places].astype(np.uint64) << np.uint64(32), bars)) == places
        chance = np.prod((bars[range(3), places] + 1.0 - lows[range(3), places]) / 2**32)
        total += chance * np.exp(factors.logs[range(3), places].sum(axis=0))
    assert total == pytest.approx(np.ones(4), abs=1e-12)


def test_steps_match_the_oracle(moving, table, copies):
    (tolerance,), (secret,) = moving.model.plan.to_json()["tolerances"], moving.model.biases.values()
    some, key, cells = table[:80], KEYS[NAMES[0]], []
    leak = copies[0][:80].assign(balance=[*copies[0]["balance"][:40], *copies[1]["balance"][40:80]])
    for identity, ours, sent, theirs in zip(
        identities(some.to_dict("records")), some["balance"], copies[0]["balance"], leak["balance"], strict=False
    ):
        move = oracle.moved(tolerance, "steps/0", secret, key, identity, ours)
        assert Fraction(sent) - Fraction(ours) == move if move else sent == ours
        cells.append((identity, ours, theirs))
    factors = list(oracle.step_factors(tolerance, secret, cells))
    (result,) = moving.key_test(leak, key, stock=table).keys
    assert result.log10_p_single == pytest.approx(oracle.log10_p(key, factors), abs=0.01)
    assert result.log10_p_single < -5


def test_variants_match_the_oracle(varied, table):
    known, key, plan = varied.reference, KEYS[NAMES[0]], varied.model.plan.to_json()
    guard, some, factors = Guard(known), table[:600], []
    copy = varied.mark(table, key)[:600]

    def is_impossible(codes, column, code):
        return any(no[codes[other], code] for other, no in guard.impossible(column).items())

    rows = some.to_dict("records")
    for identity, row, sent in zip(identities(rows), rows, copy.to_dict("records"), strict=True):
        codes = {column: known.labels[column].index(row[column]) for column in known.columns}
        expected = {**row, "channel": sent["channel"]}
        if found := oracle.variant(plan["variants"], varied.model.bias("variants"), identity, codes, is_impossible):
            column, code, weights = found
            if expected == row and oracle.draw(key, "variants", identity, weights):
                expected[column] = known.labels[column][code]
            likely = oracle.variant_likelihoods(weights, 3, sent[column] != row[column])
            factors.append(("variants", identity, 1, weights, likely))
        assert sent == expected
    (result,) = varied.key_test(copy.drop(columns="channel"), key, stock=table).keys
    assert result.log10_p_single == pytest.approx(oracle.log10_p(key, factors), abs=0.01)
    assert result.log10_p_single < -10


def test_the_vector_in_the_manual():
    page = (Path(__file__).parents[2] / "docs/method.md").read_text()
    key, secret = bytes(range(32)), bytes(range(32, 64))
    table = pd.DataFrame(
        {"id": [f"r{i}" for i in range(100)], "price": [f"{1 + i * i * 0.07:.2f}" for i in range(100)]}
    )
    watermark = auditor.plan(table, id="id", tolerance={"price": "1%"}, p_w=0)
    watermark = auditor.Watermark(watermark.reference, watermark.model.sealing({"steps/0": secret}))
    (tolerance,), copy = watermark.model.plan.to_json()["tolerances"], watermark.mark(table, key)
    assert (tolerance["unit"], tolerance["spans"]) == ("0.01", ((100, 68707),))
    assert oracle.seal("steps/0", secret) in page
    cells = []
    for i, (name, ours, sent) in enumerate(zip(table["id"], table["price"], copy["price"], strict=True)):
        identity, (size, count) = digest(name.encode()), oracle.ladder(tolerance, ours)
        assert Fraction(sent) - Fraction(ours) == oracle.moved(tolerance, "steps/0", secret, key, identity, ours)
        if i in (1, 4, 30):
            weights = ", ".join(map(str, oracle.step_weights(secret, identity, count)))
            assert f"| {name} | {ours} | {identity} | {float(size):g} | {weights} | {sent} |" in page
        cells.append((identity, ours, sent))
    factors = list(oracle.step_factors(tolerance, secret, cells))
    stated = watermark.key_test(copy, key, stock=table).keys[0].log10_p_single
    assert f"| {stated} |" in page
    assert f"| {oracle.log10_p(key, factors):.6f} |" in page


@pytest.mark.parametrize(("edited", "is_spared"), [(["housing", "cover"], True), (["housing"], False)])
def test_a_column_is_spared_if_the_layers_leave_variants_only_poor_ones(edited, is_spared):
    lopsided = np.random.default_rng(0).choice(["none", "silver", "gold"], 4000, p=[0.96, 0.02, 0.02])
    table = customers(4000, 1)[["housing", "cover"]].assign(status=lopsided)
    watermark = auditor.plan(table, x=["status"], y=edited, draws=100)
    column = to_spare(watermark.reference, Guard(watermark.reference), watermark.model.plan, NO_NUMBERS)
    assert column in (edited if is_spared else [None])

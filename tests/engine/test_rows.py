"""The row test, as a user meets it."""

import zipfile

import numpy as np
import pandas as pd
import pytest

from auditor.engine.dataset import Dataset
from auditor.engine.figures import chart, figures
from auditor.engine.judge import Judge
from auditor.engine.marking import Marker
from auditor.engine.replay import replayed
from auditor.engine.selftest import self_test
from auditor.engine.sieves import Sieves
from auditor.engine.verdict import Key
from auditor.tables import frames
from auditor.tables.limits import Limits
from auditor.tables.read.source import Source
from auditor.tables.scan import sample
from auditor.tables.scan.survey import Surveyor
from auditor.watermark.model import Model
from auditor.watermark.stock import Stock
from benchmarks import leakers
from tests.engine.conftest import listed
from tests.support import keyring

KEYS = keyring(100)
TEXT = ["id", "name", "premium"]


class Shop:
    """`sold` gives the tables that each buyer received. Any other buyer received the first."""

    def __init__(self, watermark, *tables, sold=None, p_w=0.05):
        self.dataset, self.loaded = Dataset("d", watermark.reference, watermark.model, "d"), []
        self.stocks = [Marker(self.dataset).stock_of(frames.as_table(table)) for table in tables]
        held = {name: tuple(self.stocks[i].sha256 for i in (sold or {}).get(name, [0])) for name in KEYS}
        keys = [Key(name, name, "d", p_w, secret, held[name], unstocked=False) for name, secret in KEYS.items()]
        self.judge, self.surveyor = Judge([self.dataset], keys, None, self.load), Surveyor([self.dataset], Limits())

    def load(self, name):
        self.loaded.append(name)
        return Stock.from_bytes(next(stock for stock in self.stocks if stock.sha256 == name).to_bytes())

    def scan(self, leak):
        return self.judge.judge(self.surveyor.survey_table(frames.as_table(leak)), 1e-6)

    def named(self, leak):
        return sorted(score.key.id for score in self.scan(leak).matches)


def stocks_of(score):
    return score.confirmation.observation.searched.stocks


@pytest.fixture(scope="module")
def shop(watermark, table):
    return Shop(watermark, table)


@pytest.fixture(scope="module")
def copies(watermark, table):
    return [watermark.mark(table, KEYS[f"buyer {i}"]) for i in range(5)]


def test_a_few_hundred_rows_name_their_buyer_only_with_the_stock(watermark, table, copies):
    leak = copies[3].sample(300, random_state=0).drop(columns=TEXT)
    result = watermark.key_test(leak, KEYS, stock=table)
    assert (result.buyers, result.matches[0].tests_passed) == (["buyer 3"], ("rows",))
    assert result.overlap == pytest.approx(300, abs=15)
    assert watermark.key_test(leak, KEYS).verdict == "inconclusive"


SPELLINGS = {
    "plain": str,
    "commas": "{:,}".format,
    "dollars": "${:,}.00".format,
    "spaces": lambda number: f"{number:_}".replace("_", "\u00a0"),
    "points": lambda number: f"{number:_}".replace("_", "."),
}


@pytest.mark.parametrize(("sold", "leaked"), [*(("plain", name) for name in list(SPELLINGS)[1:]), ("dollars", "plain")])
def test_marks_between_thousands_cost_no_evidence(watermark, table, sold, leaked):
    amounts = pd.Series(np.arange(len(table)) * 410 + 7)
    stock = table.assign(premium=amounts.map(SPELLINGS[sold]))
    edited = {column for layer in watermark.model.plan.layers for column in layer.y}
    leak = watermark.mark(stock, KEYS["buyer 3"])[[*sorted(edited | {"cover"}), "premium"]][::10]
    as_sold, respelled, without = (
        min((match.log10_p_single for match in watermark.key_test(each, KEYS, stock=stock).matches), default=0)
        for each in (leak, leak.assign(premium=amounts.map(SPELLINGS[leaked])), leak.drop(columns="premium"))
    )
    assert respelled == as_sold < without


def test_a_whole_copy_passes_both_tests_and_shows_every_edit(shop, table, copies):
    (score,) = shop.scan(copies[1]).matches
    shown = figures(shop.dataset.model, score.confirmation.observation, score.key.secret, 0.05)
    assert score.tests_passed == ("distribution", "rows")
    assert (shown.test.kind, shown.log10_p_single) == ("rows", score.log10_p_single)
    assert (shown.rows.overlap, shown.rows.edits_seen) == (6000, (copies[1] != table).any(axis=1).sum())
    drawn = chart(shop.dataset.model, score.confirmation.observation, score.key.secret, 0.05)
    assert drawn.score == pytest.approx(-np.log(10) * score.log10_p_single, abs=0.01)
    assert drawn.decoys[-1] < 10


def test_order_names_and_repeats_leave_the_score_alone(shop, copies):
    leak = copies[0].sample(400, random_state=1)
    expected = shop.scan(leak).matches[0].log10_p_single
    renamed = leak.rename(columns={"id": "ref", "name": "who", "premium": "sum"})
    for same in (leak[::-1], leak[leak.columns[::-1]], renamed, pd.concat([leak, leak[:50]] * 3)):
        verdict = shop.scan(same)
        assert (verdict.matches[0].log10_p_single, verdict.overlap.rows) == (expected, 400)


def test_noise_an_overwritten_column_and_other_rows_do_not_hide_the_buyer(shop, copies):
    random, leak = np.random.default_rng(0), copies[2].sample(600, random_state=2)
    assert shop.named(leakers.noisy(leak, 0.1, random)) == ["buyer 2"]
    assert shop.named(leakers.overwritten(leak, "id", random)) == ["buyer 2"]
    diluted = shop.scan(pd.concat([listed(20_000, 3), leak]).drop(columns=["id", "name"]))
    assert [score.key.id for score in diluted.matches] == ["buyer 2"]
    assert diluted.overlap.rows == pytest.approx(600, rel=0.15)


def test_buyers_who_compare_their_copies_are_all_named(shop, copies):
    everyone = [f"buyer {i}" for i in range(5)]
    assert shop.named(leakers.compared(*copies)) == everyone
    assert shop.named(leakers.mixed(copies, np.random.default_rng(0))) == everyone


def test_our_rows_without_a_name_are_a_lead_that_says_why(shop, watermark, table, copies):
    stranger = watermark.mark(table, bytes(32))
    for leak, why in ((table, "unmarked"), (copies[0][:30], "few_rows"), (stranger, "removed")):
        verdict = shop.scan(leak)
        assert (verdict.verdict, verdict.lead.why, verdict.overlap.rows) == ("inconclusive", why, len(leak))
        assert verdict.lead.receivers == tuple(KEYS)
    assert shop.scan(table[:500][[*TEXT, "snapshot"]]).overlap.rows == 500


def test_rows_of_the_same_population_are_no_lead(shop, watermark):
    for others in (listed(500, 4), listed(5000, 5).drop(columns=TEXT)):
        verdict = shop.scan(others)
        assert (verdict.verdict, verdict.overlap, verdict.lead) == ("no_mark", None, None)
        assert "rows of a copy would name its buyer" in verdict.reason
    assert "the row test needs about" in shop.scan(listed(60, 4)).reason


def test_a_small_table_is_not_clean_while_some_copy_has_no_stock(shop):
    keys = [Key("old", "old", "d", 0.05, bytes(32), (shop.stocks[0].sha256,), unstocked=True)]
    survey = shop.surveyor.survey_table(frames.as_table(listed(350, 4)))
    assert shop.judge.judge(survey, 1e-6).verdict == "no_mark"
    assert Judge([shop.dataset], keys, None, shop.load).judge(survey, 1e-6).verdict == "inconclusive"


def test_the_stated_reach_is_near_the_real_one(shop, watermark, copies):
    reach = watermark.outlook.trace_rows_with_stock
    assert reach < watermark.outlook.trace_rows / 2

    def hits(rows):
        return sum(bool(shop.named(copies[i % 5].sample(rows, random_state=i))) for i in range(10))

    assert hits(reach) >= 9
    assert hits(reach // 4) <= 5


def test_a_copy_of_drawn_picks_keeps_its_score(shop, watermark, table):
    old = watermark.mark(table, KEYS["buyer 1"], seed=0)
    (before,), (now,) = watermark.key_test(old, KEYS).matches, shop.scan(old).matches
    assert now.log10_p_single == before.log10_p_single
    assert "distribution" in now.tests_passed
    assert now.log10_p > before.log10_p


def test_a_key_is_tested_on_the_stocks_it_received_and_on_no_other(watermark, table):
    later = pd.concat([table[1000:], listed(1000, 6)]).assign(snapshot="2026-11")
    apart = listed(3000, 7)
    shop = Shop(watermark, table, later, apart, sold={"buyer 1": [0, 1], "buyer 2": [0, 2], "buyer 3": []})
    names = [stock.sha256 for stock in shop.stocks]
    assert shop.scan(pd.DataFrame({"a": ["b"] * 9, "c": ["d"] * 9})).verdict == "unrelated"
    assert shop.loaded == []

    verdict = shop.scan(watermark.mark(later, KEYS["buyer 1"]).sample(400, random_state=0))
    assert stocks_of(verdict.matches[0]) == (names[1],)
    assert verdict.tests == 100 * len(verdict.tested[0].key_test.tests) - 1

    both = pd.concat([watermark.mark(part, KEYS["buyer 2"])[:200] for part in (table, apart)])
    verdict = shop.scan(both)
    assert (set(stocks_of(verdict.matches[0])), verdict.overlap.rows) == ({names[0], names[2]}, 400)
    assert shop.named(watermark.mark(table, KEYS["buyer 3"])[:300]) == []


def test_a_bundles_contents_repeat_the_figures(shop, copies, tmp_path, monkeypatch):
    monkeypatch.setattr(sample, "FIRST_ROWS", 640)
    with zipfile.ZipFile(tmp_path / "leak.zip", "w") as archive:
        for name, part in (("a.csv", copies[4][:3000]), ("b.csv", copies[4][3000:3400])):
            archive.writestr(name, part.assign(region=part["region"].str.upper()).to_csv(index=False))
    sieves = Sieves([shop.dataset.without_secrets()], lambda _: shop.stocks)
    whole = sieves.read(lambda targets: Surveyor(targets, Limits()).survey(str(tmp_path / "leak.zip"))).tables[-1]
    (score,) = shop.judge.judge(whole, 1e-6).matches
    model = Model.from_json(shop.dataset.model.to_json())
    with Source(tmp_path / "leak.zip", Limits()) as source:
        parts = zip(source.tables(), score.reading.matchings, strict=True)
        again = replayed(parts, model, [shop.load(name) for name in stocks_of(score)])
    expected = figures(model, score.confirmation.observation, score.key.secret, 0.05)
    assert figures(model, again, score.key.secret, 0.05) == expected
    assert expected.rows.rows_examined > 640 + 40 + 40 + 400


def test_a_small_copy_is_traceable_by_its_rows(shop, watermark, table):
    small = table[:400]
    stock = Marker(shop.dataset).stock_of(frames.as_table(small))
    survey = shop.surveyor.survey_table(frames.as_table(watermark.mark(small, KEYS["buyer 0"])))
    assert self_test(shop.dataset, KEYS["buyer 0"], 0.05, survey, stock, 1)[1]
    other = Marker(shop.dataset).stock_of(frames.as_table(table[400:800]))
    assert not self_test(shop.dataset, KEYS["buyer 0"], 0.05, survey, other, 1)[1]


@pytest.mark.parametrize("rows", [1, 2, 5, 12, 30, 120, 500, 2000])
def test_a_small_stock_makes_no_lead_of_rows_that_were_never_sold(watermark, rows):
    for columns in (slice(None), slice("age_band", "claimed"), slice("age_band", "housing")):
        shop, others = Shop(watermark, listed(rows, 10 + rows)), listed(3000, 11).loc[:, columns]
        verdict = shop.scan(others)
        assert (verdict.overlap, verdict.lead) == (None, None), columns


def test_a_handful_of_rows_are_a_lead_only_if_they_are_ours(shop, table):
    labels = slice("age_band", "vehicle")
    others, ours = listed(600, 4).loc[:, labels], table[:60].drop(columns=TEXT)
    assert not any(shop.scan(others[start : start + 3]).lead for start in range(0, 600, 3))
    assert all(shop.scan(ours[start : start + 3]).lead for start in range(0, 60, 3))


def test_near_copies_of_a_row_count_once_in_the_overlap(shop, table):
    copies = pd.concat([table[:100]] * 10).assign(premium=[str(n) for n in range(1000)])
    assert shop.scan(copies).overlap.rows == 100

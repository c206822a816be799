"""Some of A's October copy went into November's table, unseen. No leak of November may name A."""

import numpy as np
import pandas as pd
import pytest

from auditor.engine.dataset import Dataset
from auditor.engine.judge import Judge
from auditor.engine.marking import Marker
from auditor.engine.verdict import Key
from auditor.tables import frames
from auditor.tables.limits import Limits
from auditor.tables.scan.survey import Surveyor
from tests.engine.conftest import listed
from tests.engine.test_draws import planned
from tests.support import EDITABLE, keyring

KEYS = dict(zip("AB", keyring(2, "inheritance").values(), strict=True))
LAYER = {"x": ["region", "cover"], "y": "channel", "p_w": 0.2}
PLANS = {
    "by content": LAYER,
    "by id": {**LAYER, "id": "id"},
    "numbers": {**LAYER, "id": "id", "tolerance": {"premium": "1%"}},
    "variants": {**LAYER, "id": "id", "colluders": 2, "edit": EDITABLE},
}


class Market:
    def __init__(self, options, taken, restated):
        self.october = listed(4000, 2)
        self.watermark = watermark = planned(self.october, **options)
        self.dataset = Dataset("d", watermark.reference, watermark.model, "d")
        self.first = watermark.mark(self.october, KEYS["A"])
        self.taken = self.october.sample(taken, random_state=0).index
        self.november = self.october.copy()
        self.november.loc[self.taken] = self.first.loc[self.taken]
        if restated:
            self.november["premium"] = (self.november["premium"].astype(float) * 1.07).map("{:.2f}".format)
        for seed, column in enumerate(("channel", "payment", "vehicle")):
            updated = self.november.sample(frac=0.01, random_state=seed + 1).index
            self.november.loc[updated, column] = np.roll(self.november.loc[updated, column], 1)
        self.second = watermark.mark(self.november, KEYS["B"])
        made = [Marker(self.dataset).stock_of(frames.as_table(table)) for table in (self.october, self.november)]
        self.stocks = {stock.sha256: stock for stock in made}

    def judge(self, a_has_both=False):
        october, november = self.stocks
        held = {"A": (october, november) if a_has_both else (october,), "B": (november,)}
        keys = [Key(name, name, "d", 0.2, secret, held[name], unstocked=False) for name, secret in KEYS.items()]
        return Judge([self.dataset], keys, None, self.stocks.__getitem__)

    def survey(self, leak):
        return Surveyor([self.dataset], Limits()).survey_table(frames.as_table(leak))

    def named(self, leak, **options):
        return sorted(score.key.id for score in self.judge(**options).judge(self.survey(leak), 1e-6).matches)


@pytest.mark.parametrize("restated", [True, False])
@pytest.mark.parametrize("plan", PLANS)
def test_a_leak_of_inherited_rows_names_only_the_buyer_who_leaked_them(plan, restated):
    market = Market(PLANS[plan], 1200, restated)
    leak, unmarked = market.second.loc[market.taken], market.november.loc[market.taken]
    assert "A" in [score.key.id for score in market.judge().names(market.survey(unmarked), 1e-6)]
    for a_has_both in (False, True):
        assert market.named(leak, a_has_both=a_has_both) == ["B"]
        assert market.named(leak.drop(columns=["id", "name"]), a_has_both=a_has_both) == ["B"]
        assert market.named(unmarked, a_has_both=a_has_both) == []


@pytest.mark.parametrize("plan", PLANS)
def test_the_first_buyers_own_leaks_still_name_them(plan):
    market = Market(PLANS[plan], 150, restated=True)
    again = market.watermark.mark(market.november, KEYS["A"])
    assert market.named(market.first.sample(300, random_state=1)) == ["A"]
    assert market.named(again.sample(300, random_state=1), a_has_both=True) == ["A"]
    assert market.named(pd.concat([market.first[:400], market.second[400:800]])) == ["A", "B"]


def test_rows_that_a_buyer_never_got_are_left_out_of_their_counts():
    market = Market(LAYER, 0, restated=False)
    foreign = market.watermark.mark(listed(4000, 3), KEYS["A"])  # A's spikes, in rows that no stock of A's holds
    stock = Marker(market.dataset).stock_of(frames.as_table(foreign))
    market.stocks = {next(iter(market.stocks)): next(iter(market.stocks.values())), stock.sha256: stock}
    leak = market.watermark.mark(foreign, KEYS["B"])
    assert sorted(score.key.id for score in market.judge().names(market.survey(leak), 1e-6)) == ["A", "B"]
    assert market.named(leak) == ["B"]


def test_numbers_that_drift_between_editions_cost_an_earlier_buyer_nothing():
    market = Market({"id": "id", "p_w": 0, "tolerance": {"premium": "1%"}}, 0, restated=False)
    drift = np.random.default_rng(0).normal(1, 0.004, len(market.october))
    november = market.october.assign(premium=(market.october["premium"].astype(float) * drift).map("{:.2f}".format))
    first = next(iter(market.stocks.values()))
    second = Marker(market.dataset).stock_of(frames.as_table(november))
    stocks = {stock.sha256: stock for stock in (first, second)}
    keys = [Key(n, n, "d", 0, KEYS[n], (name,), unstocked=False) for n, name in zip("AB", stocks, strict=True)]
    verdict = Judge([market.dataset], keys, None, stocks.__getitem__).judge(market.survey(market.first[:60]), 1e-6)
    (match,) = verdict.matches
    assert (match.key.id, match.confirmation.observation.searched.rows_inherited) == ("A", 0)

"""The row test's mathematics."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import auditor
from auditor.engine.marking import Marker
from auditor.study.customers import customers
from auditor.tables import frames
from auditor.tables.limits import Limits
from auditor.tables.scan.survey import Surveyor
from auditor.tables.scan.target import Target
from auditor.watermark.key_set import KeySet
from auditor.watermark.keyed import throwaway_secrets
from auditor.watermark.linking import link
from auditor.watermark.marks.rows.outcomes import Outcomes
from auditor.watermark.marks.rows.picks import bar_of
from auditor.watermark.marks.rows.proof import Evidence
from auditor.watermark.model import Model
from auditor.watermark.observation import Observation
from auditor.watermark.plan import Layer, Plan
from auditor.watermark.summary import Summary
from benchmarks import leakers
from tests import oracle, oracle_rows

FEW = ["region", "occupation", "education_code", "channel", "age_band", "vehicle", "housing"]
SECRETS = throwaway_secrets("rows", 300)


def with_rules(rows, seed):
    table = customers(rows, seed).assign(amount=np.random.default_rng(seed).integers(5000, size=rows) / 4).astype(str)
    table["education_code"] = table["education"].str[::-1]
    table.loc[(table["occupation"] == "retired") & (table["age_band"] < "45"), "occupation"] = "care"
    return table


def linked(watermark, table, leak, held=None):
    target = Target("", watermark.reference, watermark.model)
    (reading,) = Surveyor([target], Limits()).survey_table(frames.as_table(leak)).readings
    return link(watermark.model, Marker(target).stock_of(frames.as_table(table)).extract(None, held), reading.sample)


def by_the_oracle(watermark, linkage, secrets):
    """From the JSON that a bundle holds."""
    counts = json.loads(json.dumps(watermark.model.to_json()))
    observed = json.loads(Observation(Summary.of(watermark.model, {}), None, linkage).to_bytes())["linkage"]
    return [oracle_rows.log_e(counts, observed, secret, watermark.model.plan.p_w) for secret in secrets]


@pytest.fixture(scope="module")
def watermark():
    reference = auditor.plan(with_rules(3000, 1), x="region", y="cover").reference
    layers = Layer(("region",), ("education", "occupation"), rarest=6), Layer(("cover",), ("channel",), "marginal")
    return auditor.Watermark(reference, Model.build(reference, Plan(layers, 0.2)))


def test_identities_and_picks_are_as_documented(watermark):
    table = pd.concat([with_rules(150, 2)] * 2, ignore_index=True)
    copy, identities = watermark.mark(table, SECRETS[0]), oracle_rows.identities(table.to_dict("records"))
    assert oracle_rows.read_stock(linked(watermark, table, copy).stock.to_bytes())[1] == tuple(identities)
    picks = np.array([oracle_rows.pick_number(SECRETS[0], identity) // bar_of(0.1) for identity in identities])
    for layer, column in enumerate(("occupation", "channel")):
        assert set(picks[copy[column] != table[column]]) == {layer}


@pytest.mark.parametrize(
    ("columns", "held"), [(None, None), (FEW, None), (None, [*FEW[1:], "cover", "household", "amount"])]
)
def test_the_fast_path_agrees_with_the_oracle(watermark, columns, held):
    table = with_rules(250, 2)
    leak = leakers.noisy(watermark.mark(table, SECRETS[0]), 0.03, np.random.default_rng(0))[:100]
    leak = pd.concat([leak, leak[:20], with_rules(120, 3)])[columns or leak.columns]
    linkage = linked(watermark, table, leak, held).linkage
    linkage = linkage.inheriting({"channel": np.arange(len(linkage.starts)) % 17 == 0})
    assert columns is None or not linkage.claimed.all()
    key_set = KeySet(watermark.model, SECRETS[:2], 0.2)
    ours = Evidence(key_set, Outcomes(watermark.model, linkage, key_set.p)).log_e(np.arange(2))
    expected = by_the_oracle(watermark, linkage, SECRETS[:2])
    assert ours.tolist() == pytest.approx(expected, abs=1e-8)
    assert ours[0] > 3 > ours[1]


def test_the_vectors_are_what_the_product_and_the_oracle_give():
    page, key = (Path(__file__).parents[2] / "docs/method.md").read_text(), bytes(range(32))
    lines = [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in page.splitlines() if line.startswith("|")]
    stated = {line[0]: line[1] for line in lines if len(line) == 2}
    counts = {line[0]: map(int, line[1].split(", ")) for line in lines if len(line) == 7 and line[4].isdigit()}
    pairs = [
        (x, y)
        for x, some in counts.items()
        for y, n in zip(("basic", "plus", "top"), some, strict=True)
        for _ in range(n)
    ]
    table = pd.DataFrame(pairs, columns=["region", "cover"]).assign(ref=[f"R{i}" for i in range(len(pairs))])
    watermark = auditor.plan(table, x="region", y="cover", p_w=0.2)
    leak = watermark.mark(table, key)[::4]
    stock = linked(watermark, table, leak).stock
    for text in ("1.10", " Süd", "N/A"):
        assert stated[f"Value of `{text}".strip(" `")] == f"{oracle_rows.value(text):016x}"
    assert stated["Identity of the first row"] == f"{stock.identities[0]:016x}"
    assert stated["u of the first row"] == str(oracle_rows.pick_number(key, int(stock.identities[0])))
    assert stated["Subkey `rows"] == oracle.subkey(key, "rows").hex()
    assert stated["SHA-256 of the stock"] == stock.sha256
    log10_p = float(stated["The row test's log10 p"])
    assert watermark.key_test(leak, key, stock=table).keys[0].log10_p_single == log10_p
    assert by_the_oracle(watermark, linked(watermark, table, leak).linkage, [key])[0] == pytest.approx(
        -log10_p * math.log(10), abs=1e-5
    )


class EveryKey(KeySet):
    """One key for each way that the picks and the targets can fall, which are all equally likely."""

    def __init__(self, model, identities):
        (grid,), self.model, self.p, self._identities = model.grids, model, 0.5, identities
        choices = [range(start, end) for start, end in itertools.pairwise([*grid.starts, len(grid.q)])]
        ways = np.array(list(itertools.product(*choices, *[(0, 1)] * len(identities))))
        self.size, self.targets, self._picks = len(ways), [ways[:, : len(choices)]], ways[:, len(choices) :]

    def numbers(self, purpose, keys, blocks):
        places = [self._identities.index(identity) for identity in np.frombuffer(blocks, ">u8")[::2].tolist()]
        return self._picks[keys][:, places].astype(np.uint64) << np.uint64(63)


@pytest.mark.parametrize("held", [None, "yzw"])
@pytest.mark.parametrize("seed", range(8))
def test_the_mean_of_e_over_all_keys_is_exactly_one(seed, held):
    def table(rows, seed):
        random = np.random.default_rng(seed)
        sizes = {"x": 2, "y": 3, "z": 2, "w": 3}
        return pd.DataFrame({c: [f"{c}-label {n}" for n in random.integers(k, size=rows)] for c, k in sizes.items()})

    watermark, stock = auditor.plan(table(300, 99), x="x", y="y", p_w=0.5), table(8, seed)
    links = linked(watermark, stock, pd.concat([stock[:3], table(12, seed + 50)]), held)
    linkage = links.linkage.inheriting({"y": np.arange(len(links.tested)) < seed % 3})
    key_set = EveryKey(watermark.model, links.stock.identities.tolist())
    e = np.exp(Evidence(key_set, Outcomes(watermark.model, linkage, 0.5)).log_e(np.arange(key_set.size)))
    assert len(set(linkage.sources.identities)) < len(linkage.row)
    assert e.std() > 0.1
    assert e.mean() == pytest.approx(1, abs=1e-9)


def test_thinning_many_keys_keeps_the_guilty_and_drops_most_others(watermark):
    table, key_set = with_rules(3000, 2), KeySet(watermark.model, SECRETS, 0.2)
    copies = [watermark.mark(table, secret) for secret in SECRETS[:4]]
    for leak in (leakers.mixed(copies, np.random.default_rng(0)), leakers.compared(*copies)):
        evidence = Evidence(key_set, Outcomes(watermark.model, linked(watermark, table, leak).linkage, key_set.p))
        kept = evidence.promising(np.arange(key_set.size)).tolist()
        assert kept[:4] == [0, 1, 2, 3]
        assert len(kept) < 30

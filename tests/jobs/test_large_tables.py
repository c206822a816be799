"""Our rows must be found wherever they lie among others. The fixed part of a sample is made small where it can be."""

import zipfile
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import auditor
from auditor.engine.dataset import Dataset
from auditor.engine.marking import Marker
from auditor.engine.sieves import Search, Sieves
from auditor.study.customers import customers
from auditor.tables import frames
from auditor.tables.limits import Limits
from auditor.tables.match import replay
from auditor.tables.scan.counting import count_rows
from auditor.tables.scan.survey import Surveyor
from tests.support import ALDER, EDITABLE, hurried, keyring, named, seeded

KEYS = keyring(5)


def firms(rows, seed):
    random = np.random.default_rng(seed)
    names = np.char.add("firm ", random.integers(10**12, size=rows).astype(str))
    revenue = 1000 * random.lognormal(8, 1, rows).astype(int)
    return customers(rows, seed).assign(name=names, revenue=revenue).astype(str)


class Sale:
    def __init__(self, table, **options):
        with hurried():
            planned = auditor.plan(table, p_w=0.2, draws=100, edit=[c for c in EDITABLE if c in table], **options)
        self.table, self.watermark = table, auditor.Watermark(planned.reference, seeded(planned.model))
        self.copy = self.watermark.mark(table, KEYS["buyer 2"])
        self.dataset = Dataset("", planned.reference, self.watermark.model, "")
        self.stock = Marker(self.dataset).stock_of(frames.as_table(table))

    def test(self, suspect):
        return self.watermark.key_test(suspect, KEYS, stock=self.table)

    def sieves(self):
        return Sieves([self.dataset.without_secrets()], lambda _: [self.stock])

    def ours_in(self, sample):
        return int(np.isin(sample.values["name"], self.stock.columns["name"]).sum())


@pytest.fixture(scope="module")
def sale():
    return Sale(firms(4000, 1), tolerance={"revenue": "1%"})


@pytest.fixture(scope="module")
def others():
    return firms(30_000, 9)


@pytest.fixture
def small_sample():
    with mock.patch("auditor.tables.scan.sample.FIRST_ROWS", 8000):
        yield


def scattered(others, ours):
    """None of ours is among the first rows."""
    return pd.concat([others[:9000], pd.concat([others[9000:], ours]).sample(frac=1, random_state=0)])


def noisy(table):
    random = np.random.default_rng(0)
    return table.apply(lambda cells: cells.mask(random.random(len(cells)) < 0.05, random.permutation(cells)))


def test_a_copy_after_230_000_other_rows_names_its_buyer(shop):
    others = customers(230_000, 9)
    shop.save("clean.csv", others)
    shop.save("leak.csv", pd.concat([others, shop.read("alder.csv")[:2000]]))
    shop.save("few.csv", pd.concat([others[:1000], shop.read("alder.csv")[:300], others[1000:]]))
    leak, few, clean = shop.json("scan", "leak.csv", "few.csv", "clean.csv", code=3)["tables"]
    assert (named(leak), clean["verdict"]) == ([ALDER], "no_mark")
    assert few["verdict"] != "no_mark"


CHANGES = {
    "as sold": lambda table: table,
    "without names": lambda table: table.drop(columns="name"),
    "with few columns": lambda table: table.drop(columns=["age_band", "household", "education", "payment"]),
    "restated": lambda table: table.assign(name=table["name"].str[:8], revenue="1"),
    "renamed": lambda table: table.rename(columns={"name": "a", "revenue": "b"}),
    "noisy": noisy,
    "after 70 other columns": lambda table: pd.DataFrame({f"x{i}": "x" for i in range(70)}, table.index).join(table),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("place", ["at the end", "scattered"])
def test_300_of_our_rows_are_never_called_clean(sale, others, small_sample, change, place):
    ours = sale.copy[:300]
    suspect = pd.concat([others, ours]) if place == "at the end" else scattered(others, ours)
    verdict = sale.test(CHANGES[change](suspect.reset_index(drop=True)))
    assert verdict.verdict != "no_mark"
    if change not in ("renamed", "restated"):
        assert [match.buyer for match in verdict.matches] == ["buyer 2"]


@pytest.mark.parametrize("order", [None, ["age_band", "occupation", "region"]])
def test_like_rows_that_are_not_ours_stay_clean(sale, others, small_sample, order):
    assert sale.test(others.sort_values(order) if order else others).verdict == "no_mark"


def test_a_large_table_whose_rows_cannot_be_told_apart_is_not_clean(others, small_sample):
    columns = ["age_band", "region", "cover", "channel"]
    sale = Sale(customers(4000, 1)[columns])
    assert sale.test(others[columns][:8000]).verdict == "no_mark"
    verdict = sale.test(pd.concat([others[columns], sale.copy[:300]]))
    assert (verdict.verdict, "too large to link whole" in verdict.reason) == ("inconclusive", True)


def test_rows_at_the_ends_of_many_parts_reach_the_whole(sale, others, tmp_path):
    with zipfile.ZipFile(tmp_path / "parts.zip", "w") as archive:
        for i in range(10):
            archive.writestr(f"{i}.csv", pd.concat([others[i::10], sale.copy[i:300:10]]).to_csv(index=False))
    with (
        mock.patch("auditor.watermark.linking.sample.MOST_JOINED_ROWS", 10_000),
        mock.patch("auditor.tables.scan.survey._MOST_GATHERED_ROWS", 10_000),
        mock.patch("auditor.tables.scan.survey._MANY_PARTS", 20),
    ):
        survey = sale.sieves().read(lambda targets: Surveyor(targets, Limits()).survey(str(tmp_path / "parts.zip")))
    *parts, whole = (table.readings[0].sample for table in survey.tables)
    assert (sale.ours_in(whole), whole.rows < 11_000) == (300, True)
    assert (sale.ours_in(parts[-1]), parts[-1].rows < 1000) == (30, True)


def test_a_small_table_loads_no_stock(sale, others):
    sieves = Sieves([sale.dataset.without_secrets()], lambda _: pytest.fail("a stock was loaded"))
    survey = sieves.read(lambda targets: Surveyor(targets, Limits()).survey_table(frames.as_table(others)))
    assert survey.readings[0].sample.rows == len(others)


def test_a_bundles_search_gathers_the_rows_that_the_scan_did(sale, others, small_sample):
    suspect, model = scattered(others, sale.copy[:300]), sale.dataset.model
    survey = sale.sieves().read(lambda targets: Surveyor(targets, Limits()).survey_table(frames.as_table(suspect)))
    (reading,), table = survey.readings, frames.as_table(suspect)
    record = reading.matchings[0]
    gatherer = Search(model, [sale.stock]).gatherer(table, record)
    count_rows(table, [(model, replay(record, sale.stock.labels))], [lambda *_: None], gatherer=gatherer)
    again = gatherer.sample(record, sale.stock.labels)
    assert sale.ours_in(again) == 300
    assert np.array_equal(again.values["name"], reading.sample.values["name"])

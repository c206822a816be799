import unicodedata

import numpy as np
import pandas as pd
import pytest

from auditor.study.customers import customers
from auditor.tables.match.fit import differ
from tests.tables.savers import text, xlsx

LABELS = {
    "shop": [str(code) for code in range(1, 41)],
    "city": ["Zürich", "São Paulo", "New York", "Malmö"],
    "region": ["EU", "NA", "None", "null", "", "APAC"],
    "branch": ["007", "07", "7", "012", "345"],
    "grade": ["1", "2", "3", ""],
    "member": ["yes", "no"],
    "size": ["1-4", "5-9", "10-12", "more"],
}


def awkward(rows, seed):
    random = np.random.default_rng(seed)
    return pd.DataFrame({name: random.choice(labels, rows) for name, labels in LABELS.items()})


@pytest.fixture(scope="module")
def bench(make_bench):
    y = ["region", "branch", "grade", "size"]
    return make_bench(
        awkward(20_000, 1), awkward(6000, 2), x=["shop", "city", "member"], y=y, scheme="marginal", p_w=0.2
    )


LOSSLESS = {
    "reordered, with a column added": lambda t: text(t.assign(note=range(len(t))).iloc[::-1, ::-1]),
    "renamed": lambda t: text(t.set_axis([f"field {letter}" for letter in "abcdefg"], axis=1)),
    "upper case": lambda t: text(t.map(str.upper).rename(columns=str.upper)),
    "padded": lambda t: text(t.map(lambda cell: f" {cell.replace(' ', '  ')} " if cell else cell)),
    "decomposed": lambda t: text(t.map(lambda cell: unicodedata.normalize("NFD", cell))),
    "windows encoding": lambda t: text(t, "cp1252"),
    "1 as 1.0": lambda t: text(t.assign(grade=pd.to_numeric(t["grade"]))),
    "doubles in parquet": lambda t: t.assign(grade=pd.to_numeric(t["grade"])).to_parquet(),
    "booleans in parquet": lambda t: t.assign(member=t["member"] == "yes").to_parquet(),
    "012 as 12": lambda t: text(t.replace({"branch": {"012": "12"}})),
    "ranges as dates": lambda t: text(t.replace({"size": {"1-4": "4-Jan", "5-9": "9-May", "10-12": "12-Oct"}})),
    "ranges as date cells": lambda t: xlsx(
        t.assign(
            size=t["size"]
            .map({"1-4": pd.Timestamp(2025, 1, 4), "5-9": pd.Timestamp(2025, 5, 9)})
            .astype(object)
            .fillna(t["size"])
        )
    ),
}


@pytest.mark.parametrize("change", LOSSLESS)
def test_changes_that_lose_nothing_keep_the_score(bench, change):
    assert bench.scores(LOSSLESS[change](bench.copy)) == [("buyer 5", bench.score)]


def test_mappings_are_recorded(bench):
    labels = bench.column(LOSSLESS["booleans in parquet"](bench.copy), "member")["labels"]
    assert {label["source"]: label["reference"] for label in labels} == {"true": "yes", "false": "no"}


def test_blanked_labels_are_ambiguous_and_the_rest_is_scanned(bench):
    data = text(bench.copy.replace({"region": dict.fromkeys(["NA", "None", "null"], "")}))
    assert bench.named(data) == ["buyer 5"]
    assert bench.column(data, "region")["ambiguous"] == [""]


def test_lost_zeros_make_seven_ambiguous(bench):
    data = text(bench.copy.assign(branch=bench.copy["branch"].astype(int)))
    column = bench.column(data, "branch")
    assert [(label["source"], label["reference"]) for label in column["labels"]] == [("12", "012")]
    assert column["ambiguous"] == ["7"]
    assert bench.named(data) == ["buyer 5"]


def test_unknown_labels_count_for_nobody(bench):
    leak = bench.copy.copy()
    leak.loc[::10, "shop"] = [str(41 + i % 5) for i in range(600)]
    assert bench.scores(text(leak)) == bench.scores(text(leak.drop(index=leak.index[::10])))
    assert bench.column(text(leak), "shop")["unknown_cells"] == 600


def coded(table):
    return table.apply(lambda column: pd.factorize(column)[0]).set_axis(
        [f"v{i}" for i in range(table.shape[1])], axis=1
    )


def test_codes_that_counts_cannot_tell_apart_are_never_clean(bench):
    for leak in (coded(bench.copy), coded(bench.copy).set_axis(bench.copy.columns, axis=1)):
        assert bench.verdicts(text(leak))[0].verdict in ("attributed", "inconclusive")


def test_codes_are_recovered_from_counts_without_a_key(make_bench):
    bench = make_bench(customers(20_000, 1), customers(20_000, 2), x=["region", "cover"], y=["vehicle", "channel"])
    assert bench.named(text(coded(bench.copy))) == ["buyer 5"]
    assert bench.verdicts(text(coded(bench.table)))[0].verdict == "inconclusive"


def test_without_its_marked_columns_a_table_is_inconclusive(bench):
    (verdict,) = bench.verdicts(text(bench.copy.drop(columns="region")))
    assert verdict.verdict == "inconclusive"
    assert "region" in verdict.reason


@pytest.mark.parametrize("change", [str, str.lower], ids=["as sold", "lower case"])
def test_a_slip_in_the_reference_does_not_cost_the_label_it_resembles(make_bench, change):
    reference = customers(6000, 1)
    commonest = reference["region"].mode()[0]
    reference.loc[:1, "region"] = [commonest.upper(), f" {commonest} "]
    bench = make_bench(reference, customers(20_000, 2), x=["region", "cover"], y=["vehicle", "channel"])
    data = text(bench.copy.map(change))
    assert bench.column(data, "region")["ambiguous"] == []
    assert bench.scores(data) == [("buyer 5", bench.score)]


def test_strays_do_not_upset_a_recoded_column(make_bench):
    bench = make_bench(customers(20_000, 1), customers(20_000, 2), x=["region", "cover"], y=["vehicle", "channel"])
    leak = bench.copy.assign(cover="Typé " + pd.Series(pd.factorize(bench.copy["cover"])[0]).astype(str))
    leak.loc[0, "cover"] = unicodedata.normalize("NFD", leak.loc[0, "cover"])
    assert bench.scores(text(leak)) == [("buyer 5", bench.score)]
    leak.loc[1:2, "cover"] = "typo"
    assert bench.column(text(leak), "cover")["unknown_cells"] == 2


def test_a_long_tail_of_labels_is_no_misfit(make_bench):
    def with_incomes(seed):
        return customers(4000, seed).assign(income=np.random.default_rng(seed).zipf(1.25, 4000).astype(str))

    bench = make_bench(with_incomes(1), with_incomes(2), x=["region", "cover"], y=["vehicle", "channel"], p_w=0.2)
    assert bench.column(text(bench.table), "income")["unknown_cells"] > 500
    assert bench.verdicts(text(bench.table))[0].verdict == "no_mark"


def test_a_sample_of_the_reference_itself_is_no_misfit():
    random = np.random.default_rng(0)
    cells = random.integers(3000, size=6000)
    ours, skewed = np.bincount(cells), cells[random.random(len(cells)) < np.where(cells < 1500, 0.9, 0.3)]
    assert not differ(ours, np.bincount(cells[:3600], minlength=len(ours)))
    assert differ(ours, np.bincount(skewed, minlength=len(ours)))

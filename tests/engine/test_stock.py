"""Stocks, identities and keyed picks."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import auditor
from auditor.engine.dataset import Dataset
from auditor.engine.marking import Marker
from auditor.errors import AuditorError
from auditor.jobs.own_keys import mark_frame
from auditor.tables import frames
from auditor.tables.cells import text_array
from auditor.tables.read.source import own_file
from auditor.tables.values import label_values
from auditor.watermark.errors import WatermarkError
from auditor.watermark.keyed import throwaway_secrets
from auditor.watermark.marks.layers import growth
from auditor.watermark.stock import Stock, identities_of, widened
from tests import oracle_rows
from tests.engine.conftest import listed

KEY = bytes(range(32))


@pytest.fixture(scope="module")
def target(watermark):
    return Dataset("", watermark.reference, watermark.model, "")


def stock_of(target, frame):
    return Marker(target).stock_of(frames.as_table(frame))


NUMBERLIKE = st.from_regex(r" ?[+-]?[0-9]{0,18}\.?[0-9]{0,18}(E-?[0-9]{1,3})?", fullmatch=True)


@given(st.lists(st.text(st.characters(codec="utf-8"), max_size=40) | NUMBERLIKE | st.sampled_from(["NA", "x" * 300])))
def test_cell_values_are_as_documented(texts):
    assert label_values(text_array(texts)).tolist() == list(map(oracle_rows.value, texts))


def test_a_cell_has_one_value_however_a_format_spells_it():
    alike = [("7", "7.0", " 007", "7e0"), ("0.3", repr(0.1 + 0.2)), ("", "NULL"), ("2026-01-02", "2026-01-02T00:00:00")]
    values = [set(label_values(text_array(texts)).tolist()) for texts in (*alike, ["1" * 18], ["1" * 17 + "2"])]
    assert [len(each) for each in values] == [1] * 6
    assert len(set.union(*values)) == 6


@given(st.lists(st.sampled_from([0, 2**40, 2**64 - 1]), min_size=1, max_size=30))
def test_duplicates_are_numbered_in_order(contents):
    expected = [(content + contents[:i].count(content)) % 2**64 for i, content in enumerate(contents)]
    assert identities_of(np.array(contents, dtype=np.uint64)).tolist() == expected


def test_identities_are_the_same_in_every_format(target, table, tmp_path):
    typed, expected = table[:300].astype({"premium": float}), stock_of(target, table[:300]).to_bytes()
    typed.to_parquet(tmp_path / "a.parquet")
    typed.to_excel(tmp_path / "a.xlsx", index=False, engine="xlsxwriter")
    typed[typed.columns[::-1]].rename(columns=str.upper).to_csv(tmp_path / "a.csv", index=False, sep=";")
    for path in tmp_path.iterdir():
        with own_file(path) as source, source.table() as saved:
            assert Marker(target).stock_of(saved).to_bytes() == expected, path.name


def test_an_unchanged_row_is_unchanged_in_the_next_edition(watermark, table):
    later = pd.concat([table[500:], listed(500, 8).set_axis(range(9000, 9500))]).assign(snapshot="2026-11", added="x")
    first, second = watermark.mark(table, KEY), watermark.mark(later.sample(frac=1, random_state=0), KEY)
    columns = table.columns.drop("snapshot")
    assert second.loc[table.index[500:], columns].equals(first.loc[500:, columns])
    assert 150 < (first != table).any(axis=1).sum() < 350


def test_an_id_keeps_its_identity_when_the_row_changes_or_loses_columns(target, table):
    by_id = replace(target, model=replace(target.model, plan=replace(target.model.plan, id="id")))
    changed = table.assign(premium="1").drop(columns="name")
    assert stock_of(by_id, changed).identities.tolist() == stock_of(by_id, table).identities.tolist()
    assert not set(stock_of(target, changed).identities) & set(stock_of(target, table).identities)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: t.drop(columns="id"), "lacks the id column 'id'|no column 'ID'"),
        (lambda t: t.assign(id=t["id"].mask(t.index == 6, " ")), r"blank in 1 row\(s\), first in row 7"),
        (lambda t: t.assign(id=["7", "a", "A", "07", "7.0", *t["id"][5:]]), r"in 1 row\(s\): row 5 has that of row 1"),
    ],
)
def test_a_missing_blank_or_repeated_id_is_refused_when_planning_and_when_selling(table, change, cause):
    options = {"id": "ID", "x": "region", "y": "cover"}
    watermark = auditor.plan(table[:500], **options)
    assert watermark.plan["id"] == "id"
    with pytest.raises(AuditorError, match=cause):
        watermark.mark(change(table[:500]), KEY)
    with pytest.raises((AuditorError, WatermarkError), match=cause):
        auditor.plan(change(table[:500]), **options)


def test_duplicate_rows_are_picked_apart(watermark, table):
    copy = watermark.mark(pd.concat([table[:20]] * 200), KEY)
    assert copy.value_counts().between(1, 30).sum() >= 10
    assert copy.value_counts().head(20).min() > 100  # a row that an edit fits well is picked more often


def test_a_column_that_stops_being_whole_numbers_keeps_its_values(target, table, monkeypatch):
    monkeypatch.setattr(frames, "ROWS_PER_CHUNK", 10)
    amounts = [*map(str, range(300)), "2.5", *map(str, range(99))]
    stock = stock_of(target, table[:400].assign(premium=amounts))
    assert widened(stock.columns["premium"]).view(float).tolist() == list(map(float, amounts))
    assert stock_of(target, table[:300].assign(premium=amounts[:300])).columns["premium"].itemsize == 4


def test_a_stock_holds_no_text_but_labels_and_survives_its_bytes(target, table):
    stock = stock_of(target, table)
    data = stock.to_bytes()
    assert b"Name" not in data
    assert b"C2-0" not in data
    assert (Stock.from_bytes(data).sha256, len(data)) == (stock.sha256, stock.size)
    assert stock.size < 66 * len(table)


@pytest.fixture(scope="module")
def small(target, table):
    return stock_of(target, table[:50]).to_bytes()


@given(st.data())
def test_damaged_bytes_are_refused_or_are_another_stock(small, data):
    at = data.draw(st.integers(0, len(small) - 1))
    with pytest.raises(WatermarkError, match="damaged"):
        Stock.from_bytes(small[:at])
    changed = io.BytesIO(small)
    changed.getbuffer()[at] ^= data.draw(st.integers(1, 255))
    try:
        stock = Stock.from_bytes(changed.getvalue())
    except WatermarkError:
        return
    assert all(stock.counts(column).sum() <= 50 for column in stock.labels)


def test_no_label_grows_past_the_limit_on_the_copy_itself(target, table, monkeypatch):
    """The table has few rows of a label that the mark often gives, as a skewed sample or an unlucky key would."""
    column = target.model.plan.layers[0].y[0]
    gains = mark_frame(target, table, KEY, 0.05)[0][column].value_counts() - table[column].value_counts()
    big = listed(30_000, 9)
    skewed = big[(big[column] != gains.idxmax()) | (big.groupby(column).cumcount() < 100)]

    def growths():
        copies = (mark_frame(target, skewed, key, 0.05)[0] for key in [KEY, *throwaway_secrets("growth", 1)])
        return [(copy[column] == gains.idxmax()).sum() / 100 - 1 for copy in copies]

    assert max(growths()) == 0.5
    monkeypatch.setattr(growth, "MOST_GROWTH", 1000)
    assert max(growths()) > 0.5

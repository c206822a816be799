"""A column that the leaker changed and kept must be no worse than one that they deleted."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from auditor.watermark.linking.scales import rescaled, rounded
from tests.engine.conftest import listed
from tests.engine.test_draws import LAYER, planned
from tests.engine.test_rows import KEYS, Shop
from tests.support import EDITABLE

LEAKER = "buyer 3"
FEW_LABELS = ["region", "cover", "channel"]


def firms(rows, seed):
    random, table = np.random.default_rng(seed), listed(rows, seed).drop(columns=["id", "premium"])
    days = pd.Timestamp("2001-01-01") + pd.to_timedelta(random.integers(9000, size=rows), "D")
    return table.assign(
        domain=[f"{n:x}.example" for n in random.integers(2**40, size=rows)],
        staff=random.integers(5, 900, rows),
        revenue=1000 * random.integers(500, 90_000, rows),
        assets=random.integers(10**6, 10**9, rows),
        joined=days.strftime("%Y-%m-%d"),
    ).astype(str)


def disguised(rows):
    return rows.assign(
        name=rows["name"].str[:7],
        domain="www." + rows["domain"],
        staff=rows["staff"].astype(int) * 11 // 10 + 1,
        revenue=rows["revenue"].astype(int) * 0.83,
        assets=rows["assets"].astype(int) + 17,
        joined=rows["joined"].str[:4],
    )


@pytest.fixture(scope="module")
def table():
    return firms(4000, 2)


@pytest.fixture(scope="module")
def labelled(table):
    watermark = planned(table, **LAYER)
    return Shop(watermark, table), watermark.mark(table, KEYS[LEAKER]), watermark


@pytest.fixture(scope="module")
def moved(table):
    watermark = planned(table, edit=EDITABLE, tolerance={"revenue": "1%"})
    return Shop(watermark, table), watermark.mark(table, KEYS[LEAKER])


def test_changed_columns_cost_no_more_than_deleting_them(labelled):
    shop, copy, _ = labelled
    kept = disguised(copy[:500])
    deleted = kept.drop(columns=["name", "domain", "staff", "revenue", "assets", "joined"])
    (with_them,), (without,) = shop.scan(kept).matches, shop.scan(deleted).matches
    assert with_them.key.id == without.key.id == LEAKER
    assert with_them.log10_p <= without.log10_p + 0.01
    assert shop.scan(kept).overlap.rows >= shop.scan(deleted).overlap.rows


def test_changed_columns_do_not_hide_which_of_many_tables_it_was(labelled, table):
    _, copy, watermark = labelled
    shop = Shop(watermark, *(firms(3000, seed) for seed in range(3, 8)), table, sold={LEAKER: [5], "buyer 0": range(5)})
    assert shop.named(disguised(copy[:500])) == [LEAKER]


@pytest.mark.parametrize("name", ["revenue", "Revenue ($m)"])
@pytest.mark.parametrize("unit", [10**6, 1000, 0.01])
def test_moved_numbers_in_other_units_name_their_buyer(moved, name, unit):
    shop, copy = moved
    leak = copy[:60].drop(columns=["revenue", "channel"]).assign(**{name: copy["revenue"][:60].astype(int) / unit})
    assert shop.named(leak) == [LEAKER]


@pytest.mark.parametrize(
    ("column", "change"),
    [
        ("assets", lambda cells: (cells.astype(int) + 500) // 1000 * 1000),
        ("joined", lambda cells: pd.to_datetime(cells).dt.strftime("%d/%m/%Y")),
    ],
)
def test_rounded_numbers_and_respelled_dates_still_tell_rows_apart(labelled, column, change):
    shop, copy, _ = labelled
    leak = copy[:500][FEW_LABELS].assign(**{column: change(copy[column][:500])})
    assert shop.named(leak[FEW_LABELS]) == []
    assert shop.named(leak) == [LEAKER]


def test_strangers_are_not_made_ours_by_setting_their_columns_aside(labelled, moved):
    for shop in (labelled[0], moved[0]):
        verdict = shop.scan(firms(2000, 9))
        assert (verdict.verdict, verdict.overlap) == ("no_mark", None)


def test_rows_that_are_all_doubled_keep_their_overlap(labelled, table):
    shop, copy, watermark = labelled
    assert shop.scan(pd.concat([copy[:500]] * 2)).overlap.rows == 500
    doubled = pd.concat([table, table], ignore_index=True)
    assert Shop(watermark, doubled).scan(table[:500]).overlap.rows == pytest.approx(500, abs=5)


def test_a_lead_blames_the_columns_when_no_number_of_rows_would_do(labelled, table):
    shop, copy, _ = labelled
    for leak in (copy.drop(columns="channel"), copy.drop(columns="channel")[:30]):
        verdict = shop.scan(leak)
        assert verdict.lead.why == "columns" and "channel" in verdict.reason and "few" not in verdict.reason
    watermark = planned(table, p_w=0, tolerance={"revenue": "1%"})
    shop = Shop(watermark, table, p_w=0)
    verdict = shop.scan(table.assign(revenue=np.roll(table["revenue"], 1)))
    assert verdict.lead.why == "columns" and "overwritten: revenue" in verdict.reason


@given(st.sets(st.integers(-(10**9), 10**9), min_size=9), st.integers(-6, 6), st.integers(0, 2))
def test_a_change_of_units_is_undone_to_the_bit(wholes, power, places):
    ours, theirs = (np.array([float(f"{n}e{e - places}") for n in wholes]).view(np.uint64) for e in (0, power))
    assert rescaled(theirs, theirs, ours).tolist() == ours.tolist() == rounded(ours, places).tolist()

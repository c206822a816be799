import numpy as np
import pytest

import auditor
from auditor.study.customers import customers
from tests.support import hurried


def with_tellers(table):
    random = np.random.default_rng(0)
    return table.assign(
        income=[10_000 * code + random.integers(10_000) for code in table["income_band"].astype("category").cat.codes],
        site=[f"lot{i}-{label.replace(' ', '')}" for i, label in enumerate(table["channel"])],
        noise=random.random(len(table)),
    )


@pytest.mark.parametrize("order", [None, "cover"])
def test_a_column_that_a_number_or_a_text_gives_away_is_not_edited(order):
    table = with_tellers(customers(3000, 1))[["region", "cover", "income_band", "channel", "income", "site", "noise"]]
    table = table.sort_values(order) if order else table
    with hurried():
        watermark = auditor.plan(table, p_w=0.2)
    assert {lock["column"] for lock in watermark.plan["locks"]} == {"income_band", "channel"}
    changed = (watermark.mark(table, auditor.new_key()) != table).any()
    assert changed.any()
    assert not changed[["income_band", "channel"]].any()


def test_asking_for_such_a_column_brings_a_warning():
    advice = auditor.plan(with_tellers(customers(3000, 1)), x="region", y="income_band").outlook.advice
    assert "As you asked, copies may break the rule: income_band is a band of income." in advice
    assert any(line.startswith("income_band is edited as you asked") for line in advice)

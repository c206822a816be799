import numpy as np
import pandas as pd
import pytest

import auditor
from auditor.errors import AuditorError
from auditor.study.customers import customers
from auditor.watermark.errors import WatermarkError
from tests.support import hurried, keyring

KEYS = keyring(20)


def typed(seed):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "shop": random.integers(30, size=5000),
            "grade": pd.array(random.choice([1, 2, 3, None], 5000), dtype="Int64"),
            "share": random.choice([0.1, 0.5, np.nan], 5000).astype("float32"),
            "member": random.random(5000) < 0.4,
            "size": pd.Categorical(random.choice(["S", "M", "L"], 5000), ["S", "M", "L"], ordered=True),
            "day": pd.to_datetime(random.choice(["2020-01-01", "2021-06-30"], 5000)),
            "mixed": random.choice(np.array([1, "a", None], dtype=object), 5000),
        }
    )
    return frame.set_axis([f"row {i // 2}" for i in range(5000)])


def test_a_marked_frame_keeps_its_types_and_index():
    table = typed(2)
    watermark = auditor.plan(typed(1), x="shop", y=list(table.columns[1:]), scheme="marginal", p_w=0.2)
    copy = watermark.mark(table, KEYS["buyer 4"], seed=0)
    assert table.equals(typed(2))
    assert copy.dtypes.equals(table.dtypes)
    assert copy.index.equals(table.index)
    assert not any(copy[column].equals(table[column]) for column in table.columns[1:])
    assert watermark.key_test(copy, KEYS).buyers == ["buyer 4"]


def test_a_saved_plan_gives_the_same_result(tmp_path):
    watermark = auditor.plan(customers(4000, 1), z="payment", p_w=0.3, prior="1:0.1,1:2")
    copy = watermark.mark(customers(4000, 2), KEYS["buyer 1"], seed=0)
    watermark.save(tmp_path / "plan")
    assert auditor.Watermark.load(tmp_path / "plan").key_test(copy, KEYS) == watermark.key_test(copy, KEYS)


def test_own_sampler_is_the_prior():
    watermark, key = auditor.plan(customers(4000, 1), x="region", y="cover", draws=100), KEYS["buyer 0"]
    copy, counts = watermark.mark(customers(300, 2), key, seed=0), watermark.model.grids[0].cell_rows
    assert watermark.inverse_test(copy, key, sampler=lambda random, n: random.dirichlet(np.full(n, 0.1))).rejects
    assert not watermark.inverse_test(copy, key, sampler=lambda random, n: random.dirichlet(counts)).rejects
    with pytest.raises(WatermarkError, match="sum to 1"):
        watermark.inverse_test(copy, key, sampler=lambda random, n: np.ones(n))


@hurried()
def test_a_short_key_is_refused_without_being_shown():
    with pytest.raises(AuditorError, match="32 random bytes") as error:
        auditor.plan(customers(2000, 1)).mark(customers(100, 2), b"hunter2")
    assert "hunter2" not in str(error.value)

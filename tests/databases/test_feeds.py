"""A feed, as a server uses it."""

import copy
import io
import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from psycopg.rows import dict_row

import auditor
from auditor.errors import AuditorError, AuditorWarning
from auditor.tables.cells import label_of
from auditor.tables.feed.cells import plain, plain_id
from tests.databases.policies import TABLE, TYPES
from tests.support import ALDER, PASSPHRASE

pytestmark = pytest.mark.filterwarnings("ignore::auditor.errors.AuditorWarning")
ROWS = TABLE.to_dict("records")


@pytest.fixture
def opened(registered, tmp_path):
    return lambda plan: auditor.open_vault(registered(plan, tmp_path).vault_folder, PASSPHRASE)


@pytest.fixture(scope="module")
def sold(registered, tmp_path_factory):
    """The shop, the saved feed, and the rows of the same buyer's copy."""
    shop = registered("edits", tmp_path_factory.mktemp("feed"))
    with auditor.open_vault(shop.vault_folder, PASSPHRASE) as vault:
        vault.feed("d", TABLE, ALDER).save(shop / "alder.feed")
        return shop, shop / "alder.feed", vault.mark("d", TABLE, ALDER).to_dict("records")


@pytest.mark.parametrize(
    ("plan", "options"),
    [
        ("everything", {}),
        pytest.param(
            "everything",
            {"where": {"region": ["north", "East"]}, "columns": ["region", "vehicle", "premium"]},
            marks=pytest.mark.slow,
        ),
        pytest.param("no_id", {}, marks=pytest.mark.slow),
        pytest.param("two_ids", {}, marks=pytest.mark.slow),
        pytest.param("decoys", {}, marks=pytest.mark.slow),
    ],
)
def test_a_feed_gives_the_rows_of_the_copy_in_their_order(opened, plan, options):
    with opened(plan) as vault:
        feed, whole = vault.feed("d", TABLE, ALDER, **options), vault.mark("d", TABLE, ALDER, **options)
    given = TABLE if plan == "decoys" else TABLE.sample(frac=1, random_state=0)
    assert feed.mark(given).equals(whole.reset_index(drop=True))
    assert feed.mark(ROWS) == whole.to_dict("records")
    paged = pd.concat(feed.mark(TABLE[start : start + 500]) for start in range(0, len(TABLE), 500))
    assert sorted(paged.to_numpy().tolist()) == sorted(whole.to_numpy().tolist())
    assert (feed.seen, feed.unknown) == (3 * len(TABLE), 0)


def test_pages_in_any_order_and_with_some_columns_get_the_same_cells(sold):
    _, path, expected = sold
    feed, given = pickle.loads(pickle.dumps(auditor.Feed.load(path))), copy.deepcopy(ROWS)
    pages = np.random.default_rng(0).permutation(len(ROWS)).reshape(-1, 50)
    with ThreadPoolExecutor(4) as pool:
        marked = list(pool.map(lambda page: feed.mark([given[i] for i in page]), pages))
    assert marked == [[expected[i] for i in page] for page in pages]
    assert given == ROWS != expected
    assert feed.seen == len(ROWS)

    def narrow(rows):
        return [{"vehicle": row["vehicle"], "id": row["id"], "link": [1]} for row in rows]

    assert feed.mark(narrow(ROWS)) == narrow(expected)
    assert (feed.mark([]), feed.mark(TABLE[:0]).shape) == ([], (0, 10))
    assert feed.edited_columns == ["vehicle", "cars"]
    with pytest.raises(AuditorError, match="the page lacks id"):
        feed.mark([{"vehicle": "van"}])


def test_new_and_changed_rows_pass_and_are_counted(sold):
    feed = auditor.Feed.load(sold[1])
    page = [{**row, "email": "moved@example.org"} for row in ROWS[:100]] + [{**ROWS[0], "id": "0"}]
    assert feed.mark(page) == page
    assert feed.unknown == 101


@pytest.mark.slow
def test_a_new_row_outside_the_extract_is_not_sent(opened):
    with opened("edits") as vault:
        feed = vault.feed("d", TABLE, ALDER, where={"region": "North"})
    page = [{**ROWS[0], "id": "0", "region": "North"}, {**ROWS[0], "id": "-1", "region": "East"}]
    assert (feed.mark(page), feed.mark([{"id": "-1"}]), feed.unknown) == (page[:1], [], 1)


def test_typed_pages_keep_their_types(opened, database):
    database.load("policies", TABLE, **TYPES)
    with opened("everything") as vault:
        feed, whole = vault.feed("d", database.url, ALDER), vault.mark("d", TABLE, ALDER)
    with database.connect() as connection:
        marked = feed.mark(connection.cursor(row_factory=dict_row).execute("TABLE policies").fetchall())
    assert [list(map(label_of, row.values())) for row in marked] == whole.to_numpy().tolist()
    assert {type(row[name]) for row in marked for name in ("cars", "premium")} == {int, type(None), Decimal}

    def parsed(frame):
        types = {"vehicle": pd.CategoricalDtype(sorted(set(TABLE["vehicle"]))), "premium": "float32", "cover": object}
        return pd.read_csv(io.StringIO(frame.to_csv(index=False)), parse_dates=["since"], dtype=types)

    pd.testing.assert_frame_equal(feed.mark(parsed(TABLE)), parsed(whole))
    assert feed.unknown == 0


@pytest.mark.slow
def test_without_an_id_equal_rows_get_equal_cells(opened):
    twice = pd.concat([TABLE, TABLE], ignore_index=True)
    with opened("no_id") as vault, pytest.warns(AuditorWarning, match="2,000 row.s. repeat"):
        feed = vault.feed("d", twice, ALDER)
    assert set(feed.mark(twice).value_counts()) == {2}
    with pytest.raises(AuditorError, match="without --id the feed needs every column"):
        feed.mark(TABLE[["id", "vehicle"]])


@pytest.mark.slow
def test_a_feed_is_one_delivery_whose_pages_name_the_buyer(sold):
    shop, path, _ = sold
    feed = auditor.Feed.load(path)
    first, second = shop.json("delivery", "list")["deliveries"]
    assert (first["id"], first["path"], first["sha256"]) == (feed.delivery, "(a feed)", second["sha256"])
    (shop / "page.json").write_text(json.dumps({"data": feed.mark(ROWS[700:1000])}))
    assert shop.scan("page.json")["matches"][0]["buyer"] == ALDER


def test_the_file_holds_no_key_and_a_server_loads_no_vault(sold):
    shop, path, _ = sold
    (key,), data = shop.records().keys.all(), path.read_bytes()
    assert key.secret_bytes not in data and key.secret.encode() not in data
    assert path.stat().st_mode & 0o077 == 0
    script = "import sys, auditor; auditor.Feed.load(sys.argv[1]).mark([{'id': 1}]); print(*sys.modules)"
    assert not {"vault", "pandas", "pyarrow"} & set(
        subprocess.check_output([sys.executable, "-c", script, path], text=True).split()
    )


@given(st.data())
def test_a_damaged_file_is_refused(sold, data):
    whole, path = sold[1].read_bytes(), sold[1].with_name("damaged.feed")
    at = data.draw(st.integers(0, len(whole) - 1))
    path.write_bytes(whole[:at] + data.draw(st.sampled_from([b"", bytes([whole[at] ^ 1]) + whole[at + 1 :]])))
    with pytest.raises(AuditorError, match=r"damaged\.feed"):
        auditor.Feed.load(path)


@pytest.mark.parametrize(
    ("text", "cells"),
    [
        ("0.1", ["0.10", 0.1, Decimal("0.100"), np.float32(0.1), float(np.float32(0.1)), "1e-01"]),
        ("7", [7, 7.0, "7.0", np.int8(7), Decimal("7.00")]),
        ("007", ["007"]),
        ("", ["", None, float("nan"), pd.NA, pd.NaT]),
        ("true", [True, "True", np.True_]),
        ("2020-02-29", [date(2020, 2, 29), pd.Timestamp("2020-02-29"), "2020-02-29T00:00:00"]),
        (
            "2020-01-01T10:00:00",
            [
                "2020-01-01 10:00:00+00",
                datetime(2020, 1, 1, 10, tzinfo=UTC),
                datetime(2020, 1, 1, 12, tzinfo=timezone(timedelta(hours=2))),
            ],
        ),
        ('{"a": 1, "b": []}', [{"b": [], "a": 1}, '{"b":[],"a":1}']),
    ],
)
def test_a_cell_is_known_in_whatever_type_a_driver_gives_it(text, cells):
    assert set(map(plain, cells)) == {text}


def test_ids_that_are_equal_as_numbers_stay_apart():
    assert list(map(plain_id, ["1.10", "1.1", "01", 1, 1.0, "1.0"])) == ["1.10", "1.1", "01", "1", "1", "1"]

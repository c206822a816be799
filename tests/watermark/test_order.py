"""The test of the rows' order: its arithmetic, its test vectors and its bound."""

import math
import re
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

import auditor
from auditor.study import orders
from auditor.study.customers import customers
from auditor.watermark.key_set import KeySet
from auditor.watermark.keyed import throwaway_secrets
from auditor.watermark.linking import candidates
from auditor.watermark.marks.order import paths
from auditor.watermark.marks.order.proof import OrderTest, Sequence, habits, rates
from tests.support import hurried, keyring

KEY = bytes(range(32))
METHOD = (Path(__file__).parents[2] / "docs" / "method.md").read_text()


@pytest.fixture(scope="module")
def watermark():
    with hurried():
        return auditor.plan(customers(3000, 1), p_w=0, shuffle=True)


def number(key, identity):
    subkey = HKDF(SHA256(), 32, None, b"order").derive(key)
    block = Cipher(algorithms.AES(subkey), modes.ECB()).encryptor().update(identity.to_bytes(8, "big") + bytes(8))
    return int.from_bytes(block[:8], "big")


def every_path(rows, rate, start, end, last=None, since=0):
    """The sum as the method states it, path by path. Each row lists its sources as (u, belief)."""
    if not rows:
        return 1.0

    def density(gap):
        return rate * math.exp(-rate * (gap % 1 or 1)) / -math.expm1(-rate)

    def rest(*state):
        return every_path(rows[1:], rate, start, end, *state)

    none = 1 - sum(belief for _, belief in rows[0])
    starting = none * rest() + sum(belief * (1 + density(u)) / 2 * rest(u) for u, belief in rows[0])
    free = (1 - start) * rest() + start * starting
    if last is None:
        return free
    going = sum(belief * density(u - last) * rest(u) for u, belief in rows[0])
    return end * free + (1 - end) * (going + none * (rest(last, since + 1) if since < 2 else rest()))


def plain_e(key, rows, stock_rows):
    """Each row lists its sources as (identity, belief)."""
    rising = [[(((number(key, j) >> 12) + 0.5) / 2**52, belief) for j, belief in row] for row in rows]
    falling = [[(1 - u, belief) for u, belief in row] for row in rising]
    every_rate = [stock_rows / 4**i for i in range(20) if stock_rows / 4**i >= 4] or [4]
    manners = (1, 0.02), (1, 0.3), (1 / len(rows), 0.2)
    return np.mean([every_path(way, r, *h) for way, r, h in product((rising, falling), every_rate, manners)])


@given(st.lists(st.lists(st.floats(0.01, 0.45), min_size=1, max_size=2), min_size=1, max_size=5), st.integers(1, 70))
def test_the_forward_algorithm_sums_every_path(watermark, beliefs, stock_rows):
    bounds = np.cumsum([0, *map(len, beliefs)])
    identities = np.arange(bounds[-1], dtype=np.uint64) + np.uint64(stock_rows)
    sequence = Sequence(identities, np.concatenate(beliefs), bounds, np.arange(len(beliefs)), stock_rows)
    rows = [list(zip(identities[at:].tolist(), row, strict=False)) for at, row in zip(bounds, beliefs, strict=False)]
    (log_e,) = OrderTest(KeySet(watermark.model, [KEY], 0), sequence).log_e(np.arange(1))
    assert log_e == pytest.approx(math.log(plain_e(KEY, rows, stock_rows)), abs=1e-9)


def test_many_sources_give_the_same_sum_in_order_as_in_pairs(monkeypatch):
    random = np.random.default_rng(0)
    numbers, bounds = random.integers(2**64, size=(5, 200), dtype=np.uint64), np.array([0, 50, 51, 90, 140, 200])
    asked = numbers, random.random(200) / 70, bounds, rates(50_000), habits(5)
    monkeypatch.setattr(paths, "_MOST_PAIRS", 0)
    in_order = paths.log_sums(*asked)
    monkeypatch.setattr(paths, "_MOST_PAIRS", 10**9)
    assert in_order == pytest.approx(paths.log_sums(*asked), abs=1e-8)


def test_the_methods_vectors_are_the_products():
    table = pd.DataFrame({"id": [f"r{i}" for i in range(1000)], "price": [str(100 + 7 * i) for i in range(1000)]})
    watermark = auditor.plan(table, p_w=0, shuffle=True, id="id")
    head, section = watermark.mark(table, KEY)[:5], METHOD[METHOD.index("For the order,") :]
    listed = re.findall(r"^\| (r\d+) \| (\d+) \| (\d+) \|$", section, re.M)
    assert [name for name, _, _ in listed] == list(head["id"])
    assert [int(u) for _, _, u in listed] == [number(KEY, int(identity)) for _, identity, _ in listed]
    stated = dict(re.findall(r"^\| (.+?) \| `?(\S+?)`? \|$", section, re.M))
    assert stated["Subkey `order`"] == HKDF(SHA256(), 32, None, b"order").derive(KEY).hex()
    assert float(stated["The order's log10 p"]) == watermark.key_test(head, KEY, stock=table).keys[0].log10_p_single
    plain = -math.log10(plain_e(KEY, [[(int(identity), 0.95)] for _, identity, _ in listed], 1000))
    assert float(stated["The same with every belief taken as 0.95"]) == pytest.approx(plain, abs=1e-6)


def excesses(watermark):
    """The tables on which more wrong keys reach a level than chance could explain."""
    key_set = KeySet(watermark.model, throwaway_secrets("order", 1000), 0)
    tallies = dict(orders.accuse(watermark.reference, key_set, np.random.default_rng(0)))
    assert len(tallies) == 11
    return {
        table
        for table, tally in tallies.items()
        for level, count in tally.at_most.items()
        if binom.sf(count - 1, tally.pairs, level) < 1e-4
    }


def test_innocent_buyers_of_the_same_rows_stay_within_the_bound(watermark):
    assert excesses(watermark) == set()


def test_an_identity_that_is_used_twice_on_a_path_is_caught(watermark, monkeypatch):
    monkeypatch.setattr(candidates, "_claimed", lambda identities, *_: np.ones(len(identities), dtype=bool))
    assert "two rows in a cycle, disguised" in excesses(watermark)


LEAKS = {
    "reversed": lambda copy: copy[900:910][::-1],
    "filtered": lambda copy: copy[copy["claimed"] == "yes"][:12],
    "scattered": lambda copy: copy[::100],
    "rows that are much alike": lambda copy: copy[500:530].iloc[:, :4],
    "the whole copy": lambda copy: copy,
}


@pytest.mark.parametrize("leak", LEAKS)
def test_a_leak_in_order_names_its_buyer_among_many(watermark, leak):
    table, keys = customers(3000, 1), keyring(200)
    found = watermark.key_test(LEAKS[leak](watermark.mark(table, keys["buyer 77"])), keys, stock=table)
    assert found.buyers == ["buyer 77"]


def test_six_buyers_previews_in_one_table_name_them_all(watermark):
    table, keys = customers(3000, 1), keyring(200)
    buyers = [f"buyer {i}" for i in range(10, 70, 10)]
    previews = pd.concat([watermark.mark(table, keys[buyer])[:8] for buyer in buyers])
    assert sorted(watermark.key_test(previews, keys, stock=table).buyers) == buyers

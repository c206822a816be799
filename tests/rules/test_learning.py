from itertools import product

import numpy as np
import pandas as pd
import pytest

from auditor.study.customers import customers
from auditor.study.products import contacts, orders, prices
from auditor.tables.frames import as_table
from auditor.tables.profile import read_profile
from auditor.tables.reference import read_reference
from auditor.tables.subjects import naming_columns
from auditor.watermark.planning.rules.learning import learn_rules
from auditor.watermark.planning.rules.locks import find_locks
from auditor.watermark.rules.grammar import Declared

ROWS = 1500


def studied(table):
    reference = read_reference(as_table(table))
    profile = read_profile(as_table(table), reference)
    return reference, profile, learn_rules(reference, profile, Declared())


def rules(table, kind=None):
    return {str(rule) for rule in studied(table)[2] if kind in (None, rule.kind)}


def locks(table):
    return {lock.column: lock.why for lock in find_locks(*studied(table), (), (), None, lambda *_: None)}


def dirty(table, column, share=0.005):
    table, random = table.copy(), np.random.default_rng(1)
    rows = random.choice(len(table), int(share * len(table)), replace=False)
    table.loc[rows, column] = random.permutation(table[column].to_numpy())[: len(rows)]
    return table


def noise(rows=ROWS):
    random = np.random.default_rng(7)
    a, b, c = random.lognormal(5, 1, (3, rows)).round(2)
    return pd.DataFrame(
        {"a": a, "b": b, "c": c, "n": random.integers(1, 30, rows), "rate": random.integers(0, 8, rows) / 20}
    )


def test_columns_that_merely_depend_on_one_another_have_no_rule_and_no_lock():
    table = pd.concat([customers(ROWS), noise()], axis=1)
    assert rules(table) == set()
    assert rules(pd.concat([table, table])) == set()
    assert locks(table) == {}


@pytest.mark.parametrize("order", [("a", "shop", "b", "year", "c", "week"), ("shop", "year", "week", "a")])
def test_a_key_is_found_wherever_its_columns_stand(order):
    panel = pd.DataFrame(product(range(20), range(2000, 2008), range(12)), columns=["shop", "year", "week"])
    table = dirty(pd.concat([panel, noise(len(panel))], axis=1), "year")[list(order)].sample(frac=0.9, random_state=0)
    assert rules(table, "key") == {"key(shop, year, week)"}


@pytest.mark.parametrize(
    ("formula", "compute"),
    [
        ("a + b - c", lambda t: (t.a + t.b - t.c).round(2)),
        ("a * n", lambda t: (t.a * t.n).round(2)),
        ("0.93 * a", lambda t: (0.93 * t.a).round(2)),
        ("1.8 * a + 32", lambda t: (1.8 * t.a + 32).round(1)),
        ("a / b", lambda t: (t.a / t.b).round(4)),
        ("a / b ^ 2", lambda t: t.a / t.b**2),
        ("a * n * (1 - rate)", lambda t: (t.a * t.n * (1 - t.rate)).round(2)),
        ("b + a * n", lambda t: (t.a * t.n + t.b).round(2)),
        ("log10(a)", lambda t: np.log10(t.a).round(4)),
        ("ln(a + 1)", lambda t: np.log1p(t.a)),
    ],
)
def test_a_formula_is_found_despite_slips_and_blanks(formula, compute):
    table = dirty(noise().assign(total=compute), "total")
    table.loc[::17, "total"] = np.nan
    assert f"total = {formula}" in rules(table, "derived")


def test_a_chain_of_formulas_is_found_from_its_source_on():
    found = [str(rule) for rule in studied(orders(ROWS))[2] if " = " in str(rule)]
    assert set(found) == {"log_price = ln(price)", "net = units * price", "tax = 0.19 * net", "total = net + tax"}
    assert found.index("net = units * price") < found.index("tax = 0.19 * net") < found.index("total = net + tax")


def test_flags_that_sum_to_one_are_found():
    flags = pd.get_dummies(customers(ROWS)["payment"]).astype(int)
    assert "yearly = 1 - monthly - quarterly" in rules(pd.concat([flags, noise()], axis=1))


@pytest.mark.parametrize(
    "write",
    [
        lambda moments: moments.strftime("%Y-%m-%dT%H:%M:%SZ"),
        lambda moments: moments.strftime("%d/%m/%Y %H:%M"),
        lambda moments: moments.as_unit("s").astype("int64"),
    ],
)
def test_parts_of_a_time_stamp_are_found_in_another_zone(write):
    moments = pd.to_datetime(1.7e9 + np.random.default_rng(0).integers(0, 3e7, ROWS), unit="s", utc=True)
    local = moments.tz_convert("Australia/Adelaide")
    table = pd.DataFrame({"at": write(moments), "h": local.hour, "weekend": local.day_of_week > 4, "q": local.quarter})
    assert {"h follows from the hour of at", "weekend follows from the weekday of at"} <= rules(table)
    assert locks(table).keys() == {"weekend", "q"}


def test_look_ups_of_one_column_and_of_several_are_found():
    table, random = customers(ROWS)[["region", "vehicle", "payment", "claimed"]], np.random.default_rng(0)
    fee = table.groupby(["region", "vehicle"]).ngroup().map(dict(enumerate(random.integers(0, 9, 99))))
    person = random.integers(0, ROWS // 3, ROWS)
    table = table.assign(fee=fee, person=[f"P{i}x" for i in person], sex=random.choice(["f", "m"], ROWS)[person])
    assert {"region, vehicle -> fee", "person -> sex"} <= rules(dirty(dirty(table, "fee"), "sex", 0.003), "look-up")
    assert locks(table).keys() == {"region", "vehicle", "fee", "sex"}


def test_bands_and_parts_of_texts_are_found():
    table = noise().assign(size=lambda t: pd.cut(t.a, [0, 80, 300, 1e9], labels=["s", "m", "l"]).astype(str))
    table["land"] = np.random.default_rng(0).choice(["de", "fr", "it"], ROWS)
    table["site"] = [f"host{i}.{land}" for i, land in enumerate(table["land"])]
    assert {"size is a band of a", "land follows from the last word of site"} <= rules(table)


def test_orders_are_found_only_where_the_ranges_overlap():
    assert rules(dirty(prices(ROWS), "open"), "order") == {
        *("low < open", "low < close", "open < high", "close < high", "low < high")
    }
    random = np.random.default_rng(0)
    start = pd.to_datetime("2026-01-01") + pd.to_timedelta(random.integers(0, 90, ROWS), "D")
    stays = pd.DataFrame({"start": start, "end": start + pd.to_timedelta(random.integers(0, 20, ROWS), "D")}).astype(
        str
    )
    assert rules(stays, "order") == {"start <= end"}
    assert locks(stays).keys() == {"start", "end"}


def test_permissions_are_known_by_their_headings_or_their_labels():
    permitted = ["do_not_call", "DoNotEmail", "optIn", "Opted out", "has_consent", "is_deceased", "sanctioned", "DNC"]
    table = pd.DataFrame(dict.fromkeys([*permitted, "option", "notes", "calls", "pepper"], ("y", "n") * 5))
    table["status"] = ["active", "Unsubscribed"] * 5
    assert {rule.columns[0] for rule in studied(table)[2] if rule.kind == "permission"} == {*permitted, "status"}


def test_trees_lock_what_no_rule_names():
    table = pd.concat([customers(3000)[["region", "cover"]], noise(3000)], axis=1)
    table["risk"] = np.where((table.a > table.b) & (table.n > 9), "high", "low")
    table["rare"] = np.where(np.arange(3000) % 100, "no", "yes")
    found = locks(table)
    assert found.keys() == {"risk", "rare"}
    assert "predicted" in found["risk"]


@pytest.mark.parametrize(
    ("heading", "cell", "is_named"),
    [
        ("who", "{name}", True),
        ("Nachname", "{word}", True),
        ("x", "{word}@example.org", True),
        ("phone_number", "555{i:07}", True),
        ("buyer", "{few} GmbH", True),
        ("company", "{few}", True),
        ("customer_id", "C{i:06}", False),
        ("customer", "CUST-{i:06}", False),
        ("uuid", "{i:08x}-ab12", False),
        ("product_name", "{name}", False),
        ("email_status", "{few}", False),
        ("picture", "img{i}.png", False),
    ],
)
def test_names_are_told_from_opaque_ids_and_from_things(heading, cell, is_named):
    names = list(contacts(300)["name"])
    cells = [cell.format(i=i, name=n, word=n.split()[1], few=names[i % 40].split()[1]) for i, n in enumerate(names)]
    assert naming_columns(as_table(pd.DataFrame({heading: cells}))) == [heading] * is_named

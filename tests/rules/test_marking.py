"""What copies look like to a checker that shares no code with the planner."""

import shlex
from unittest import mock

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter

import auditor
from auditor.errors import AuditorError
from auditor.jobs.selling import planning
from auditor.jobs.selling.choices import Refusal
from auditor.study.customers import customers
from auditor.study.products import contacts, orders, prices
from auditor.watermark.errors import WatermarkError
from tests import rule_checker
from tests.support import ALDER, BIRCH, SHARED, hurried, keyring, named, needs_shared, pdf_text, read_text
from tests.web.visitor import Visitor, sent

KEYS = keyring(20)
KEY = KEYS["buyer 0"]
PRICES = {"open": "1%", "high": "1%", "low": "1%", "close": "1%"}


@pytest.fixture(autouse=True)
def quickly():
    with hurried():
        yield


def changed(table, copy):
    return {column for column in table if (table[column].to_numpy() != copy[column].to_numpy()).any()}


def panel(shops=25):
    """One row for each shop, year and month."""
    index = pd.MultiIndex.from_product([[f"shop {i}" for i in range(shops)], range(2015, 2025), range(1, 13)])
    table = index.to_frame(index=False, name=["shop", "year", "month"]).astype(str)
    return pd.concat([table, customers(len(table))[["region", "cover", "channel", "vehicle"]]], axis=1)


def before_rules():
    """Plans as earlier releases made them."""
    patches = {"learn_rules": lambda *_: (), "find_locks": lambda *_: ()}
    return mock.patch.multiple(planning, with_rules=lambda plan, *_, **__: plan, **patches)


@pytest.mark.slow
def test_the_checker_sees_each_kind_of_damage():
    table = pd.concat([orders(600), panel(5)[["shop", "year"]], contacts(600)[["do_not_call"]]], axis=1)
    table = table.assign(week=panel(5)["month"], zone=table["region"].str[:1], size=(table["price"].astype(float) > 60))
    table = table.astype(str).drop(columns=["channel", "payment", "vehicle", "weekday", "log_price"])
    faults = {
        "year": "key",
        "zone": "-> zone",
        "month": "month of",
        "total": "total = ",
        "size": "band",
        "do_not_call": "perm",
    }
    copy = table.assign(**{column: np.random.default_rng(0).permutation(table[column]) for column in faults})
    assert rule_checker.broken(table, table) == {}
    found = " | ".join(rule_checker.broken(table, copy))
    assert all(word in found for word in (*faults.values(), "<="))


@pytest.mark.parametrize(
    ("table", "locked"), [(panel(), {"shop", "year", "month"}), (orders(3000), {"month", "weekday", "units"})]
)
def test_a_default_copy_breaks_no_rule(table, locked):
    watermark = auditor.plan(table, p_w=0.2)
    copy = watermark.mark(table, KEY)
    assert {lock["column"] for lock in watermark.plan["locks"]} == locked
    assert changed(table, copy)
    assert not changed(table, copy) & locked
    assert rule_checker.broken(table, copy) == {}


@pytest.mark.parametrize("options", [{"edit": "rooms"}, {"colluders": 2}, {"x": "region", "y": "rooms"}])
def test_edits_that_would_break_a_declared_order_are_dropped(options):
    random = np.random.default_rng(0)
    rooms = random.integers(1, 9, 3000)
    table = customers(3000)[["region", "cover"]].assign(
        rooms=rooms, area=(rooms * 10 + random.exponential(60, 3000)).round(1)
    )
    copy = auditor.plan(table, p_w=0.3, rule="10 * rooms <= area", **options).mark(table, KEY)
    assert "rooms" in changed(table, copy)
    assert (10 * copy["rooms"] <= copy["area"]).all()


def test_a_layer_that_the_user_names_does_as_told_and_its_damage_is_reported(empty):
    empty.save("t.csv", panel())
    advice = empty.json("dataset", "add", "d", "t.csv", "--x", "region", "--y", "year")["advice"]
    assert "As you asked, copies may break the rule: key(shop, year, month)." in advice
    empty.json("buyer", "add", ALDER)
    sale = empty.json("mark", "d", "t.csv", "--buyer", ALDER, "--out", "a.csv")
    warning, edits = sale["warnings"][0], sale["deliveries"][0]["cells_changed"]
    assert f"has {edits} edited row(s) that break the rule: key(shop, year, month)" in warning


def test_a_copy_that_would_break_a_rule_never_appears(empty):
    empty.save("t.csv", orders(1000))
    empty.json("dataset", "add", "d", "t.csv", "--p-w", 0, "--tolerance", "price=1%")
    empty.json("buyer", "add", ALDER)
    with mock.patch("auditor.tables.numbers.Mover.moved", lambda self, texts, units: ["1.00"] * len(units)):
        assert "would break the rule" in empty.fails("mark", "d", "t.csv", "--buyer", ALDER, "--out", "a.csv")
    assert not (empty / "a.csv").exists()
    assert empty.json("delivery", "list")["deliveries"] == []


@pytest.mark.parametrize("tolerance", [PRICES, {"open": "2%"}])
def test_prices_keep_their_order_and_name_their_buyer(tolerance):
    table = prices(1500)
    watermark = auditor.plan(table, tolerance=tolerance)
    copy = watermark.mark(table, KEY)
    assert (copy["open"] != table["open"]).mean() > 0.6
    assert rule_checker.broken(table, copy) == {}
    assert watermark.key_test(copy.sample(40, random_state=0), KEYS, stock=table).buyers == ["buyer 0"]


def test_computed_columns_follow_a_moved_number_and_recomputing_them_leaves_the_mark():
    table = orders(1500)
    watermark = auditor.plan(table, p_w=0, tolerance={"price": "1%"})
    copy = watermark.mark(table, KEY)
    assert (
        changed(table, copy)
        == {"price", *watermark.plan["recomputed"]}
        == {"price", "net", "tax", "total", "log_price"}
    )
    price, units, net, tax, total, log = (
        copy[c].astype(float) for c in ("price", "units", "net", "tax", "total", "log_price")
    )
    assert np.abs(net - price * units).max() < 1e-9
    assert np.abs(tax - 0.19 * net).max() < 0.00501
    assert np.abs(total - net - tax).max() < 1e-9
    assert np.abs(log - np.log(price)).max() < 1e-10
    again = copy.assign(
        net=price * units, tax=0.19 * price * units, total=1.19 * price * units, log_price=np.log(price)
    )
    for leak in (copy, again):
        assert watermark.key_test(leak.sample(40, random_state=0), KEYS, stock=table).buyers == ["buyer 0"]


def test_a_workbooks_formulas_stay_and_their_results_follow(empty):
    table = orders(300)[["price", "units"]].astype(float)
    with xlsxwriter.Workbook(empty / "t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["price", "units", "net"])
        for row, (price, units) in enumerate(table.to_numpy().tolist(), 1):
            sheet.write_row(row, 0, [price, units])
            sheet.write_formula(row, 2, f"=A{row + 1}*B{row + 1}", value=price * units)
    empty.json("dataset", "add", "d", "t.xlsx", "--p-w", 0, "--tolerance", "price=1%")
    empty.json("buyer", "add", ALDER)
    assert not empty.json("mark", "d", "t.xlsx", "--buyer", ALDER, "--out", "a.xlsx").get("warnings")
    copy = pd.read_excel(empty / "a.xlsx", engine="openpyxl")
    assert (copy["price"] != table["price"]).mean() > 0.5
    assert np.allclose(copy["net"], copy["price"] * copy["units"], rtol=1e-12)
    assert openpyxl.load_workbook(empty / "a.xlsx").active["C300"].value == "=A300*B300"


def test_a_frame_of_floats_keeps_its_formulas_to_twelve_figures():
    table = prices(500).astype(float).assign(change=lambda t: t.close / t.open - 1, spread=lambda t: t.high - t.low)
    copy = auditor.plan(table, tolerance=PRICES).mark(table, KEY)
    assert changed(table, copy) == {*PRICES, "change", "spread"}
    assert np.abs(copy["close"] / copy["open"] - 1 - copy["change"]).max() < 1e-11
    assert np.abs(copy["high"] - copy["low"] - copy["spread"]).max() < 1e-11


def test_a_declared_formula_is_recomputed():
    table = prices(600)[["open", "volume"]]
    table["fee"] = (np.sqrt(table["open"].astype(float) + 40) * 100).round(2).map("{:.2f}".format)
    copy = auditor.plan(table, tolerance={"open": "1%"}, rule="fee = 100 * sqrt(open + 40)").mark(table, KEY)
    assert changed(table, copy) == {"open", "fee"}
    assert np.abs(np.sqrt(copy["open"].astype(float) + 40) * 100 - copy["fee"].astype(float)).max() < 0.00501


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tolerance": {"net": "1%"}}, "'net' cannot move.*net = units \\* price"),
        ({"tolerance": {"price": "1%"}, "keep": "total"}, "'total' is computed from"),
        ({"rule": "price >= total"}, "holds in only 0%"),
        ({"rule": "region <= price"}, "needs numbers or dates"),
        ({"rule": ["net = total - tax", "total = net + tax"]}, "in a circle"),
        ({"edit": "price", "keep": "price"}, "cannot also be in --keep"),
        ({"id": ["region", "channel"]}, "holds in only"),
    ],
)
def test_what_cannot_be_kept_true_is_refused(options, cause):
    with pytest.raises(WatermarkError, match=cause):
        auditor.plan(orders(400), **options)


def test_a_learned_rule_can_be_waived():
    table = orders(400)
    copy = auditor.plan(table, p_w=0, tolerance={"total": "1%"}, rule="free(total)").mark(table, KEY)
    assert changed(table, copy) == {"total"}


@pytest.mark.slow
def test_a_table_of_numbers_alone_can_withhold_rows(empty):
    table = prices(2000)
    empty.save("t.csv", table)
    reach = empty.json("dataset", "add", "d", "t.csv", "--p-w", 0, "--withhold", 0.1)["trace_rows_with_stock"]
    empty.json("buyer", "add", ALDER, BIRCH)
    empty.json("mark", "d", "t.csv", "--buyer", BIRCH, "--out", "b.csv")
    empty.json("mark", "d", "t.csv", "--buyer", ALDER, "--out", "a.csv")
    copy = empty.read("a.csv")
    assert 1700 < len(copy) == len(copy.merge(table)) < 1900
    entry = empty.scan(empty.save("leak.csv", copy.sample(reach, random_state=0)), "--reports", "reports")
    assert (named(entry), entry["matches"][0]["tests_passed"]) == ([ALDER], ["withholding"])
    assert "Barred rows seen 0" in pdf_text(empty / entry["reports"][0])
    empty.json("disclose", entry["finding"], "--out", "bundle.zip", "--yes")
    empty.json("vault", "certificate", "--out", "root.pem")
    assert empty.json("verify", "bundle.zip", "--trust", "root.pem")["recomputed"]
    assert empty.scan("t.csv")["verdict"] == "inconclusive"
    assert empty.scan(empty.save("other.csv", prices(2000, 5)))["verdict"] in ("no_mark", "unrelated")
    empty.save("part.csv", copy[:1500])
    assert ALDER in empty.fails("mark", "d", "part.csv", "--buyer", BIRCH, "--out", "c.csv")


def test_named_people_are_refused_with_choices_that_work(empty):
    table = contacts(1500).assign(spend=prices(1500)["volume"])
    empty.save("my list.csv", table)
    refused = empty.run("dataset", "add", "people", "my list.csv")
    commands = [shlex.split(line)[1:] for line in refused.err.splitlines() if line.startswith("    tabwitness")]
    assert (refused.code, empty.json("dataset", "list")["datasets"]) == (1, [])
    assert "named people or firms (name, email)" in refused.err
    assert [words[4:] for words in commands] == [
        ["--p-w", "0", "--shuffle"],
        ["--p-w", "0", "--withhold", "0.05"],
        ["--p-w", "0", "--tolerance", "spend=1%"],
        ["--p-w", "0", "--decoys", "20", "--decoy-domain", "YOUR-DOMAIN"],
        ["--edit", "region,occupation,housing,vehicle,channel"],
    ]
    assert refused.err.count("Reach: about") == 4
    assert empty.json(*commands[-1])["plan"]["layers"]


def test_only_the_columns_in_edit_change_and_never_a_permission():
    table = contacts(2000)
    watermark = auditor.plan(table, edit=["Vehicle", "do_not_call"], p_w=0.2)
    assert changed(table, watermark.mark(table, KEY)) == {"vehicle"}
    assert "do_not_call is a permission; it is not edited." in watermark.outlook.advice
    with pytest.raises(Refusal, match="do_not_call is a permission"):
        auditor.plan(table[:300], edit="do_not_call")


@pytest.mark.slow
def test_a_follower_changes_only_if_it_is_in_edit_too():
    table = contacts(2000).assign(side=lambda t: t["region"].str.contains("South").astype(str))
    for edit in (["region"], ["region", "side"]):
        assert changed(table, auditor.plan(table, edit=edit, p_w=0.2).mark(table, KEY)) == set(edit)


def test_beside_another_mark_no_fact_about_a_person_changes_either():
    table = contacts(1000)
    watermark = auditor.plan(table, withhold=0.05)
    copy = watermark.mark(table, KEY)
    assert len(copy.merge(table)) == len(copy) < len(table)
    with pytest.raises(WatermarkError, match="p_w must be 0"):
        watermark.mark(table, KEY, p_w=0.05)


@pytest.mark.slow
def test_an_id_of_several_columns_keeps_a_rows_edit_when_its_other_cells_change():
    table = panel().assign(sales=lambda t: np.arange(len(t)) * 7 % 3001)
    watermark = auditor.plan(table, id=["shop", "year", "month"], p_w=0.2)
    first, second = (watermark.mark(each, KEY) for each in (table, table.assign(sales=table["sales"] + 1)))
    assert changed(first, second) == {"sales"} != changed(table, second)
    with pytest.raises(AuditorError, match="'shop, year, month' repeats an earlier id"):
        watermark.mark(pd.concat([table, table[:1]]), KEY)


def test_an_older_data_set_keeps_its_plan_and_its_scores_and_loses_the_edits_that_break_rules(empty):
    table = panel()
    empty.save("t.csv", table)
    empty.json("buyer", "add", ALDER, BIRCH)
    with before_rules(), mock.patch("auditor.jobs.selling.table_for_sale.ruled", lambda model, *_: model):
        plan = empty.json("dataset", "add", "d", "t.csv", "--p-w", 0.2, "--keep", "channel,cover")["plan"]
        empty.json("mark", "d", "t.csv", "--buyer", ALDER, "--out", "old.csv")
        score = empty.scan("old.csv")["matches"][0]["log10_p_single"]
    assert "rules" not in plan
    assert rule_checker.broken(table, empty.read("old.csv"))
    (warning, *_) = empty.json("mark", "d", "t.csv", "--buyer", BIRCH, "--out", "new.csv")["warnings"]
    assert "key(shop, year, month)" in warning
    assert "The reach, which is the smallest leak traced, was about" in warning
    assert rule_checker.broken(table, empty.read("new.csv")) == {}
    assert empty.json("dataset", "show", "d")["plan"] == plan
    assert empty.scan("old.csv")["matches"][0]["log10_p_single"] == score


def test_an_older_plan_drops_the_steps_that_break_an_order():
    table = prices(800)
    with before_rules():
        watermark = auditor.plan(table, tolerance={"open": "1%"})
    copy = watermark.mark(table, KEY)
    assert changed(table, copy) == {"open"}
    assert rule_checker.broken(table, copy) == {}
    assert watermark.key_test(copy, KEYS, stock=table).buyers == ["buyer 0"]


def test_a_saved_plan_keeps_its_rules(tmp_path):
    table = orders(600)
    watermark = auditor.plan(table, p_w=0, tolerance={"price": "1%"}, rule="tax < net")
    watermark.save(tmp_path / "plan")
    assert auditor.Watermark.load(tmp_path / "plan").mark(table, KEY).equals(watermark.mark(table, KEY))


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(SHARED.glob("data/*.csv.gz")), ids=lambda path: path.name)
def test_a_real_table_is_marked_within_its_rules_or_refused_with_choices(path):
    table = read_text(path)
    try:
        copy = auditor.plan(table).mark(table, KEY)
    except Refusal as refusal:
        assert path.name.partition(".")[0] not in ("adult", "bank", "diamonds")
        assert any(choice.trace_rows for choice in refusal.choices)
    else:
        assert rule_checker.broken(table, copy) == {}


@pytest.mark.slow
def test_the_console_shows_a_refusals_choices_by_its_own_fields(empty):
    visitor, path = Visitor(empty), empty.save("t.csv", contacts(600))
    refused = visitor.read(visitor.job("/datasets/new", name="people", file=sent(path)))
    assert "Edits to columns that you name" in refused
    options = {"edit": "region, vehicle", "id": "name, email", "rule": "fixed(region)"}
    planned = visitor.read(visitor.job("/datasets/new", name="people", file=sent(path), **options))
    assert "Edits vehicle." in planned
    assert "name, email" in planned

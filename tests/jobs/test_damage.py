"""The damage report, checked against the copy that was written."""

import re
import stat

import lxml.html
import numpy as np
import pandas as pd
import pytest

import auditor
from auditor.watermark.regression import Regressions
from benchmarks import damage as plainly
from tests.support import ALDER, BIRCH, Shop, hurried, pdf_text
from tests.watermark.test_acceptance import goods

HOSTILE = "<script>alert(1)</script>"


def catalogue(rows, seed):
    """A code follows the grade, `worth` is a product, and nobody may be put on the list."""
    table, random = goods(rows, seed), np.random.default_rng(seed + 100)
    price, weight = table["price"].astype(float).round(2), random.integers(1, 3000, rows)
    table = table.assign(price=price, weight=weight, worth=(price * weight).round(2), code=table["grade"].str.lower())
    return table.assign(opt_in=random.choice(["yes", "no"], rows), tag0=table["tag0"].replace("t1", HOSTILE))


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    shop = Shop(tmp_path_factory.mktemp("damage"))
    shop.create()
    shop.save("goods.csv", catalogue(3000, 1))
    shop.json("buyer", "add", ALDER, BIRCH)
    layer = "--x", "tag5", "--y", "grade,tag0", "--rule", "free(grade, code)", "--p-w", 0.2
    shop.added = shop.json("dataset", "add", "goods", "goods.csv", *layer, "--damage", "plan.html")
    shop.json("mark", "goods", "goods.csv", "--buyer", ALDER, "--out", "copy.csv", "--damage", "copy.html")
    return shop


def page(path):
    return lxml.html.fromstring(path.read_text())


def cells(report, heading):
    """Of the first table with that heading."""
    rows = report.xpath("(//table[thead//th[contains(., $heading)]])[1]//tr[td]", heading=heading)
    return [[text for cell in row if (text := " ".join(cell.text_content().split()))] for row in rows]


def test_the_report_names_the_rules_the_locks_and_every_column_that_changes(shop):
    report, table, copy = page(shop / "copy.html"), shop.read("goods.csv"), shop.read("copy.csv")
    assert any("worth" in rule[0] and rule[1] == "derived" for rule in cells(report, "Rule"))
    assert "opt_in" in [lock[0] for lock in cells(report, "Why it is never edited")]
    shown, shares = {row[0]: row for row in cells(report, "Cells changed")}, (table != copy).mean()
    assert set(shown) == set(shares.index[shares > 0]) == {"grade", "tag0", "code"}
    assert shown["code"][1] == "follows grade"
    assert {c: row[2] for c, row in shown.items()} == {c: f"{100 * shares[c]:.3g}%" for c in shown}


def test_ten_rows_are_shown_as_the_table_and_the_copy_hold_them(shop):
    table, copy = shop.read("goods.csv"), shop.read("copy.csv")
    shown = page(shop / "copy.html").xpath("//table[@class='rows']/tbody")
    assert len(shown) == 10
    for example in shown:
        row = int(example.xpath("string(.//th)")) - 1
        changes = [tuple(cell.text_content() for cell in line.xpath("td")) for line in example[:-1]]
        assert changes == [(c, table[c][row], copy[c][row]) for c in table if table[c][row] != copy[c][row]]
        assert table["weight"][row] in example[-1].text_content()


def test_the_largest_moves_are_those_that_a_buyer_would_find(shop):
    report, table, copy = page(shop / "copy.html"), shop.read("goods.csv"), shop.read("copy.csv")
    moves = []
    for column in ("grade", "tag0", "code"):
        old, new = (
            t[["price", "weight", "worth"]].astype(float).assign(rows=1).groupby(t[column]).sum() for t in (table, copy)
        )
        moves += list((new / old - 1)[old["rows"] >= 100].to_numpy().ravel())
    assert cells(report, "By one column")[0][-1] == f"{max(moves, key=abs):+.1%}"
    worst = plainly.worst_shift(table, copy, plainly.ranks(table))
    assert abs(float(cells(report, "Coefficient")[0][-1])) == pytest.approx(worst, abs=0.051)
    assert len(report.xpath("//svg/rect")) >= 20
    assert len(re.findall(r"Reach: about [\d,]+ rows", report.text_content())) == 4


def test_labels_stay_text_and_the_file_is_private_and_loads_nothing(shop):
    report = page(shop / "copy.html")
    assert HOSTILE in report.text_content()
    assert not report.xpath("//script | //*[@src or @href]")
    assert "url(" not in (shop / "copy.html").read_text()
    assert stat.S_IMODE((shop / "copy.html").stat().st_mode) == 0o600


def test_a_plans_report_and_summary_agree_and_the_data_set_keeps_them(shop):
    found, printed = shop.added["damage"], shop.run("dataset", "show", "goods").out
    worst = abs(found["coefficients"][0]["shift"])
    assert worst == pytest.approx(np.median(found["shifts"]))
    assert f"regression coefficient: {worst:.1f} standard errors" in printed
    assert "(follows grade)" in printed
    assert abs(float(cells(page(shop / "plan.html"), "Coefficient")[0][-1])) == round(worst, 1)


def test_an_extracts_report_has_only_its_own_rows_and_columns(shop):
    cut = "--columns", "grade,tag5,price", "--where", "shelf=top"
    shop.json("mark", "goods", "goods.csv", "--buyer", BIRCH, "--out", "part.csv", *cut, "--damage", "part.html")
    report = page(shop / "part.html")
    assert [row[0] for row in cells(report, "Cells changed")] == ["grade"]
    assert f"measured on {len(shop.read('part.csv')):,} rows" in report.text_content()
    assert "weight" not in report.xpath("string(//table[@class='rows'])")


def test_a_pdf_shows_moved_and_recomputed_numbers_and_withheld_rows(shop):
    shop.save("few.csv", catalogue(600, 2)[["grade", "shelf", "tag4", "price", "weight", "worth"]])
    asked = "--p-w", 0, "--tolerance", "price=1%", "--withhold", 0.1
    with hurried():
        outcome = shop.run("dataset", "plan", "few.csv", *asked, "--damage", "plan.pdf")
    assert "Damage report: plan.pdf" in outcome.out, outcome
    text = pdf_text(shop / "plan.pdf")
    for words in ("price", "moved", "recomputed", "Rows left out", "10 edited rows", "Sum of "):
        assert words in text


def test_a_table_of_numbers_that_is_only_shuffled_has_a_report_too(shop):
    shop.save("numbers.csv", catalogue(300, 2)[["price", "weight"]])
    shop.json("dataset", "plan", "numbers.csv", "--p-w", 0, "--shuffle", "--damage", "shuffled.html")
    assert "No cell changes." in page(shop / "shuffled.html").text_content()


@pytest.mark.parametrize(("name", "cause"), [("report.docx", "must end in .html or .pdf"), ("plan.html", "exists")])
def test_a_bad_name_is_refused_before_anything_is_recorded(shop, name, cause):
    assert cause in shop.fails("dataset", "add", "other", "goods.csv", "--damage", name)
    assert cause in shop.fails("mark", "goods", "goods.csv", "--buyer", ALDER, "--out", "no.csv", "--damage", name)
    assert len(shop.json("dataset", "list")["datasets"]) == 1
    assert not (shop / "no.csv").exists()


def test_a_report_that_cannot_be_written_says_that_the_sale_stands(shop):
    error = shop.fails("mark", "goods", "goods.csv", "--all-buyers", "--out", "all", "--damage", "goods.csv/a.html")
    assert "the sale is made and recorded" in error
    assert len(list((shop / "all").iterdir())) == 2


def test_the_regressions_are_those_of_least_squares():
    random = np.random.default_rng(0)
    labels = random.integers(4, size=500)
    ranks = random.normal(size=(500, 3)) @ random.normal(size=(3, 3)) + labels[:, None]
    ours = Regressions.of(ranks, labels, 4)
    for i, (effects, errors) in enumerate(plainly.fits(pd.Series(labels), pd.Index(range(4)), pd.DataFrame(ranks))):
        assert ours.coefficients(0)[1:, i] == pytest.approx(effects, rel=1e-4)
        assert ours.errors(0)[1:, i] == pytest.approx(errors, rel=1e-4)


def test_a_saved_plan_still_has_an_outlook(tmp_path):
    auditor.plan(goods(600, 1), x="tag4", y="tag0").save(tmp_path / "plan.zip")
    assert [each.column for each in auditor.Watermark.load(tmp_path / "plan.zip").outlook.damage.columns] == ["tag0"]


def test_a_sale_warns_of_a_strength_and_of_a_table_that_the_edits_were_not_fitted_for(empty):
    table = goods(1500, 1)[["grade", "price", "tag0", "tag3"]]
    empty.json("buyer", "add", ALDER)
    with hurried():
        empty.json("dataset", "add", "goods", empty.save("goods.csv", table), "--edit", "grade")
    empty.save("less.csv", table.drop(columns="price"))
    warned = empty.run("mark", "goods", "less.csv", "--buyer", ALDER, "--out", "copy.csv", "--p-w", 0.9).err
    assert "the table lacks price, which edits are fitted to" in warned
    assert "so 0.9 marks as that does" in warned

"""The search for rows in text, and masked previews."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import auditor
from auditor.engine.dataset import Dataset
from auditor.engine.judge import Judge
from auditor.engine.marking import Marker
from auditor.engine.texts import TextSearch, found_again
from auditor.engine.verdict import Key
from auditor.jobs.own_keys import mark_frame
from auditor.study.customers import customers
from auditor.tables import frames
from auditor.tables.cells import text_array
from auditor.tables.limits import Limits
from auditor.tables.match import masks
from auditor.tables.outlines import masked_outlines, outlines
from auditor.tables.read.source import Source
from auditor.tables.reshape.steps import tables_called
from auditor.tables.scan.survey import Surveyor
from auditor.tables.text import passages
from auditor.tables.text.known import Known
from auditor.tables.text.passages import Passage
from auditor.tables.text.plain import plain
from auditor.tables.text.search import find_rows
from auditor.watermark.stock import Stock
from tests.documents.pages import skip_typesetting
from tests.support import ALDER, keyring, named, read_text
from tests.tables.disguises import OTHER, records
from tests.tables.exports import page
from tests.tables.pages import PAGES, masked, unrelated
from tests.tables.savers import text, zipped

GRID = PAGES["grid of divs"]


def policies(rows, seed):
    random, table = np.random.default_rng(seed), customers(rows, seed).iloc[:, [1, 2, 4, 7, 8, 9, 11]]
    names = ["".join(random.choice(list("abcdefghijklmnopqrstuvwxyzé"), random.integers(4, 12))) for _ in range(rows)]
    code = [f"{name.title()} {random.choice(['Plus', 'Max', 'Go'])}" for name in names]
    return table.assign(scheme=code, premium=random.integers(10_000, 900_000, rows).astype(str))


class Sale:
    """One stock that 20 buyers hold, and the fifth's shuffled copy."""

    def __init__(self, folder):
        self.table, self.path, secrets = policies(3000, 2), folder / "suspect", keyring(20)
        plan = auditor.plan(policies(3000, 1), x=["region"], y=["vehicle", "channel"], p_w=0.2, shuffle=True, draws=100)
        self.dataset = Dataset("", plan.reference, plan.model, "")
        self.stock = stock = Marker(self.dataset).stock_of(frames.as_table(self.table))
        self.copy = mark_frame(self.dataset, self.table, secrets["buyer 5"], 0.2, None)[0].reset_index(drop=True)
        keys = [Key(name, name, "", 0.2, secret, (stock.sha256,), False) for name, secret in secrets.items()]
        self.known = Known.of(plan.reference, plan.model, lambda: [stock])
        self._judge = Judge([self.dataset], keys, None, lambda _: stock)
        self._surveyor = Surveyor([self.dataset], Limits())
        self._texts = TextSearch([self.dataset], lambda _: [stock], Limits())

    def tables(self, data):
        self.path.write_bytes(data)
        return self._texts.complete(self._surveyor.survey(str(self.path))).tables

    def verdicts(self, data):
        return [self._judge.judge(table, 1e-6) for table in self.tables(data)]

    def named(self, data):
        return [match.key.id for verdict in self.verdicts(data) for match in verdict.matches]

    def found(self, data):
        return find_rows([Passage(None, "", 0, data, True)], self.known)


@pytest.fixture(scope="module")
def sale(tmp_path_factory):
    return Sale(tmp_path_factory.mktemp("sale"))


@pytest.mark.parametrize("form", PAGES)
def test_a_few_rows_in_any_form_name_their_buyer(sale, form):
    rows = 24 if form == "each row in its own words" else 12  # with no layout to learn, about half the cells are read
    assert sale.named(PAGES[form](sale.copy[700 : 700 + rows])) == ["buyer 5"]


@pytest.mark.parametrize("form", ["grid of divs", "cards with other text", "minified script"])
def test_cells_are_read_from_the_text_and_never_from_the_stock(sale, form):
    rows = sale.copy[:100].assign(premium=sale.copy["premium"][:100].mask(np.arange(100) % 10 == 3, "123456"))
    assert len(rows.merge(sale.table)) < 85
    read = pd.DataFrame(sale.found(PAGES[form](rows)).columns)
    assert read.equals(rows)


def test_a_column_that_the_page_lacks_is_not_made_up(sale):
    rows = sale.copy[:30].drop(columns=["vehicle", "premium"])
    assert list(sale.found(GRID(rows)).columns) == list(rows)


def test_edits_alone_name_the_buyer_and_no_other_key_comes_near(sale):
    (verdict,) = sale.verdicts(GRID(sale.copy.sample(400, random_state=0)))
    assert [(match.key.id, "order" in match.tests_passed) for match in verdict.matches] == [("buyer 5", False)]
    assert sorted(score.log10_p_single for score in verdict.scores())[1] > -3


def test_places_count_characters_of_the_text_as_it_was(sale):
    lines = [" &amp; ".join(row) for row in sale.copy[:8].to_numpy()]
    whole = "Ünïcödé   — heading\n" + "\n".join(f"№  {line}" for line in lines)
    assert [whole[place.start : place.end] for place in sale.found(whole.encode()).places] == lines


def test_rows_are_found_past_the_text_that_is_kept_whole(sale, monkeypatch):
    monkeypatch.setattr(passages, "WHOLE_BYTES", 10_000)
    assert sale.named(page("<p>naïve words</p>" * 5000) + GRID(sale.copy[:12])) == ["buyer 5"]


def test_rows_with_no_label_are_found_by_their_own_values(sale):
    assert sale.named(GRID(sale.copy[["scheme", "premium"]][:12])) == ["buyer 5"]


def test_a_text_that_its_reader_gives_up_on_is_still_searched(sale):
    broken = b"<ul><li>a &nbsp; b<br>" + PAGES["yaml"](sale.copy[:12])
    unread, found = sale.tables(zipped({"post": broken}))
    assert (unread.member, bool(unread.unreadable)) == ("post", True)
    assert (found.member, found.rows) == ("post/(whole text)#text", 12)


def test_unmarked_rows_in_a_page_are_a_lead_and_never_clean(sale):
    (verdict,) = sale.verdicts(GRID(sale.table[:300]))
    assert (verdict.verdict, verdict.lead.why) == ("inconclusive", "unmarked")


def test_rows_that_only_resemble_ours_are_no_lead(sale):
    for form in ("grid of divs", "each row in its own words"):
        assert not any(verdict.lead or verdict.matches for verdict in sale.verdicts(PAGES[form](policies(200, 3))))


def test_rows_that_were_pieced_together_to_fit_ours_are_no_lead(sale):
    """Someone else's list of the same schemes. Those that chance makes like ours are all that is read of it."""
    theirs = policies(600, 3).assign(scheme=sale.table["scheme"][:600])
    (verdict,) = sale.verdicts(PAGES["each row in its own words"](theirs))
    assert (verdict.verdict, verdict.lead) == ("inconclusive", None)
    assert "in no fixed pattern" in verdict.reason


def test_rows_in_a_pattern_stay_a_lead_beside_a_few_in_none(sale):
    (verdict,) = sale.verdicts(GRID(sale.table[:300]) + PAGES["each row in its own words"](sale.table[300:320]))
    assert verdict.lead.why == "unmarked"


def test_unrelated_pages_hold_no_rows(sale):
    pages = (unrelated(seed, pd.concat([OTHER.astype(str)] * 2)) for seed in range(15))
    assert {verdict.verdict for data in pages for verdict in sale.verdicts(data)} == {"unrelated"}


SCRAPS = [
    b"North",
    b"none",
    b"van",
    b"yes",
    b"12",
    b"345678",
    b"\\",
    b"\\ud83d",
    b"\\u00",
    b"&amp;",
    b"&#0;",
    b"%FF",
    b"<a>",
]
SCRAPS += [b"N***h", b"\xc2\xa0", b"\xe2\x80", b"\xff", b"1e99", b"-", b",", b" ", b"\n", b"\0"]


@settings(max_examples=40)
@given(st.lists(st.sampled_from(SCRAPS) | st.binary(max_size=3), max_size=40), st.integers(1, 9), st.integers(0, 4))
def test_any_bytes_can_be_searched(sale, scraps, times, rows):
    data = (b" ".join(scraps) + b"".join(scraps)) * times + text(sale.copy[:rows], header=False)
    kept, places = plain(data)
    assert len(kept) == len(places)
    assert (np.diff(places) > 0).all()
    found = sale.found(data)
    assert all(0 <= place.start < place.end <= len(data) for place in (found.places if found else ()))


@pytest.mark.parametrize("member", ["#separator-2", "#spaces.3#one-hot", "#nested"])
def test_a_table_that_an_earlier_release_reshaped_is_found_again_as_text(sale, member):
    sale.path.write_bytes(text(pd.DataFrame({"n": range(40), "row": map(repr, records(sale.copy[:40]))})))
    with Source(sale.path, Limits()) as source:
        tables = ((table, {}) for table in tables_called(source, [member]))
        ((table, _),) = found_again(tables, sale.dataset.model, sale.stock)
    assert [column.to_pylist() for column in table.head] == sale.copy[:40].T.to_numpy().tolist()


def test_headings_in_cells_are_not_left_to_a_guess_from_counts(sale):
    tables = sale.tables(PAGES["heading in each cell"](sale.copy[:600]))
    assert [(table.member, table.rows) for table in tables] == [("table 1#text", 600)]


@skip_typesetting()
def test_a_bundle_of_rows_in_text_verifies_whole_and_as_an_extract(shop):
    leak = read_text(shop / "alder.csv")
    (shop / "leak.zip").write_bytes(zipped({"a.html": GRID(leak[:300]), "b.html": GRID(leak[300:600])}))
    entry = shop.scan("leak.zip")
    assert (named(entry), entry["rows"]) == ([ALDER], 600)
    assert entry["parts"] == ["a.html/(other text)#text", "b.html/(other text)#text"]
    for name, options in {"whole.zip": [], "extract.zip": ["--member-only"]}.items():
        shop.json("disclose", entry["finding"], "--out", name, "--yes", *options)
        assert shop.json("verify", name, "--trust", "root.pem", "--exhibit", "leak.zip")["recomputed"]


@pytest.mark.parametrize(
    ("cell", "keeps_length", "fits"),
    [
        ("H****h", True, ["Health"]),
        ("H****h", False, ["Health", "Hi-tech"]),
        ("h•••••h", True, ["Hi-tech"]),
        ("Hi-t…", True, ["Hi-tech"]),
        ("H...", True, ["Health", "Hi-tech", "Hotels"]),
        ("***", False, []),
    ],
)
def test_a_masked_cell_fits_the_labels_that_it_could_hide(cell, keeps_length, fits):
    labels = ["Health", "Hi-tech", "Hotels", "Wealth"]
    assert [labels[code] for code in masks.fitting(cell, labels, keeps_length)] == fits


def test_an_outline_holds_the_start_the_end_the_host_and_the_length():
    assert hex(outlines(text_array(["Abcdefgh@ijk.lmnö"]))[0]) == "0x11ba96edc7654321"


@given(
    st.lists(st.text("abcXYZ09é漢@.", min_size=1, max_size=20), min_size=1, max_size=6),
    st.integers(0, 3),
    st.integers(0, 5),
)
def test_a_masked_cell_agrees_with_its_value_in_all_that_it_shows(cells, head, tail):
    cells = [cell for cell in cells if ".." not in cell and len(cell) > head + tail and cell.count("@") < 2] or [
        "a" * 9
    ]
    hidden = [cell[:head] + "*" * (len(cell) - head - tail) + cell[len(cell) - tail :] for cell in cells]
    seen, shown = masked_outlines(text_array(hidden)).T
    assert (seen & shown == outlines(text_array(cells)) & shown).all()


def test_a_stock_keeps_its_outlines_through_bytes_and_extracts(sale):
    again = Stock.from_bytes(sale.stock.to_bytes()).extract(np.arange(3000) < 5, ["scheme", "region"])
    assert again.outlines["scheme"].tolist() == outlines(text_array(list(sale.table["scheme"][:5]))).tolist()


HIDINGS = {
    "stars": lambda cell: cell[:2] + "*" * (len(cell) - 3) + cell[-1],
    "three stars": lambda cell: cell[:3] + "***" + cell[-1],
    "clipped": lambda cell: cell[:5] + "…",
}


@pytest.mark.parametrize("hiding", HIDINGS)
def test_masked_names_tell_which_rows_a_preview_shows(sale, hiding):
    rows = sale.copy[["scheme", "cover", "claimed"]][40:52]
    assert sale.named(text(rows.assign(scheme=rows["scheme"].map(HIDINGS[hiding])))) == ["buyer 5"]
    assert sale.named(text(rows.assign(scheme="***"))) == []


def test_masked_labels_are_read_in_a_table_with_other_names_and_in_a_page(sale):
    (table,) = sale.tables(text(masked(sale.copy[:200])))
    region = next(c for c in table.readings[0].matchings[0]["columns"] if c["reference"] == "region")
    assert {"source": "I*****s", "reference": "Islands", "by": "masked"} in region["labels"]
    rows = sale.copy[:30]
    assert sale.found(GRID(rows.assign(cover=masked(rows[["cover"]]).iloc[:, 0]))).columns["cover"] == list(
        rows["cover"]
    )

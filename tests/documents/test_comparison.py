"""Page one's rows are held against the files themselves, read with pandas."""

import html
import json
import re

import pypdf
import pytest

from tests.contacts import DECOYS, DOMAIN, contacts
from tests.documents.pages import report_on
from tests.support import ALDER, BIRCH, hurried
from tests.web.visitor import Visitor


def texts(side):
    return [[cell["text"] for cell in row] for row in side["rows"]]


def places_of(frame, columns, cells):
    return frame.index[(frame[list(columns)] == cells).all(axis=1)]


def test_the_edits_shown_are_in_the_exhibit_and_the_copy_and_not_in_the_table(shop, quick):
    table, copy = shop.read("table.csv"), shop.read("alder.csv")
    shop.save("leak.csv", leak := copy.sample(900, random_state=0))
    page, _ = report_on(shop, "leak.csv")
    shown = page.facts["comparison"]
    columns = shown["found"]["columns"]
    assert (shown["kind"], len(shown["found"]["rows"])) == ("edits", 3)
    for found, row in zip(texts(shown["found"]), shown["delivered"]["rows"], strict=True):
        places = places_of(copy, columns, [cell["text"] for cell in row]).intersection(places_of(leak, columns, found))
        assert len(places_of(table.loc[places], columns, [cell.get("unmarked", cell["text"]) for cell in row]))
        assert any(cell.get("is_marked") for cell in row)
        assert all(("unmarked" in cell) == cell.get("is_marked", False) for cell in row)
        assert " ".join(found) in page.first
    assert page.first.count("by accident is at most 1 in") == 1


@pytest.mark.slow
def test_a_mixture_shows_each_buyer_only_their_own_edits(shop, quick):
    shop.json("mark", "customers", "table.csv", "--buyer", BIRCH, "--out", "birch.csv")
    table, copies = shop.read("table.csv"), {ALDER: shop.read("alder.csv"), BIRCH: shop.read("birch.csv")}
    mixed = copies[ALDER].copy()
    mixed[1::2] = copies[BIRCH][1::2]
    shop.save("leak.csv", mixed)
    page, entry = report_on(shop, "leak.csv")
    assert len(entry["matches"]) == 2
    side, own = page.facts["comparison"]["delivered"], copies[page.facts["buyer"]]
    for row in side["rows"]:
        places = places_of(own, side["columns"], [cell["text"] for cell in row])
        assert len(places_of(table.loc[places], side["columns"], [cell.get("unmarked", cell["text"]) for cell in row]))


def test_the_rows_fit_on_page_one(case):
    first = " ".join(pypdf.PdfReader(case / "report.pdf").pages[0].extract_text().split())
    assert "As this buyer got them" in first
    assert "where the file was before it was taken in" in first


def test_the_console_shows_the_same_rows(case):
    shown = json.loads(pypdf.PdfReader(case / "report.pdf").attachments["evidence.json"][0])["comparison"]
    page = Visitor(case).get(f"/findings/{case.finding}").text
    cells = re.findall(
        r"<td>(<mark>)?<bdi>(.*?)</bdi>", page.partition('class="comparison"')[2].partition("</figure>")[0]
    )
    rows = shown["found"]["rows"] + shown["delivered"]["rows"]
    assert [(bool(mark), html.unescape(text)) for mark, text in cells] == [
        (cell.get("is_marked", False), cell["text"]) for row in rows for cell in row
    ]


@pytest.mark.parametrize(
    ("options", "leak", "heading"),
    [
        (DECOYS, lambda copy: copy[300:310], "row"),
        (("--sort", "country", "--withhold", 0.1), lambda copy: copy[:10][::-1], "turn"),
    ],
)
def test_the_order_shown_is_that_of_the_exhibit_and_of_the_copy(empty, quick, options, leak, heading):
    empty.save("list.csv", contacts(500))
    with hurried():
        empty.json("dataset", "add", "list", "list.csv", "--p-w", 0, "--shuffle", *options)
    empty.json("buyer", "add", ALDER)
    empty.json("mark", "list", "list.csv", "--buyer", ALDER, "--out", "copy.csv")
    copy = empty.read("copy.csv")
    empty.save("leak.csv", leak := leak(copy[~copy.email.str.contains(DOMAIN)]))
    page, _ = report_on(empty, "leak.csv")
    shown = page.facts["comparison"]
    columns, delivered = shown["found"]["columns"], texts(shown["delivered"])
    assert (shown["kind"], shown["delivered"]["columns"]) == ("order", [heading, *columns])
    assert [row[1:] for row in delivered] == texts(shown["found"])
    places = [places_of(leak, columns, row[1:]).item() for row in delivered]
    assert places == [place for place in leak.index if place in places]
    numbers = [place + 1 if heading == "row" else sorted(places).index(place) + 1 for place in places]
    assert [int(row[0]) for row in delivered] == numbers
    assert len(numbers) == 5
    assert ("in reverse" in page.first) == (heading == "turn")

"""Importing buyers and subscriptions, and editing a subscription."""

from unittest import mock

import pytest

from tests.support import ALDER, BIRCH, CEDAR


def imported(shop, sheet, *options, kind=("subscription", "import", "customers")):
    (shop / "sheet.csv").write_text(sheet)
    return [
        (c["buyer"], c["what"], c["action"], c["caution"]) for c in shop.json(*kind, "sheet.csv", *options)["changes"]
    ]


def terms(shop):
    listed = shop.json("subscription", "list")["subscriptions"]
    return [(s["buyer"], s["columns"], s["where"], s["contract"]) for s in listed]


def test_each_buyer_in_the_sheet_ends_with_its_terms_and_a_dry_run_says_so_first(shop):
    imported(
        shop, f"buyer,where,contract\n{ALDER},,A-1\n{ALDER},region=Islands,A-2\n{BIRCH},region=North,B\n{CEDAR},,C\n"
    )
    before, sheet = terms(shop), f"buyer,where\n{ALDER},region=North\n{BIRCH},\nAlder Analytic,region=North\n"
    shown = imported(shop, sheet, "--dry-run")
    assert terms(shop) == before and len(shop.json("buyer", "list")["buyers"]) == 3
    assert imported(shop, sheet) == shown
    assert shown == [
        ("Alder Analytic", "buyer", "added", f"much like the known buyer {ALDER!r}"),
        (ALDER, "subscription", "changed", None),
        (ALDER, "subscription", "ended", None),
        (BIRCH, "subscription", "changed", "gives more than before"),
        ("Alder Analytic", "subscription", "added", None),
    ]
    assert terms(shop)[:3] == [(ALDER, [], ["region=North"], "A-1"), (BIRCH, [], [], "B"), (CEDAR, [], [], "C")]
    assert imported(shop, sheet) == []
    imported(shop, f"buyer,contract\n{ALDER},A-3\n")
    assert terms(shop)[0] == (ALDER, [], ["region=North"], "A-3")
    shop.json("vault", "check")


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("Row filter", "x"),
        ("colums", "x"),
        ("Territory", "North"),
        ("Spalten", "region; cover"),
        ("Bedingung", "region=North"),
        ("where,where", "cover=x,region=North"),
        ("filter,rows", "cover=x,region=North"),
    ],
)
def test_a_limit_that_would_be_passed_over_is_refused(shop, headings, cells):
    (shop / "sheet.csv").write_text(f"buyer,format,{headings}\n{ALDER},csv,{cells}\n")
    assert headings.split(",")[0] in shop.fails("subscription", "import", "customers", "sheet.csv")
    assert terms(shop) == []


def test_a_buyers_details_follow_the_sheet_after_asking_at_a_terminal(empty):
    kind = ("buyer", "import")
    imported(empty, "company,contact,phone,tier\nElm,Al,1,gold\n", kind=kind)
    (empty / "new.csv").write_text("company,contact,phone\nELM,Bo,\n")
    with mock.patch("sys.stdin.isatty", lambda: True), mock.patch("click.termui.visible_prompt_func", lambda _: "n"):
        refused = empty.run(*kind, "new.csv")
    assert refused.code == 1 and "was contact: Al; phone: 1" in refused.err and "now contact: Bo" in refused.err
    assert empty.json("buyer", "show", "Elm")["details"]["contact"] == "Al"
    empty.json(*kind, "new.csv")
    assert empty.json("buyer", "show", "Elm")["details"] == {"contact": "Bo", "tier": "gold"}


def test_an_edit_keeps_the_terms_that_it_does_not_name_and_warns_of_a_label_that_no_row_has(shop):
    added = shop.json("subscription", "add", "customers", ALDER, "--columns", "region,cover", "--contract", "A")
    warning = shop.run("subscription", "edit", added["id"], "--where", "Region=Nrth").err
    assert "no row of the reference has region=Nrth" in warning and "North" in warning
    assert terms(shop) == [(ALDER, ["region", "cover"], ["region=Nrth"], "A")]
    shop.json("subscription", "edit", added["id"], "--all-rows", "--contract", "")
    assert terms(shop) == [(ALDER, ["region", "cover"], [], None)]

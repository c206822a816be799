"""No document or message states odds that a 256-bit key cannot support."""

import math
import re

import pytest

from auditor.pdf import wording
from tests.documents.pages import Page
from tests.support import ALDER

pytestmark = pytest.mark.usefixtures("quick")


def powers(text):
    """Of ten, in every form in which a chance is printed."""
    return [float(power) for power in re.findall(r"(?:10\^−?|log10 p? *[-−])([\d.]*\d)", text)]


@pytest.mark.parametrize("alpha", [1e-6, 1e-100])
def test_stated_odds_stop_at_the_chance_of_guessing_a_key(shop, alpha):
    shop.json("dataset", "add", "strong", "reference.csv", "--x", "region", "--y", "cover", "--withhold", 0.3)
    shop.json("mark", "strong", "reference.csv", "--buyer", ALDER, "--out", "strong.csv")
    entry = shop.scan("strong.csv", "--alpha", alpha)
    shop.json("report", entry["finding"], "--out", "new.pdf", "--declaration", "draft.txt")
    page, draft = Page(shop / "new.pdf"), (shop / "draft.txt").read_text()
    said = shop.run("scan", "strong.csv", "--all-keys").out, shop.run("finding", "show", entry["finding"]).out
    assert page.facts["result"]["log10_p"] == entry["matches"][0]["log10_p"] < -100
    for text in (page.first, page.text, draft, *said):
        assert max(powers(text)) <= 78  # as in 8.7 × 10^−78
        assert "1 in 10^76" in text  # four keys were tested
        assert "256-bit key" in text
    assert page.facts["result"]["log10_p_stated"] == pytest.approx(math.log10(4 / 2**256), abs=1e-5)


@pytest.mark.parametrize(
    ("log10_p", "keys", "words"),
    [
        (-95, 1, "1 in 10^77"),
        (-9500, 1000, "1 in 10^74"),
        (-75.5, 1000, "1 in 10^74"),
        (-60.2, 1000, "1 in 10^60"),
        (-6, 1, "1 in a million"),
        (-7.9, 1, "1 in 10,000,000"),
        (-2.5, 1, "1 in 316"),
        (0, 1, "1 in 1"),
    ],
)
def test_odds_are_rounded_against_the_finding(log10_p, keys, words):
    assert wording.one_in(log10_p, keys) == words


@pytest.mark.parametrize(
    ("log10_p", "lead", "power"), [(-300, "8.7", 78), (-6, "1.0", 6), (-6.5, "3.2", 7), (-9.001, "1.0", 9)]
)
def test_a_bound_is_rounded_up(log10_p, lead, power):
    assert wording.bound(log10_p) == f'{lead}&nbsp;×&nbsp;10<span class="caret">^</span><sup>−{power}</sup>'

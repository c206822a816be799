"""Searching a list in memory."""

from hypothesis import given
from hypothesis import strategies as st

from auditor.jobs.console.listing import Listing, folded

TEXT = st.text("abÉe\u0301ß \n\udcff", max_size=6)


@given(st.lists(st.tuples(TEXT, TEXT), max_size=8), TEXT)
def test_a_search_finds_just_the_rows_that_hold_every_word(rows, search):
    listing = Listing()
    for number, (text, later) in enumerate(rows):
        listing.put(str(number), number, [text])
        listing.page(words=search)
        listing.also_find(str(number), [later])
    expected = [n for n, row in enumerate(rows) if all(w in folded(" ".join(row)) for w in folded(search).split())]
    assert listing.page(words=search).items == expected[::-1]

"""The spelling of addresses, and the bound of their test."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from auditor.tables.scan.addresses import numbers_in
from auditor.watermark.errors import WatermarkError
from auditor.watermark.key_set import KeySet
from auditor.watermark.keyed import throwaway_secrets
from auditor.watermark.marks.decoys import addresses
from auditor.watermark.marks.decoys.addresses import BITS, decoy_numbers, spell
from auditor.watermark.marks.decoys.choice import DecoyPlan
from auditor.watermark.marks.decoys.mark import Decoys
from auditor.watermark.marks.decoys.proof import distinct_hits, log10_tail
from auditor.watermark.model import Model
from auditor.watermark.plan import Plan

MODEL = Model(Plan((), 0.0, decoys=DecoyPlan(10, "d.example")), {}, ())


@given(st.integers(0, 2**BITS - 1), st.text("abcxyz01 <:", max_size=12), st.sampled_from([(".", "@"), ("-", ".")]))
def test_every_number_is_read_back_from_its_address(number, before, marks):
    text = f"{before}{spell(number).joined(marks[0])}{marks[1]}d.example"
    assert list(numbers_in(text.encode(), "d.example")) == [number]


def test_the_words_give_exactly_as_many_addresses_as_the_bound_assumes():
    assert np.prod([len(set(words)) for words in addresses._LISTS]) * addresses._NUMBERS == 2**BITS
    given_names = addresses._LISTS[0]
    assert not [(a, b) for a in given_names for b in given_names if a != b and a.endswith(b)]


def test_the_method_spells_what_the_product_does():
    """From its own lists and vectors, with none of the product's code but the keyed number."""
    section = (Path(__file__).parents[2] / "docs/method.md").read_text().partition("## Decoys")[2].partition("\n## ")[0]
    lists = [(int(bits), words.split()) for bits, words in re.findall(r"\| (\d) \| `([a-z ]+)` \|", section)]
    vectors = re.findall(r"\| (\d) \| `([0-9a-f]{12})` \| `(\S+)` \|", section)
    assert (len(lists), len(vectors)) == (9, 3)
    for (place, number, local), ours in zip(vectors, decoy_numbers(bytes(range(32)), 3), strict=True):
        bits, parts = f"{int(number, 16):048b}", []
        for size, words in lists:
            parts, bits = [*parts, words[int(bits[:size], 2)]], bits[size:]
        assert f"{parts[0]}.{parts[1]}.{''.join(parts[2:])}{1000 + int(bits, 2)}" == local == spell(ours).joined(), (
            place
        )
    assert [words for _, words in lists] == addresses._LISTS


@pytest.mark.parametrize(("seen", "planted"), [(1, 10), (30, 10), (300, 3), (5, 200)])
def test_the_bound_holds_where_hits_are_common(seen, planted):
    """Among 4,096 possible addresses, so that chance can be seen at work."""
    numbers = np.random.default_rng(0).integers(4096, size=(20_000, planted), dtype=np.uint64)
    hits = distinct_hits(numbers, np.arange(seen, dtype=np.uint64))
    log10_p = log10_tail(seen, hits, planted / 4096)
    assert (10**log10_p >= binom.sf(hits - 1, seen, planted / 4096)).all()
    assert hits.any()
    for level in (0.3, 0.03, 0.003):
        assert np.mean(10**log10_p <= level) <= level + 3 * np.sqrt(level / len(hits))


def test_a_million_guesses_name_nobody_and_one_true_address_names_its_key():
    secrets = throwaway_secrets("decoys", 1000)
    keys, guesses = (
        KeySet(MODEL, secrets, 0.0),
        np.unique(np.random.default_rng(0).integers(2**BITS, size=10**6, dtype=np.uint64)),
    )
    assert Decoys().test(keys, guesses, 0).log10_p[()].min() == 0
    tested = Decoys().test(keys, np.array(decoy_numbers(secrets[7], 10)[3:4], np.uint64), 0)
    assert list(np.flatnonzero(tested.log10_p[()])) == [7]
    assert (tested.count, tested.log10_p[()][7]) == (1000, pytest.approx(np.log10(10 / 2**48)))


@pytest.mark.parametrize("numbers", [[5, 5], [7, 5], [2**BITS]])
def test_an_observation_that_counts_an_address_twice_is_refused(numbers):
    with pytest.raises(WatermarkError):
        Decoys().restore(MODEL, numbers)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from auditor.watermark.errors import WatermarkError
from auditor.watermark.rules.expression import FUNCTIONS, OPERATORS, columns_in, evaluate, written
from auditor.watermark.rules.grammar import parse_rules

HEADER = ("low", "Close", "high", "hours-per-week", "unit price", "2020", 'the "best"', "key", "größe")
NUMBERS = {column: np.array([1.5, 2.0, 7.25]) + i for i, column in enumerate(HEADER)}

expressions = st.recursive(
    st.sampled_from(HEADER) | st.integers(-9999, 9999).map(lambda number: number / 8),
    lambda inner: (
        st.tuples(st.sampled_from(list(OPERATORS)), inner, inner) | st.tuples(st.sampled_from(list(FUNCTIONS)), inner)
    ),
    max_leaves=8,
)


@pytest.mark.parametrize(
    ("text", "rules"),
    [
        ("low <= close <= HIGH", ["low <= Close", "Close <= high"]),
        ("high>low", ["low < high"]),
        ("hours-per-week ≥ -1", ['-1 <= "hours-per-week"']),
        ("high-low <= 2*unit price", ['high - low <= 2 * "unit price"']),
        ('(low + high) / 2 == "2020"', ['"2020" = (low + high) / 2']),
        ("`unit price` < 2020", ['"unit price" < 2020']),
        ("low, key -> high, größe", ["low, key -> high", "low, key -> größe"]),
        ("KEY(key, low)", ["key(key, low)"]),
        ("fixed(low, high)", ["fixed(low)", "fixed(high)"]),
    ],
)
def test_rules_are_read_as_people_write_them(text, rules):
    assert list(map(str, parse_rules([text], HEADER).rules)) == rules


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "it ends"),
        ("low", "a comparison"),
        ("low <= open", "no column 'open'"),
        ("low <= high high", "the end"),
        ("1 < 2", "names no column"),
        ("low = low + 1", "stands twice"),
        ("low + 1 = high + 1", "single column"),
        ("low < 1e999", "too large"),
        ("low != high", "'!' has no meaning"),
        ("__import__('os').getcwd() < low", "no column '__import__'"),
        ("(" * 5000 + "low", "over 200"),
    ],
)
def test_anything_else_is_refused_with_its_cause(text, cause):
    with pytest.raises(WatermarkError, match=cause):
        parse_rules([text], HEADER)


@given(expressions)
def test_an_expression_reads_back_with_its_value(expression):
    (rule,) = parse_rules([f"{written(expression)} <= low"], HEADER).rules
    assert columns_in(rule.low) == columns_in(expression)
    np.testing.assert_allclose(evaluate(rule.low, NUMBERS.get), evaluate(expression, NUMBERS.get))


@given(
    st.lists(st.sampled_from([*HEADER, *'()<=>-+*/^,"`. 1e', "ln", "key", "free"]) | st.text(max_size=2), max_size=12)
)
def test_any_text_is_a_rule_or_a_clear_error(words):
    try:
        declared = parse_rules(["".join(words)], HEADER)
    except WatermarkError as error:
        assert "cannot be read" in str(error)
    else:
        assert declared.free or all(set(rule.columns) <= set(HEADER) for rule in declared.rules)

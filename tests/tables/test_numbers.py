from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from auditor.tables.cells import text_array
from auditor.tables.numbers import Mover, number_values


def read(*texts):
    return number_values(text_array(texts)).view(np.float64).tolist()


@pytest.mark.parametrize(
    ("column", "unit", "units", "moved"),
    [
        (["12.50", "3.25"], "0.01", -50, "12.00"),
        (["12.75", "3.5", "4"], "0.01", 25, "13"),
        (["12.75", "3.5", "4.0"], "0.01", 25, "13.0"),
        (["13", "3.5", "4.25"], "0.01", -50, "12.5"),
        (["13", "3,5", "4,25"], "0.01", -50, "12,5"),
        (["-120", "7"], "1", 3, "-117"),
        (["+120", "+7"], "1", 3, "+123"),
        (["0101", "0007"], "1", -3, "0098"),
        (["1003", "0007"], "1", -5, "0998"),
        ([" 120 ", "7"], "1", 3, " 123 "),
        (["$1,999.50", "$3.10"], "0.01", 75, "$2,000.25"),
        (["-$12.10", "$3.10"], "0.01", 5, "-$12.05"),
        (["1.999,50 €", "3,10 €"], "0.01", 75, "2.000,25 €"),
        (["1'250'000", "300"], "1000", -2, "1'248'000"),
        (["1.250.000", "2.000.000"], "1000", -2, "1.248.000"),
        (["12.5%", "3.0%"], "0.1", 5, "13.0%"),
        (['="120"', '="7"'], "1", 3, '="123"'),
        ([".125", ".5"], "0.001", 1, ".126"),
        (["1.250E+06", "3.100E+02"], "1000", 10, "1.260E+06"),
        (["0.30000000000000004", "0.7"], "0.0001", 10, "0.30100000000000005"),
    ],
)
def test_a_moved_number_is_written_as_its_column_is(column, unit, units, moved):
    assert list(Mover(text_array(column), Decimal(unit)).moved(column[:1], [units])) == [moved]
    assert read(moved)[0] == pytest.approx(read(column[0])[0] + units * float(unit))


@given(st.text("0123456789.,+-e $€%'=\"\t\xa0x", max_size=10))
def test_whatever_is_read_as_a_number_can_be_moved(text):
    (number,) = read(text)
    assert np.array_equal(read(text, "1,000", "$")[:1], [number], equal_nan=True)
    if 1 < abs(number) < 1e12:
        (moved,) = Mover(text_array([text]), Decimal(1)).moved([text], [int(np.sign(number))])
        assert abs(read(moved)[0]) == pytest.approx(abs(number) + 1, rel=1e-11)


BARE = st.from_regex(r"-?[0-9]{1,14}(\.[0-9]{1,9})?", fullmatch=True)


@given(
    st.lists(
        st.tuples(BARE | st.sampled_from(["$1,200.50", "1e3", "+4"]), st.integers(-999, 999)), min_size=1, max_size=6
    ),
    st.sampled_from(["1", "1000", "1E+2", "0.01", "0.010", "1E-7", "1E-20"]),
)
def test_numbers_that_move_together_are_written_as_each_would_be_alone(moves, unit):
    texts, units = zip(*moves, strict=True)
    mover = Mover(text_array(texts), Decimal(unit))
    assert list(mover.moved(texts, units)) == [mover._moved(text, count * Decimal(unit)) for text, count in moves]


def test_a_recomputed_number_may_cross_zero():
    texts, units = ["0.05", "-0.05", "-0.05", "0.00", "$0.05", "-$0.05", "+0.05"], [-7, 7, 5, -3, -7, 5, -7]
    moved = Mover(text_array(["1.50"]), Decimal("0.01")).moved(texts, units)
    assert list(moved) == ["-0.02", "0.02", "0.00", "-0.03", "$-0.02", "$0.00", "-0.02"]

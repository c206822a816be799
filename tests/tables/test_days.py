from datetime import date, timedelta

import numpy as np
import pytest

from auditor.study.customers import customers
from auditor.tables.cells import text_array
from auditor.tables.days import iso_dates
from auditor.tables.numbers import number_values

DAYS = [date(2019, 1, 1) + timedelta(7 * i) for i in range(200)]


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d-%b-%Y", "%B %d, %Y"])
def test_dates_reach_the_sample_as_a_stock_holds_them_and_as_written(bench, spelling):
    written, iso = ([*(day.strftime(each) for day in DAYS), ""] for each in (spelling, "%Y-%m-%d"))
    (table,) = bench.survey(customers(201).assign(joined=written).to_csv(index=False).encode())
    values = table.readings[0].sample.values
    assert np.array_equal(values["joined (ISO date)"], number_values(text_array(iso)))
    assert np.array_equal(values["joined"], number_values(text_array(written)))


@pytest.mark.parametrize("cells", [["01/02/2020", "03/04/2021"], ["2020-01-31"], ["Ann", "12"], ["99/99/2020"], []])
def test_what_is_ambiguous_or_no_other_spelling_of_a_date_is_left(cells):
    assert iso_dates([text_array(cells)]) is None

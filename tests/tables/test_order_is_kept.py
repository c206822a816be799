"""Readers and shapes give a suspect's rows in the order in which they stand, since that order is a mark."""

import numpy as np
import pytest

from tests.tables.disguises import SHAPES, melted
from tests.tables.exports import EXPORTS
from tests.tables.savers import SAVERS, text

REORDERED_BY_THE_LEAKER = {"long form, shuffled", "partitioned, in a zip", "html with merged cells"}
READ_IN_PIECES = {"below a long table as wide"}
EVERY = {**SAVERS, **EXPORTS, **SHAPES}
FORMS = {name: save for name, save in EVERY.items() if name not in REORDERED_BY_THE_LEAKER | READ_IN_PIECES}
FORMS["long form with two keys"] = lambda frame: text(
    melted(frame).assign(shelf=lambda long: long["row"] % 7, row=lambda long: long["row"] // 7)[
        ["shelf", "row", "attribute", "value"]
    ]
)


@pytest.mark.parametrize("form", [pytest.param(f, marks=[pytest.mark.slow] * ("long form" not in f)) for f in FORMS])
def test_rows_are_read_in_their_order(bench, form):
    leak, labels = bench.copy[:100], bench.dataset.reference.labels["region"]
    (*_, sample) = (reading.sample for survey in bench.survey(FORMS[form](leak)) for reading in survey.readings)
    read = np.array(labels)[sample.codes["region"]][-len(leak) :]
    assert np.mean(read == leak["region"].to_numpy()) > 0.9

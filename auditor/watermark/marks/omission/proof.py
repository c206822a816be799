"""The test of rows that were withheld by identity: a table from a key's copy holds none that the key bars."""

import numpy as np

from auditor.stored import Stored
from auditor.watermark.linkage import Linkage
from auditor.watermark.marks import biases
from auditor.watermark.marks.draws import DrawFactors, believed
from auditor.watermark.plan import Plan

PART = "omission"  # the subkey that draws
SHARES = (0.999, 0.9, 0.5)  # of the rows, that come from this buyer
_WEIGHT_BITS = 24


class OmissionFigures(Stored, frozen=True):
    rows_tested: int
    expected: float  # barred rows, for a key that had no part in the table
    barred: int
    log10_p: float


def omission_bars(plan: Plan, rows: int) -> biases.Bars:
    """Place 0 delivers a row, and place 1 withholds it."""
    barred = plan.bar >> 64 - _WEIGHT_BITS
    return np.repeat(biases.bars_of(np.array([[2**_WEIGHT_BITS - barred, barred]])), rows, axis=0)


def omission_factors(plan: Plan, linkage: Linkage) -> DrawFactors:
    links, belief = believed(linkage)
    likely = np.broadcast_to(np.array([np.ones(len(SHARES)), 1 - np.array(SHARES)]), (len(links), 2, len(SHARES)))
    identities, seen = linkage.sources.identities[links], np.ones(len(links), dtype=np.int64)
    return DrawFactors.of(PART, identities, omission_bars(plan, len(links)), likely, belief, seen)

"""Holding a planned mark to its limit on a label's growth, which a key's luck could otherwise pass."""

import numpy as np

from auditor.watermark.cost import LARGE_LABEL
from auditor.watermark.edit import Edit
from auditor.watermark.plan import DEFAULT_P_W
from auditor.watermark.reference import Flags, Ints, Rows

MOST_GROWTH = 0.5  # at the default strength; it scales with p_w


def surplus(picked: Rows, edit: Edit, counts: dict[str, Ints], p_w: float) -> Flags:
    """Which of the `picked` rows must stay as they are. The last ones give way first.

    `counts` gives the rows of each label in the whole table.
    """
    dropped, settled = np.zeros(len(edit.kept), dtype=bool), False
    while not settled:  # a row that stays no longer makes room in its old label
        settled = True
        for column, (which, new) in sorted(edit.cells.items()):
            before, live = counts[column], ~dropped[which]
            which, new = which[live], new[live]
            left = np.bincount(picked[column][which] + 1, minlength=len(before) + 1)[1:]
            room = np.floor(before * MOST_GROWTH * p_w / DEFAULT_P_W).astype(np.int64)
            over = np.bincount(new, minlength=len(before)) - left - room
            for label in np.flatnonzero((over > 0) & (before >= LARGE_LABEL)):
                dropped[np.sort(which[new == label])[-over[label] :]] = True
                settled = False
    return dropped

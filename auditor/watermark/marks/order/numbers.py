"""The number by which a key sorts each row."""

import numpy as np

from auditor.watermark import keyed
from auditor.watermark.marks.rows.picks import blocks_of

PURPOSE = "order"
_ROWS_AT_ONCE = 1 << 18


def order_numbers(secret: bytes, identities: keyed.Numbers) -> keyed.Numbers:
    key, numbers = keyed.subkey(secret, PURPOSE), np.empty(len(identities), dtype=np.uint64)
    for at in range(0, len(identities), _ROWS_AT_ONCE):
        numbers[at : at + _ROWS_AT_ONCE] = keyed.keyed_numbers(key, blocks_of(identities[at : at + _ROWS_AT_ONCE]))
    return numbers

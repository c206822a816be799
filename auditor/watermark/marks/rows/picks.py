"""Which rows are picked for marking, and for which layer."""

import numpy as np
from numpy.typing import NDArray

from auditor.watermark import keyed

PURPOSE = "rows"
_ROWS_AT_ONCE = 1 << 18

Picks = NDArray[np.int8]  # each row's layer, or the number of layers if it is not picked


def blocks_of(identities: keyed.Numbers) -> bytes:
    blocks = np.zeros((len(identities), 2), dtype=">u8")
    blocks[:, 0] = identities
    return blocks.tobytes()


def pick_numbers(secret: bytes, identities: keyed.Numbers) -> keyed.Numbers:
    key, numbers = keyed.subkey(secret, PURPOSE), np.empty(len(identities), dtype=np.uint64)
    for at in range(0, len(identities), _ROWS_AT_ONCE):
        numbers[at : at + _ROWS_AT_ONCE] = keyed.keyed_numbers(key, blocks_of(identities[at : at + _ROWS_AT_ONCE]))
    return numbers


def bar_of(p: float) -> int:
    """Layer i takes the numbers from i bars up to i + 1, so its chance is p."""
    return int(p * 2**64)


def picks_of(numbers: keyed.Numbers, layers: int, p: float) -> Picks:
    if not bar_of(p):
        return np.full(numbers.shape, layers, dtype=np.int8)
    picks: Picks = np.minimum(numbers // np.uint64(bar_of(p)), layers).astype(np.int8)
    return picks


def rolls_of(numbers: keyed.Numbers) -> NDArray[np.uint16]:
    """A picked row accepts its target if this is below its chance of doing so, in parts of 2**16."""
    return numbers.astype(np.uint16)


def drawn_picks(rows: int, layers: int, p_w: float, random: np.random.Generator) -> Picks:
    """The paper's own draw, which owes nothing to a key."""
    picks = np.full(rows, layers, dtype=np.int8)
    picked = np.flatnonzero(random.random(rows) < p_w)
    picks[picked] = random.integers(max(layers, 1), size=len(picked))
    return picks

"""Which rows are picked for marking, and for which layer."""

import numpy as np
from numpy.typing import NDArray

Picks = NDArray[np.int8]  # each row's layer
NOT_PICKED = -1


def drawn_picks(rows: int, layers: int, p_w: float, random: np.random.Generator) -> Picks:
    """The paper's own draw, which owes nothing to a key."""
    picks = np.full(rows, NOT_PICKED, dtype=np.int8)
    picked = np.flatnonzero(random.random(rows) < p_w)
    picks[picked] = random.integers(max(layers, 1), size=len(picked))
    return picks

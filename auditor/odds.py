"""The smallest chance that may be stated.

The tests' bounds take a key's choices for independent random draws, and go as low as a table allows. But all those
choices come from 256 bits, which a table's maker could hit on by luck: for any one of the keys tested.
"""

import math

KEY_BITS = 256
LOG10_GUESS = -KEY_BITS * math.log10(2)


def supported(log10_p: float, keys: int = 1) -> float:
    """The bound, plus the chance of guessing one of the keys."""
    low, high = sorted((log10_p, LOG10_GUESS + math.log10(max(keys, 1))))
    return min(high + math.log10(1 + 10 ** (low - high)), 0.0)


def is_capped(log10_p: float, keys: int = 1) -> bool:
    return log10_p < LOG10_GUESS + math.log10(max(keys, 1))

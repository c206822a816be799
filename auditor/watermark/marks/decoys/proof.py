"""The test of decoys: how many of the suspect's addresses are a key's.

Under a key that the suspect owes nothing to, its n numbers are independent and uniform among S. So any h distinct
addresses are all among them with a chance of at most (n / S)^h, and a suspect with m has C(m, h) such sets.
"""

import math

import numpy as np
from scipy.special import gammaln

from auditor.stored import Stored
from auditor.watermark.key_set import KeySet
from auditor.watermark.keyed import Numbers
from auditor.watermark.marks.base import Tested, upward
from auditor.watermark.marks.decoys.addresses import BITS, PURPOSE, blocks_of, spell, top_bits
from auditor.watermark.reference import Flags, Floats, Ints

_NUMBERS_AT_ONCE = 1 << 20
_ROUNDING = 1e-7


class Hit(Stored, frozen=True):
    decoy: int  # counted from 1
    token: str  # its local part


class DecoyFigures(Stored, frozen=True):
    addresses: int  # in the suspect, at the decoy domain and of a decoy's form
    hits: tuple[Hit, ...]
    log10_p: float


def decoy_test(key_set: KeySet, seen: Numbers) -> Tested:
    """`seen` is sorted and has no repeats. A suspect with no address adds no test to the correction."""
    plan = key_set.model.plan.decoys
    if plan is None or not len(seen):
        return Tested({}, 0, lambda _: np.zeros(key_set.size), lambda: None)
    blocks, step = blocks_of(plan.count), _NUMBERS_AT_ONCE // plan.count

    def numbers(first: int, last: int) -> Numbers:
        return top_bits(key_set.numbers(PURPOSE, np.arange(first, min(last, key_set.size)), blocks))

    hits = np.concatenate([distinct_hits(numbers(at, at + step), seen) for at in range(0, key_set.size, step)])
    log10_p = log10_tail(len(seen), hits, plan.count / 2**BITS)

    def figures() -> DecoyFigures:
        own = numbers(0, 1)[0]
        found = (Hit(i + 1, spell(int(own[i])).joined()) for i in np.flatnonzero(_is_among(own, seen)).tolist())
        return DecoyFigures(len(seen), tuple(found), upward(log10_p[0]))

    return Tested({(): log10_p}, key_set.size, lambda _: hits.astype(np.float64), figures)


def distinct_hits(numbers: Numbers, seen: Numbers) -> Ints:
    """For each row of `numbers`, how many of `seen` it holds."""
    numbers = np.sort(numbers, axis=1)
    is_hit = _is_among(numbers, seen)
    is_hit[:, 1:] &= numbers[:, 1:] != numbers[:, :-1]
    hits: Ints = is_hit.sum(axis=1)
    return hits


def log10_tail(addresses: int, hits: Ints, share: float) -> Floats:
    """log10 of C(m, h) share^h, which is at least Pr(Binomial(m, share) >= h)."""
    sets = gammaln(addresses + 1) - gammaln(hits + 1) - gammaln(addresses - hits + 1)
    log10_p: Floats = np.minimum(sets + hits * math.log(share) + _ROUNDING, 0) / math.log(10)
    return log10_p


def _is_among(numbers: Numbers, seen: Numbers) -> Flags:
    is_among: Flags = seen[np.searchsorted(seen, numbers).clip(max=len(seen) - 1)] == numbers
    return is_among

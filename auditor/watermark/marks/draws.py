"""The e-value of a key's draws, for many keys at once.

A factor gives each value of one row a payoff whose mean under the row's bias is 1. The payoffs owe nothing to a key,
and no two factors share a draw. So their product has the mean 1 over keys, for any suspect.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import logsumexp

from auditor.watermark.key_set import KeySet
from auditor.watermark.keyed import Numbers
from auditor.watermark.linkage import Linkage, likelihood
from auditor.watermark.marks import biases
from auditor.watermark.marks.rows.picks import blocks_of
from auditor.watermark.marks.rows.proof import FEW_KEYS
from auditor.watermark.reference import Floats, Ints

LEAST_BELIEF = 1 / 16
_SIEVED_FROM, _SIEVE_STRIDE = 2048, 4
_CELLS_AT_ONCE = 1 << 18


@dataclass(frozen=True, eq=False)
class DrawFactors:
    """On the draws of one part of the plan, for distinct identities. A decoder guesses how the leak was made."""

    part: str
    identities: Numbers
    bars: biases.Bars
    logs: Floats  # of the payoffs: rows by values by decoders
    shown: Ints  # for each row, the place of the changed value that the suspect holds, or -1

    @classmethod
    def of(
        cls, part: str, identities: Numbers, bars: biases.Bars, likely: Floats, belief: Floats, shown: Ints
    ) -> "DrawFactors":
        """`likely` is any likelihood of what the suspect holds, and `belief` the chance that its row is this one."""
        means = np.einsum("rv,rvd->rd", biases.chances_of(bars), likely)[:, None, :]
        return cls(part, identities, bars, np.log1p(belief[:, None, None] * (likely / means - 1)), shown)

    def scores(self, key_set: KeySet, keys: Ints, rows: slice = slice(None)) -> Floats:
        """Keys by decoders."""
        bars, logs, blocks = self.bars[rows], self.logs[rows], blocks_of(self.identities[rows])
        scores = np.zeros((len(keys), logs.shape[2]))
        if not len(bars):
            return scores
        firsts, flat = np.arange(len(bars), dtype=np.int32) * logs.shape[1], logs.reshape(-1, logs.shape[2])
        step = max(_CELLS_AT_ONCE // len(bars), 1)
        for at in range(0, len(keys), step):
            places = biases.drawn(key_set.numbers(self.part, keys[at : at + step], blocks), bars) + firsts
            ends = np.arange(len(places) + 1, dtype=np.int32) * len(bars)
            scores[at : at + step] = (
                csr_array((np.ones(places.size), places.ravel(), ends), (len(places), len(flat))) @ flat
            )
        return scores

    def matched(self, key_set: KeySet, key: int) -> int:
        """The rows that hold just the change which this key made."""
        if not len(self.bars):
            return 0
        numbers = key_set.numbers(self.part, np.array([key]), blocks_of(self.identities))
        return int(np.count_nonzero(biases.drawn(numbers, self.bars)[0] == self.shown))


def believed(linkage: Linkage) -> tuple[Ints, Floats]:
    """The links worth a factor, and for each the chance that it gives its row's source. Their identities differ."""
    likely = likelihood(linkage.best_score)
    belief = likely / (linkage.stranger + np.bincount(linkage.row, likely))[linkage.row]
    links = np.flatnonzero(linkage.claimed & (belief >= LEAST_BELIEF))
    return links, belief[links]


@dataclass(frozen=True, eq=False)
class DrawTest:
    """The parts multiply, since each has a subkey of its own. The decoders are averaged."""

    key_set: KeySet
    parts: Sequence[DrawFactors]

    def log_e(self, keys: Ints, rows: slice = slice(None)) -> Floats:
        scores = np.sum([part.scores(self.key_set, keys, rows) for part in self.parts], axis=0)
        logs: Floats = logsumexp(scores, axis=1) - math.log(scores.shape[1])
        return logs

    def promising(self, keys: Ints) -> Ints:
        """Of many keys, those that show nothing on a quarter of the rows are dropped."""
        if len(keys) <= FEW_KEYS or sum(len(part.bars) for part in self.parts) <= _SIEVED_FROM:
            return keys
        return keys[self.log_e(keys, slice(None, None, _SIEVE_STRIDE)) >= -1]

    def edits_seen(self, key: int) -> int:
        return sum(part.matched(self.key_set, key) for part in self.parts)

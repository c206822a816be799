"""How alike pairs of rows are, in sixteenths of a nat, and how much of that is chance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc

from auditor.watermark.arrays import is_first
from auditor.watermark.linking.index import Pairs
from auditor.watermark.linking.shared import Shared, units
from auditor.watermark.reference import Flags, Floats, Ints

NO_LINK = -(2**30)
SIGMAS = 4
CLEAR_RATIO = 3
MOST_ROWS = 0.5


class Likeness:
    """K(t | j) is the product over columns of noise + (1 - noise) [equal] / the cell's share."""

    def __init__(
        self, columns: Sequence[Shared], edited: Sequence[set[str]], pairs: Pairs, costs: Ints, noise: Sequence[float]
    ) -> None:
        """`edited` gives each layer's columns, and `costs` its cost for each pair."""
        self.t, self.j = t, j = pairs
        self.perfect = np.zeros(len(columns[0].theirs), dtype=np.int64)  # by suspect row, were all its cells to agree
        lost, forgiven = np.zeros(len(t), dtype=np.int64), np.zeros((len(edited), len(t)), dtype=np.int64)
        for column, level in zip(columns, noise, strict=True):
            agreeing = column.agreeing(level)
            self.perfect += agreeing
            loss = (agreeing[t] - units(level)) * column.differs(t, j)
            lost += loss
            for layer, names in enumerate(edited):
                if column.name in names:
                    forgiven[layer] += loss
        self.plain = self.perfect[t] - lost
        # Whatever differs within one layer's columns may be a single edit.
        self.score = self.plain + np.maximum(forgiven - costs, 0).max(axis=0, initial=0)
        self.exact = lost == 0

    def best(self) -> Ints:
        """For each suspect row that has a pair, its first."""
        starts = np.flatnonzero(is_first(self.t))
        if not len(starts):
            return starts
        tops = np.repeat(np.maximum.reduceat(self.score, starts), np.diff(starts, append=len(self.t)))
        places = np.flatnonzero(self.score == tops)
        return places[is_first(self.t[places])]

    def shortfalls(self, best: Ints, common: Flags) -> Ints:
        """For each suspect row, what its best score lacks of a perfect one. A `common` row lacks nothing."""
        shortfalls = np.where(common, 0, -NO_LINK)
        shortfalls[self.t[best]] = self.perfect[self.t[best]] - self.score[best]
        return shortfalls


@dataclass(frozen=True, eq=False)
class Extent:
    """Rows that come closer to the stock than controls do: stock rows that may not find themselves."""

    close: Flags
    share: float  # of the suspect's rows that are ours, net of chance; 0 if chance explains them
    is_clear: bool
    by_chance: float = 1.0  # that so many strangers come so close

    @classmethod
    def of(cls, measures: Sequence[Ints], rows: int) -> "Extent":
        """Each measure of closeness lists the suspect's `rows`, then the controls. The surest of all cuts is taken."""
        cuts = [_cuts(measure[:rows], measure[rows:]) for measure in measures]
        level, seen, chance, surely = (np.concatenate(parts) for parts in zip(*cuts, strict=True))
        if surely.max(initial=0) <= 0:
            return cls(np.zeros(rows, dtype=bool), 0.0, False)
        # Another population may be closer to ours than ours is to itself, but not by so much.
        clear = (surely > 0) & ((seen >= CLEAR_RATIO * chance) | (surely >= MOST_ROWS))
        at = int(np.where(clear | ~clear.any(), surely, 0).argmax())
        measure = measures[int(np.searchsorted(np.cumsum([len(cut[0]) for cut in cuts]), at, "right"))]
        close, share = measure[:rows] >= level[at], float((seen[at] - chance[at]) / (1 - chance[at]))
        by_chance = bdtrc(int(close.sum()) - 1, rows, max(chance[at], 0.5 / len(measure[rows:])))
        return cls(close, share, bool(clear[at]), float(by_chance))


def _cuts(closeness: Ints, controls: Ints) -> tuple[Ints, Floats, Floats, Floats]:
    """At each level: the shares of rows and of controls that reach it, and the least share of ours that this shows."""
    rows, count, ordered = len(closeness), len(controls), np.sort(closeness)
    starts = np.flatnonzero(is_first(ordered) & (ordered > NO_LINK))
    seen: Floats = (rows - starts) / rows
    chance: Floats = (count - np.searchsorted(np.sort(controls), ordered[starts])) / count
    highest = 1 - _at_least(1 - chance, count)
    return ordered[starts], seen, chance, (_at_least(seen, rows) - highest) / np.maximum(1 - highest, 1 / count)


def _at_least(shares: Floats, count: int) -> Floats:
    """The lower end of Wilson's interval."""
    pull = SIGMAS**2 / count
    least: Floats = (shares + pull / 2 - np.sqrt(pull * shares * (1 - shares) + pull**2 / 4)) / (1 + pull)
    return least


def noise_level(differing: int, rows: int) -> float:
    """The share of cells replaced, to the nearest power of 2."""
    return 2.0 ** max(round(math.log2((differing + 1) / (rows + 2))), -9)

"""A suspect's rows beside a stock's: which are close, and how many of those chance explains."""

from collections.abc import Sequence

import numpy as np

from auditor.watermark.arrays import is_first
from auditor.watermark.linking.edits import edit_costs
from auditor.watermark.linking.index import Pairs, find_pairs, with_equals
from auditor.watermark.linking.likeness import NO_LINK, Extent, Likeness, noise_level
from auditor.watermark.linking.shared import Paired, row_keys, spread, units
from auditor.watermark.linking.varied import Varied
from auditor.watermark.model import Model
from auditor.watermark.reference import Flags, Ints
from auditor.watermark.stock import Stock

FIRST_NOISE = 1 / 16
CONTROL_RANGE = (512, 8192)
WITHIN = 112  # of a row's best score, a pair is a candidate
_BEYOND_CHANCE = 256  # a link is certain if chance would give one as good in so many stocks
_NEARLY_ALL = 0.95
_UNSEEN, _MARGIN = 1, 3


class Comparison:
    """Its rows are the suspect's distinct ones, in an order that owes nothing to the suspect's, and then the controls.

    Controls are stock rows that may not find themselves. They show how close a stranger's row comes by chance.
    """

    def __init__(self, model: Model, stock: Stock, paired: Sequence[Paired], most_rows: int, blocks: int) -> None:
        self.paired, self.stock_rows, self.is_shuffled = paired, stock.rows, model.order is not None
        self.predictors = {*model.predictors, *model.plan.neighbours}
        keys = row_keys([column.name for column in paired], [column.theirs for column in paired])
        order = np.argsort(keys)
        is_new = is_first(keys[order])
        # In the sample, of each distinct row where it first stands.
        self.places = np.minimum.reduceat(order, np.flatnonzero(is_new))[:most_rows]
        self.rows = len(self.places)
        self.repeats = np.diff(np.flatnonzero(is_new), append=len(keys))[:most_rows]
        self.distinct = np.empty(len(keys), dtype=np.int64)  # each of the sample's rows, among the distinct ones
        self.distinct[order] = np.cumsum(is_new) - 1

        controls = spread(stock.rows, int(np.clip(self.rows // 4, *CONTROL_RANGE)))
        self.columns = [column.counted(self.places, controls) for column in paired]
        self.varied = Varied(model, stock, self.columns)
        self.edited = [*(grid.moving(stock.guard) for grid in model.grids), *self.varied.edited]
        own = np.append(np.full(self.rows, -1), controls)
        pairs, self.common = find_pairs(self.columns, self.edited, own, blocks)
        if self.is_shuffled:
            pairs, self.common = with_equals(self.columns, pairs, self.common, self.rows)
        pairs = self._without_duplicates(pairs)
        costs = [edit_costs(grid, stock, self.columns, pairs) for grid in model.grids] + self.varied.costs(pairs)
        self.costs = np.array(costs, dtype=np.int64).reshape(len(costs), len(pairs[0]))
        self.noise = [FIRST_NOISE] * len(paired)
        self._weigh(pairs)

    @property
    def certain_score(self) -> int:
        return int(units(_BEYOND_CHANCE * self.stock_rows))

    def pairs(self, which: Ints) -> Pairs:
        return self.likeness.t[which], self.likeness.j[which]

    def close_pairs(self) -> Pairs:
        return self.pairs(self.best[self.extent.close[self.likeness.t[self.best]]])

    def sure_pairs(self) -> Pairs:
        """The close ones or, where they are too few to beat the controls, those that are certain."""
        close = self.close_pairs()
        return close if len(close[0]) else self.pairs(self.best[self.likeness.score[self.best] >= self.certain_score])

    def beyond_chance(self) -> int:
        """How many rows are surely ours. Columns that go together make a few strangers certain, and controls too."""
        if self.extent.share:
            return len(self.sure_pairs()[0]) * self.extent.is_clear
        is_certain = self.likeness.score >= self.certain_score
        rows = np.unique(self.likeness.t[is_certain])
        by_chance = (np.count_nonzero(rows >= self.rows) + _UNSEEN) * self.rows / len(self.controls)
        return max(round(np.count_nonzero(rows < self.rows) - _MARGIN * by_chance), 0)

    def candidates(self, best: Ints) -> Ints:
        """For the rows of these best pairs, every pair that is nearly as good."""
        least = np.full(len(self.likeness.perfect), -NO_LINK)
        least[self.likeness.t[best]] = self.likeness.score[best] - WITHIN
        return np.flatnonzero(self.likeness.score >= least[self.likeness.t])

    def learn_noise(self) -> None:
        t, j = self.close_pairs()
        if len(t):
            self.noise = [noise_level(int(np.count_nonzero(c.differs(t, j))), len(t)) for c in self.columns]
            self._weigh((self.likeness.t, self.likeness.j))

    def looks_edited(self, t: Ints, j: Ints) -> Flags:
        differs = np.zeros(len(t), dtype=bool)
        for column in self.columns:
            if any(column.name in names for names in self.edited):
                differs |= column.theirs[t] != column.ours[j]
        return differs

    def changed(self) -> int:
        t, j = self.close_pairs()
        moved = [c.near.theirs[t] != c.near.ours[j] for c in self.columns if c.near]
        return int(np.any([self.looks_edited(t, j), *moved], axis=0).sum())

    def overlap(self) -> int:
        """A repeated row counts as often as the stock repeats it, and rows nearest one stock row count once."""
        likeness, common = self.likeness, self.common[: self.rows]
        copies = np.bincount(likeness.t[likeness.exact], minlength=self.rows)[: self.rows]
        each = np.minimum(self.repeats, np.where(common, self.repeats, np.maximum(copies, 1)))
        t, j = self.close_pairs()
        apart = each[t[np.unique(j, return_index=True)[1]]].sum() + each[self.extent.close & common].sum()
        if not apart:
            return 0
        return min(round(apart * self.extent.share / self.extent.close.mean()), self.stock_rows)

    def _weigh(self, pairs: Pairs) -> None:
        self.likeness = likeness = Likeness(self.columns, self.edited, pairs, self.costs, self.noise)
        best = likeness.best()
        self.best = best[likeness.t[best] < self.rows]
        self.shortfalls = shortfalls = likeness.shortfalls(best, self.common)
        closeness = np.maximum(likeness.perfect - 2 * shortfalls, NO_LINK)
        self.controls = closeness[self.rows :]
        # Blocks are fitted to the stock's rows, so controls find fewer poor pairs than strangers do. None count.
        is_poor = (shortfalls > 0) & (likeness.perfect - shortfalls < units(self.stock_rows))
        self.extent = Extent.of([np.where(is_poor, NO_LINK, each) for each in (closeness, -shortfalls)], self.rows)

    def _without_duplicates(self, pairs: Pairs) -> Pairs:
        """If nearly every control has an equal that chance cannot explain, the stock repeats its rows on purpose."""
        t, j = pairs
        is_equal = t >= self.rows
        for column in self.columns:
            asked = np.flatnonzero(is_equal)
            is_equal[asked] = ~column.differs(t[asked], j[asked])
        has_equal = np.bincount(t[is_equal], minlength=len(self.common))[self.rows :] > 0
        if has_equal.mean() < _NEARLY_ALL:
            return pairs
        rarity = np.sum([column.agreeing(0)[self.rows :] for column in self.columns], axis=0)
        return (t[~is_equal], j[~is_equal]) if np.median(rarity) >= self.certain_score else pairs

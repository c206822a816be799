"""Giving each suspect row its few likeliest stock rows, and each identity to one suspect row at most."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from auditor.watermark.arrays import is_first
from auditor.watermark.keyed import Numbers
from auditor.watermark.linkage import MOST_SCORE, Linkage
from auditor.watermark.linking.edits import edit_costs
from auditor.watermark.linking.index import MOST_BLOCKS, find_pairs
from auditor.watermark.linking.likeness import NO_LINK, Extent, Likeness, noise_level
from auditor.watermark.linking.sample import Sample
from auditor.watermark.linking.shared import Paired, row_keys, shared_columns, spread, units
from auditor.watermark.linking.varied import Varied
from auditor.watermark.model import Model
from auditor.watermark.reference import Flags, Ints
from auditor.watermark.stock import Column, Stock

FIRST_NOISE = 1 / 16
DECOY_RANGE = (512, 8192)
MOST_CANDIDATES = 4096
WITHIN = 112  # of a row's best score
MOST_DIFFERING, MOST_AGREEING = 8192, 4096
MOST_MOVED = 16_384  # in place of the agreeing rows, if numbers move
MOST_CLAIMS, MOST_OUTCOMES = 65_536, 3_000_000
STRANGERS = 0.5  # rows of others that may pass for ours, for each row of ours
TOO_FEW_TO_TELL = 256
_QUICK_BLOCKS = 4
_BEYOND_CHANCE = 256  # a link is certain if chance would give one as good in so many stocks


@dataclass(frozen=True, eq=False)
class Links:
    """What the search found in one stock. The arrays have an entry for each of the suspect's rows."""

    stock: Stock
    overlap: int  # how many of the rows are the stock's, net of chance
    is_clear: bool  # whether chance explains few of the rows that seem so
    differing: int  # distinct rows of the stock's that differ from it in a column that the mark edits
    cells: Mapping[str, Column]  # the suspect's, by the stock's columns and in their types; values if they move
    source: Ints  # the likeliest stock row, or -1 if a stranger is likelier
    differences: Ints  # the cells in which it differs from that row
    is_close: Flags  # it is closer to the stock than decoys are
    is_certain: Flags  # chance would hardly give any row so good a source
    is_common: Flags  # it equals too many stock rows to be given any
    tested: Ints  # the suspect's row for each of the linkage's
    linkage: Linkage | None  # None if no row is worth testing

    @property
    def examined(self) -> int:
        return len(self.source)

    @property
    def is_plain(self) -> bool:
        """Whether the suspect holds the stock's rows beyond doubt."""
        return self.overlap > 0 and self.is_clear


class _Comparison:
    """The suspect's distinct rows, in an order that owes nothing to its own, and then the decoys."""

    def __init__(self, model: Model, stock: Stock, columns: Sequence[Paired], most_rows: int, blocks: int) -> None:
        keys = row_keys([column.name for column in columns], [column.theirs for column in columns])
        order = np.argsort(keys)
        starts = np.flatnonzero(is_first(keys[order].view(np.int64)))
        self.repeats = np.diff(starts, append=len(keys))[:most_rows]
        self.rows, self.places = len(self.repeats), order[starts[:most_rows]]
        self.distinct = np.empty(len(keys), dtype=np.int64)  # each of the suspect's rows, among the distinct ones
        self.distinct[order] = np.cumsum(is_first(keys[order])) - 1
        decoys = spread(stock.rows, int(np.clip(self.rows // 4, *DECOY_RANGE)))
        self.columns = [column.counted(self.places, decoys) for column in columns]
        self.varied = Varied(model, stock, self.columns)
        self.edited = [*(grid.moving(stock.guard) for grid in model.grids), *self.varied.edited]
        pairs, self.common = find_pairs(self.columns, self.edited, np.append(np.full(self.rows, -1), decoys), blocks)
        costs = [edit_costs(grid, stock, self.columns, pairs) for grid in model.grids] + self.varied.costs(pairs)
        self.costs = np.array(costs, dtype=np.int64).reshape(len(costs), len(pairs[0]))
        self.noise = [FIRST_NOISE] * len(columns)
        self.weigh(pairs)

    def weigh(self, pairs: tuple[Ints, Ints]) -> None:
        self.likeness = Likeness(self.columns, self.edited, pairs, self.costs, self.noise)
        best = self.likeness.best()
        self.shortfalls = shortfalls = self.likeness.shortfalls(best, self.common)
        closeness = np.maximum(self.likeness.perfect - 2 * shortfalls, NO_LINK)
        self.best, self.decoys = best[self.likeness.t[best] < self.rows], closeness[self.rows :]
        # Blocks are fitted to the stock's rows, so decoys find fewer poor pairs than strangers do. None of those count.
        is_poor = (shortfalls > 0) & (self.likeness.perfect - shortfalls < units(len(self.columns[0].ours)))
        self.extent = Extent.of([np.where(is_poor, NO_LINK, each) for each in (closeness, -shortfalls)], self.rows)

    def close_pairs(self) -> tuple[Ints, Ints]:
        best = self.best[self.extent.close[self.likeness.t[self.best]]]
        return self.likeness.t[best], self.likeness.j[best]

    def learn_noise(self) -> None:
        t, j = self.close_pairs()
        self.noise = [noise_level(int(np.count_nonzero(c.differs(t, j))), len(t)) for c in self.columns]
        self.weigh((self.likeness.t, self.likeness.j))

    def differ(self, t: Ints, j: Ints) -> Flags:
        differs = np.zeros(len(t), dtype=bool)
        for column in self.columns:
            if any(column.name in names for names in self.edited):
                differs |= column.theirs[t] != column.ours[j]
        return differs

    def changed(self) -> int:
        t, j = self.close_pairs()
        moved = [c.near.theirs[t] != c.near.ours[j] for c in self.columns if c.near]
        return int(np.any([self.differ(t, j), *moved], axis=0).sum())

    def overlap(self) -> int:
        """A repeated row counts as often as the stock repeats it, and rows nearest one stock row count once."""
        likeness, common = self.likeness, self.common[: self.rows]
        copies = np.bincount(likeness.t[likeness.exact], minlength=self.rows)[: self.rows]
        each = np.minimum(self.repeats, np.where(common, self.repeats, np.maximum(copies, 1)))
        t, j = self.close_pairs()
        apart = each[t[np.unique(j, return_index=True)[1]]].sum() + each[self.extent.close & common].sum()
        if not apart:
            return 0
        return min(round(apart * self.extent.share / self.extent.close.mean()), len(self.columns[0].ours))


def recognise(model: Model, stock: Stock, sample: Sample, most_rows: int) -> tuple[Flags, int]:
    """A quick look, for choosing among stocks: which rows are this one's, and how many agree exactly."""
    columns, close = shared_columns(stock, sample, model.plan.tolerances), np.zeros(sample.rows, dtype=bool)
    if not columns:
        return close, 0
    found = _Comparison(model, stock, columns, most_rows, _QUICK_BLOCKS)
    close[found.places] = found.extent.close
    return close, int(found.likeness.exact[found.best].sum())


def origins(model: Model, stock: Stock, sample: Sample) -> tuple[Ints, Numbers, int]:
    """Pairs of a suspect row and an identity that it may well be, and the number of suspect rows that seem ours.

    A row that equals too many stock rows is among that number, and has no pair.
    """
    found = _Comparison(model, stock, shared_columns(stock, sample, model.plan.tolerances), sample.rows, MOST_BLOCKS)
    if len(found.close_pairs()[0]):
        found.learn_noise()
    likeness, close = found.likeness, found.extent.close
    best = found.best[close[likeness.t[found.best]] & ~found.common[likeness.t[found.best]]]
    least = np.full(len(likeness.perfect), -NO_LINK)
    least[likeness.t[best]] = likeness.score[best] - WITHIN
    near = likeness.score >= least[likeness.t]
    return likeness.t[near], stock.identities[likeness.j[near]], int(np.count_nonzero(close))


def link(model: Model, stock: Stock, sample: Sample) -> Links:
    columns = shared_columns(stock, sample, model.plan.tolerances)
    if not columns or not sample.rows:
        none, no = np.full(sample.rows, -1), np.zeros(sample.rows, dtype=bool)
        return Links(stock, 0, False, 0, {}, none, none, no, no, no, none[:0], None)
    found = _Comparison(model, stock, columns, sample.rows, MOST_BLOCKS)
    if len(found.close_pairs()[0]):
        found.learn_noise()
    likeness, stranger = found.likeness, _stranger(found, stock.rows)
    best = found.best[likeness.score[found.best] >= stranger[likeness.t[found.best]] - 16]
    outcomes = sum(int(np.bincount(grid.owner).max()) for grid in model.grids)
    pairs = _candidates(found, best, min(MOST_CLAIMS, MOST_OUTCOMES // max(outcomes, 1)))

    # Two of the suspect's columns may pair with one of ours. A cell must count once, so the less noisy stands.
    by_noise = sorted(range(len(columns)), key=lambda i: (found.noise[i], i))
    chosen = sorted({columns[i].name: i for i in reversed(by_noise)}.values())
    t, j = likeness.t[best], likeness.j[best]
    source, differences, score = np.full(found.rows, -1), np.full(found.rows, -1), np.full(found.rows, NO_LINK)
    source[t], score[t] = j, likeness.score[best]
    differences[t] = np.sum([found.columns[i].differs(t, j) for i in chosen], axis=0)
    return Links(
        stock=stock,
        overlap=found.overlap(),
        is_clear=found.extent.is_clear,
        differing=found.changed(),
        cells={columns[i].name: columns[i].theirs for i in chosen},
        source=source[found.distinct],
        differences=differences[found.distinct],
        is_close=found.extent.close[found.distinct],
        is_certain=score[found.distinct] >= units(_BEYOND_CHANCE * stock.rows),
        is_common=found.common[found.distinct],
        tested=found.places[np.unique(likeness.t[pairs])],
        linkage=_linkage(found, stock, pairs, stranger, chosen) if len(pairs) else None,
    )


def _linkage(found: _Comparison, stock: Stock, pairs: Ints, stranger: Ints, chosen: Sequence[int]) -> Linkage:
    likeness = found.likeness
    t, j = likeness.t[pairs], likeness.j[pairs]
    first = is_first(t)
    tested, row = t[first], np.cumsum(first) - 1
    top = likeness.score[pairs[first]]
    best_score = likeness.score[pairs] - top[row]
    cells, weights = {}, {}
    for column, noise in ((found.columns[i], found.noise[i]) for i in chosen):
        if column.near:
            cells[column.name] = column.near.theirs[tested]
        elif column.name in stock.labels:
            cells[column.name] = column.theirs[tested]
            weights[column.name] = column.agreeing(noise)[tested] - units(noise)
    return Linkage(
        sources=stock.with_columns({*stock.labels, *cells}).take(j),
        row=row,
        claimed=_claimed(stock.identities[j], best_score, t),
        unedited_score=likeness.plain[pairs] - top[row],
        best_score=best_score,
        stranger_score=(stranger[tested] - top).clip(-10 * MOST_SCORE, MOST_SCORE),
        cells=cells,
        weights=weights,
        differs=np.any([column.theirs[tested] != column.ours[j[first]] for column in found.columns], axis=0),
    )


def _stranger(found: _Comparison, size: int) -> Ints:
    """For each row, the score at which it is as likely somebody else's: higher, the fewer rows are ours."""
    # Where rows are hard to tell apart the share is an underestimate, and few rows without an equal say more.
    unequal = found.shortfalls > 0
    expected = unequal[found.rows :].mean() * found.rows
    share, least = max(found.extent.share, 1 - unequal[: found.rows].sum() / (expected + 1)), int(units(size / 512))
    if not found.extent.share and found.rows <= TOO_FEW_TO_TELL:
        share = 1.0
    passing = int(len(found.decoys) * STRANGERS * share / max(1 - share, 1e-9))
    bar = np.sort(found.decoys)[::-1][passing] if passing < len(found.decoys) else NO_LINK
    return np.maximum((bar + found.likeness.perfect[: found.rows]) // 2, least)


def _candidates(found: _Comparison, best: Ints, most: int) -> Ints:
    """The pairs of the rows that are tested, ranked. Rows that look edited are chosen first."""
    likeness = found.likeness
    differs = found.differ(likeness.t[best], likeness.j[best]) | found.varied.has_variant(likeness.j[best])
    others = best[~differs]
    steps = [c.near.tolerance.ladder(c.near.ours[likeness.j[others]]).count for c in found.columns if c.near]
    others = others[np.argsort(-np.sum(steps, axis=0), kind="stable")][:MOST_MOVED] if steps else others[:MOST_AGREEING]
    best = np.concatenate([best[differs][:MOST_DIFFERING], others])[:most]
    least = np.full(len(likeness.perfect), -NO_LINK)
    least[likeness.t[best]] = likeness.score[best] - WITHIN
    pairs = np.flatnonzero(likeness.score >= least[likeness.t])
    pairs = pairs[np.lexsort((-likeness.score[pairs], likeness.t[pairs]))]
    t = likeness.t[pairs]
    rank = np.arange(len(t)) - np.searchsorted(t, t)
    depth = np.count_nonzero(np.cumsum(np.bincount(rank, minlength=MOST_CANDIDATES))[:MOST_CANDIDATES] <= most)
    return pairs[rank < depth]


def _claimed(identities: np.ndarray, shortfalls: Ints, t: Ints) -> Flags:
    """An identity goes to one row only, which is what makes repeats worthless.

    It goes to the row for which it is nearest the best, then to the row with fewer candidates, then to the earlier.
    """
    order = np.lexsort((np.bincount(t)[t], -shortfalls, identities))
    claimed = np.zeros(len(t), dtype=bool)
    claimed[order[is_first(identities[order])]] = True
    return claimed

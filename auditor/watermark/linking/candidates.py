"""Giving each suspect row its few likeliest stock rows, and each identity to one suspect row at most."""

from collections.abc import Sequence

import numpy as np

from auditor.watermark.arrays import is_first
from auditor.watermark.linkage import MOST_SCORE, UNITS_PER_NAT, Linkage
from auditor.watermark.linking.comparison import Comparison
from auditor.watermark.linking.likeness import NO_LINK
from auditor.watermark.linking.shared import spread, units
from auditor.watermark.marks.order.proof import MOST_ROWS
from auditor.watermark.reference import Flags, Ints
from auditor.watermark.stock import Stock

MOST_CANDIDATES = 4096
MOST_DIFFERING, MOST_AGREEING = 8192, 4096
MOST_MOVED = 16_384  # in place of the agreeing rows, if numbers move
STRANGERS = 0.5  # rows of others that may pass for ours, for each row of ours
TOO_FEW_TO_TELL = 256
STRETCH = 8  # neighbours whose order is tested, in a table with too many rows to test all


def stranger_scores(found: Comparison) -> Ints:
    """For each row, the score at which it is as likely somebody else's: higher, the fewer rows are ours."""
    # Where rows are hard to tell apart the extent is an underestimate, and few rows without an equal say more.
    has_no_equal = found.shortfalls > 0
    if_all_were_strangers = has_no_equal[found.rows :].mean() * found.rows
    ours = max(found.extent.share, 1 - has_no_equal[: found.rows].sum() / (if_all_were_strangers + 1))
    if not found.extent.share and found.rows <= TOO_FEW_TO_TELL:
        ours = 1.0
    passing = int(len(found.controls) * STRANGERS * ours / max(1 - ours, 1e-9))
    closeness = np.sort(found.controls)[::-1][passing] if passing < len(found.controls) else NO_LINK
    as_close = (closeness + found.likeness.perfect[: found.rows]) // 2
    return np.maximum(as_close, int(units(found.stock_rows / 512)))


def linked_pairs(found: Comparison) -> Ints:
    """The best pair of each row that is about as likely ours as a stranger's."""
    likeness, best = found.likeness, found.best
    return best.compress(likeness.score[best] >= stranger_scores(found)[likeness.t[best]] - UNITS_PER_NAT)


def ranked_pairs(found: Comparison, best: Ints, most: int) -> Ints:
    """At most `most` pairs of the rows that are tested, by row and best first. Every row keeps equally many."""
    likeness = found.likeness
    for_order = _in_stretches(found, best) if found.is_shuffled else best[:0]
    pairs = found.candidates(np.append(for_order, _worth_testing(found, best))[:most])
    pairs = pairs[np.lexsort((-likeness.score[pairs], likeness.t[pairs]))]
    rows = likeness.t[pairs]
    rank = np.arange(len(rows)) - np.searchsorted(rows, rows)
    up_to_rank = np.cumsum(np.bincount(rank, minlength=MOST_CANDIDATES))[:MOST_CANDIDATES]
    return pairs[rank < np.count_nonzero(up_to_rank <= most)]


def linkage_of(found: Comparison, stock: Stock, pairs: Ints, stranger: Ints, chosen: Sequence[int]) -> Linkage:
    """`chosen` gives the columns that count. Scores are taken from each row's best."""
    likeness, (t, j) = found.likeness, found.pairs(pairs)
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
        sources=stock.with_columns({*stock.labels, *cells, *found.predictors}).take(j),
        row=row,
        claimed=_claimed(stock.identities[j], best_score, t),
        unedited_score=likeness.plain[pairs] - top[row],
        best_score=best_score,
        stranger_score=(stranger[tested] - top).clip(-10 * MOST_SCORE, MOST_SCORE),
        cells=cells,
        weights=weights,
        differs=np.any([column.theirs[tested] != column.ours[j[first]] for column in found.columns], axis=0),
        places=_places(found, tested) if found.is_shuffled else None,
        stock_rows=stock.rows if found.is_shuffled else 0,
    )


def _places(found: Comparison, tested: Ints) -> Ints:
    is_chosen = np.isin(tested, found.likeness.t[_in_stretches(found, linked_pairs(found))])
    return np.where(is_chosen, found.places[tested], -1)


def _in_stretches(found: Comparison, best: Ints) -> Ints:
    """All of these pairs, or those of evenly spaced stretches of the suspect."""
    if len(best) <= MOST_ROWS:
        return best
    best = best[np.argsort(found.places[found.likeness.t[best]])]
    return best.take((spread(len(best), MOST_ROWS // STRETCH)[:, None] + np.arange(STRETCH)).ravel())


def _worth_testing(found: Comparison, best: Ints) -> Ints:
    """Rows that look edited come first, then those whose numbers have the most steps."""
    t, j = found.pairs(best)
    is_telling = found.looks_edited(t, j) | found.varied.has_variant(j)
    others = best[~is_telling]
    steps = [c.near.tolerance.ladder(c.near.ours[j[~is_telling]]).count for c in found.columns if c.near]
    others = others[np.argsort(-np.sum(steps, axis=0), kind="stable")][:MOST_MOVED] if steps else others[:MOST_AGREEING]
    return np.concatenate([best[is_telling][:MOST_DIFFERING], others])


def _claimed(identities: np.ndarray, scores: Ints, t: Ints) -> Flags:
    """An identity goes to one row only, which is what makes repeats worthless.

    It goes to the row for which it is nearest the best, then to the row with fewer candidates, then to the earlier.
    """
    order = np.lexsort((np.bincount(t)[t], -scores, identities))
    claimed = np.zeros(len(t), dtype=bool)
    claimed[order[is_first(identities[order])]] = True
    return claimed

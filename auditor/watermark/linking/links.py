"""What the search finds of a suspect in one stock."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from auditor.watermark.keyed import Numbers
from auditor.watermark.linkage import UNITS_PER_NAT, Linkage
from auditor.watermark.linking.candidates import linkage_of, ranked_pairs, stranger_scores
from auditor.watermark.linking.comparison import Comparison
from auditor.watermark.linking.index import MOST_BLOCKS
from auditor.watermark.linking.likeness import NO_LINK
from auditor.watermark.linking.revision import moved_in_part, revised
from auditor.watermark.linking.sample import Sample
from auditor.watermark.linking.shared import Paired, shared_columns
from auditor.watermark.model import Model
from auditor.watermark.reference import Flags, Ints
from auditor.watermark.stock import Column, Stock

MOST_CLAIMS, MOST_OUTCOMES = 65_536, 3_000_000
_QUICK_BLOCKS = 4
_MOST_REVISIONS = 3
_AS_MANY = 0.9


@dataclass(frozen=True, eq=False)
class Links:
    """What the search found in one stock. The arrays have an entry for each of the suspect's rows."""

    stock: Stock
    sample: Sample  # as it was read in the end: in our units, and without the columns that disagree
    overlap: int  # how many of the rows are the stock's, net of chance
    is_clear: bool  # whether chance explains few of the rows that seem so
    are_some_ours: bool  # more rows are close or certain than chance gives, though perhaps too few for an overlap
    differing: int  # distinct rows of the stock's that differ from it in a column that the mark edits
    cells: Mapping[str, Column]  # the suspect's, by the stock's columns and in their types; values if they move
    source: Ints  # the likeliest stock row, or -1 if a stranger is likelier
    differences: Ints  # the cells in which it differs from that row
    is_close: Flags  # it is closer to the stock than the controls are
    is_certain: Flags  # chance would hardly give any row so good a source
    is_common: Flags  # it equals too many stock rows to be given any
    tested: Ints  # the suspect's row for each of the linkage's
    linkage: Linkage | None  # None if no row is worth testing
    by_chance: float = 1.0  # of such an overlap among strangers

    @property
    def examined(self) -> int:
        return len(self.source)

    @property
    def is_plain(self) -> bool:
        """Whether the suspect holds the stock's rows beyond doubt."""
        return self.overlap > 0 and self.is_clear


def recognise(model: Model, stock: Stock, sample: Sample, most_rows: int) -> tuple[Flags, int]:
    """A quick look, for choosing among stocks: which rows are this one's, and how many agree exactly."""
    columns, close = _linking_columns(model, stock, sample), np.zeros(sample.rows, dtype=bool)
    if not columns:
        return close, 0
    found = Comparison(model, stock, columns, most_rows, _QUICK_BLOCKS)
    close[found.places] = found.extent.close
    return close, int(found.likeness.exact[found.best].sum())


def origins(model: Model, stock: Stock, sample: Sample) -> tuple[Ints, Numbers, int]:
    """Pairs of a suspect row and an identity that it may well be, and the number of suspect rows that seem ours.

    A row that equals too many stock rows is among that number, and has no pair.
    """
    _, found = _search(model, stock, sample)
    if found is None:
        return np.zeros(0, dtype=np.int64), stock.identities[:0], 0
    rows = found.likeness.t[found.best]
    t, j = found.pairs(found.candidates(found.best[found.extent.close[rows] & ~found.common[rows]]))
    return t, stock.identities[j], int(np.count_nonzero(found.extent.close))


def link(model: Model, stock: Stock, sample: Sample) -> Links:
    sample, found = _search(model, stock, sample)
    if found is None:
        none, no = np.full(sample.rows, -1), np.zeros(sample.rows, dtype=bool)
        return Links(stock, sample, 0, False, False, 0, {}, none, none, no, no, no, none[:0], None)
    likeness, stranger, columns = found.likeness, stranger_scores(found), found.paired
    best = found.best[likeness.score[found.best] >= stranger[likeness.t[found.best]] - UNITS_PER_NAT]
    outcomes = sum(int(np.bincount(grid.owner).max()) for grid in model.grids)
    pairs = ranked_pairs(found, best, min(MOST_CLAIMS, MOST_OUTCOMES // max(outcomes, 1)))

    # Two of the suspect's columns may pair with one of ours. A cell must count once, so the less noisy stands.
    by_noise = sorted(range(len(columns)), key=lambda i: (found.noise[i], i))
    chosen = sorted({columns[i].name: i for i in reversed(by_noise)}.values())
    t, j = found.pairs(best)
    source, differences, score = np.full(found.rows, -1), np.full(found.rows, -1), np.full(found.rows, NO_LINK)
    source[t], score[t] = j, likeness.score[best]
    differences[t] = np.sum([found.columns[i].differs(t, j) for i in chosen], axis=0)
    return Links(
        stock=stock,
        sample=sample,
        overlap=found.overlap(),
        is_clear=found.extent.is_clear,
        are_some_ours=found.beyond_chance() > 0,
        differing=found.changed(),
        cells={columns[i].name: columns[i].theirs for i in chosen},
        source=source[found.distinct],
        differences=differences[found.distinct],
        is_close=found.extent.close[found.distinct],
        is_certain=score[found.distinct] >= found.certain_score,
        is_common=found.common[found.distinct],
        tested=found.places[np.unique(likeness.t[pairs])],
        linkage=linkage_of(found, stock, pairs, stranger, chosen) if len(pairs) else None,
        by_chance=found.extent.by_chance,
    )


def _linking_columns(model: Model, stock: Stock, sample: Sample) -> list[Paired]:
    """A recomputed column differs in most rows of a copy, and says no more than its sources do."""
    shared, recomputed = shared_columns(stock, sample, model.plan.tolerances), {f.target for f in model.plan.recomputed}
    return [column for column in shared if column.name not in recomputed] or shared


def _search(model: Model, stock: Stock, sample: Sample) -> tuple[Sample, Comparison | None]:
    """The sample as it stands, unless a revision of its columns finds as many of our rows, at no cost."""
    best: tuple[Sample, Comparison | None] = sample, None
    most, tried = -1, sample
    for _ in range(1 + _MOST_REVISIONS):
        if not sample.rows or not (columns := _linking_columns(model, stock, tried)):
            break
        found = Comparison(model, stock, columns, sample.rows, MOST_BLOCKS)
        found.learn_noise()
        sure = found.beyond_chance()
        loses_a_mark = best[1] is not None and not moved_in_part(best[1]) <= {column.name for column in columns}
        if most < 0 or sure >= max(most / _AS_MANY if loses_a_mark else most * _AS_MANY, 1):
            best, most = (tried, found), sure
        if (revision := revised(found, stock, tried, model.plan.tolerances)) is None:
            break
        tried = revision
    return best

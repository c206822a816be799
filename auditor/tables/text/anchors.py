"""Stock rows that stand in a text. A rare value names a few rows, and the hits around it tell which one it is."""

import math
from dataclasses import dataclass

import numpy as np

from auditor.tables.text.hits import Hits
from auditor.tables.text.known import DIGESTS_FROM, comparable, is_text
from auditor.watermark.arrays import is_first, ragged
from auditor.watermark.reference import Flags, Floats, Ints
from auditor.watermark.stock import widened

BEYOND_CHANCE = 9.0  # nats, past those that single out a stock row
_AS_A_NUMBER = 0.05  # how often a text holds one of our names by chance, beside one of our numbers
_MOST_ROWS = 400  # of one anchor
_COMPARISONS, _PAIRS_AT_ONCE = 16_000_000, 2048
_ROWS_IN_A_WINDOW, _FEWEST_WORDS = 3, 2


@dataclass(frozen=True, eq=False)
class Sold:
    """Some stock rows, by column, in the form of `Hits.keys`."""

    keys: dict[str, Floats]
    slack: dict[str, Floats]
    rarity: dict[str, Floats]  # in nats

    @classmethod
    def of(cls, hits: Hits, rows: Ints) -> "Sold":
        known, sold = hits.known, cls({}, {}, {})
        assert known.stock
        for name in (name for name in known.columns if name in known.stock.columns):
            cells = known.stock.columns[name][rows]
            if column := known.plain.get(name):
                keys = comparable(widened(cells))
                slack, shares = column.slack(keys), column.find(keys)[1] / known.stock.rows
                shares *= np.where(is_text(widened(cells)), _AS_A_NUMBER, 1)
            else:
                keys, slack, shares = cells.astype(np.float64), np.zeros(len(rows)), known.shares[name][cells]
            sold.keys[name], sold.slack[name], sold.rarity[name] = keys, slack, -np.log(shares)
        return sold

    def agree(self, hits: Hits, column: str, places: Ints) -> Flags:
        """`places` has some hits for each row, and -1 for none."""
        distance = np.abs(hits.keys[column][hits.token[places]] - self.keys[column][:, None])
        agree: Flags = (distance <= self.slack[column][:, None]) & (places >= 0)
        return agree


@dataclass(frozen=True, eq=False)
class Anchored:
    """Stock rows in the order of the text, each with the hit that led to it."""

    rows: Ints
    anchors: Ints
    scores: Floats
    reach: int  # in hits, to each side

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, which: Ints | Flags) -> "Anchored":
        return Anchored(self.rows[which], self.anchors[which], self.scores[which], self.reach)

    def windows(self, is_free: Flags) -> Ints:
        """The hits around each anchor, and -1 for those past an end or in another row."""
        places = self.anchors[:, None] + np.arange(-self.reach, self.reach + 1)
        return np.where((places >= 0) & (places < len(is_free)) & is_free[places % len(is_free)], places, -1)


def enough(hits: Hits) -> float:
    """The nats that show a row to be ours."""
    assert hits.known.stock
    return math.log(hits.known.stock.rows) + BEYOND_CHANCE


def anchored(hits: Hits, is_free: Flags, is_likely: bool) -> Anchored:
    """Rows' values are looked for within one and a half rows' length.

    Where rows are likely, they are also looked for farther apart, and among numbers with no word beside them.
    """
    reach, none = 3 * len(hits.known.columns) // 2 + 2, np.zeros(0, dtype=np.int64)
    found = Anchored(none, none, np.zeros(0), reach)
    may_anchor = is_free
    if not is_likely and len(hits.known.worded) > 1:
        words = np.convolve(hits.is_word[hits.token], np.ones(reach), "full")[reach // 2 :][: len(hits)]
        may_anchor = is_free & (words >= _FEWEST_WORDS)
    for each in (reach, 4 * reach)[: 1 + is_likely] if hits.known.plain else ():
        if len(found) < _ROWS_IN_A_WINDOW:
            found = _best(hits, _candidates(hits, may_anchor, each), is_free)
    return found


def _candidates(hits: Hits, is_free: Flags, reach: int) -> Anchored:
    """The rows of the rarest anchors, as many as there is time for."""
    free, columns = np.flatnonzero(is_free), hits.known.plain
    found = {name: column.find(np.nan_to_num(hits.keys[name], nan=np.inf)) for name, column in columns.items()}
    counts = np.array([np.where(np.isnan(hits.keys[name]), 0, found[name][1])[hits.token[free]] for name in columns])
    which, place = np.nonzero((counts > 0) & (counts <= _MOST_ROWS))
    order = np.lexsort((place, counts[which, place]))
    most = _COMPARISONS // (2 * reach * len(hits.known.columns))
    order = order[np.cumsum(counts[which, place][order]) <= most]
    rows, anchors = [], []
    for i, (name, column) in enumerate(columns.items()):
        own = free[place[order[which[order] == i]]]
        first, sizes = (each[hits.token[own]] for each in found[name])
        run, rank = ragged(sizes)
        rows.append(column.rows[first[run] + rank])
        anchors.append(own[run])
    return Anchored(np.concatenate(rows), np.concatenate(anchors), np.zeros(sum(map(len, rows))), reach)


def _best(hits: Hits, pairs: Anchored, is_free: Flags) -> Anchored:
    """Each anchor's best row, if it is good enough, and if no better row needs that hit."""
    scores = [np.zeros(0)]
    for at in range(0, len(pairs), _PAIRS_AT_ONCE):
        scores.append(_scores(hits, pairs.take(np.arange(at, min(at + _PAIRS_AT_ONCE, len(pairs)))), is_free))
    pairs = Anchored(pairs.rows, pairs.anchors, np.concatenate(scores), pairs.reach)
    pairs = pairs.take(pairs.scores >= enough(hits))
    pairs = pairs.take(np.lexsort((-pairs.scores, pairs.anchors)))
    pairs = pairs.take(is_first(pairs.anchors))
    pairs = pairs.take(np.argsort(-pairs.scores, kind="stable"))
    sold, windows = Sold.of(hits, pairs.rows), pairs.windows(is_free)
    nearest_first = windows[:, np.argsort(np.abs(np.arange(-pairs.reach, pairs.reach + 1)), kind="stable")]
    needed = [pairs.anchors]
    for column in hits.known.plain.keys() & sold.keys.keys():
        agree = sold.agree(hits, column, nearest_first)
        needed.append(np.where(agree.any(axis=1), nearest_first[np.arange(len(pairs)), agree.argmax(axis=1)], -1))
    taken, kept = set[int](), []
    for i, own in enumerate(np.column_stack(needed).tolist()):
        if own[0] not in taken:
            taken.update(own)
            kept.append(i)
    pairs = pairs.take(np.array(kept, dtype=np.int64))
    return pairs.take(np.argsort(pairs.anchors))


def _scores(hits: Hits, pairs: Anchored, is_free: Flags) -> Floats:
    """A value counts for less where the window has more values of its column than a few rows would give."""
    sold, windows, scores = Sold.of(hits, pairs.rows), pairs.windows(is_free), np.zeros(len(pairs))
    tokens = hits.token[windows]
    for column, keys in sold.keys.items():
        distances = np.where(windows >= 0, np.abs(hits.keys[column][tokens] - keys[:, None]), np.nan)
        rivals = np.maximum(np.count_nonzero(distances >= 0, axis=1) / _ROWS_IN_A_WINDOW, 1)
        rivals[keys >= DIGESTS_FROM] = 1  # it is no likelier to meet a name by chance among other names
        is_there = (distances <= sold.slack[column][:, None]).any(axis=1)
        scores += is_there * np.maximum(sold.rarity[column] - np.log(rivals), 0)
    return scores

"""Learning a page's layout: from rows of the stock that stand in it, or else from the rhythm of its labels."""

from dataclasses import replace

import numpy as np

from auditor.tables.match.recover import assign
from auditor.tables.text.anchors import Anchored, Sold, enough
from auditor.tables.text.hits import Hits
from auditor.tables.text.layout import Layout, Read, first_hits, is_inside
from auditor.watermark.linking.shared import spread
from auditor.watermark.reference import Flags, Floats, Ints

FEWEST_ANCHORED, FEWEST_ROWS = 3, 4
_TEACHING_ROWS, _EDGE_ROWS = 256, 6
_SOME = 0.25  # of the rows, for a column to be on the page
_FOR_NUMBERS = 8.0  # more nats. Any page has numbers, and those of one row often follow from one another
_TIE = 1e-3
_FEWEST_WORDED, _FEWEST_BARE = 3, 6  # columns that make rows ours by their labels alone
_NEARLY, _REGULAR = 0.9, 0.7


def by_anchors(hits: Hits, is_free: Flags, found: Anchored) -> Read | None:
    """None unless the layout, on its own, reads some of those rows as they were sold."""
    # One stretch of the text, since another may have another layout.
    found = found.take(np.arange(min(len(found), _TEACHING_ROWS)))
    layout = _taught(hits, is_free, found) if len(found) >= FEWEST_ANCHORED else None
    while layout and len(layout.columns) > 1:
        read = layout.read(hits, np.flatnonzero(is_free))
        if not len(firsts := first_hits(read)):
            break
        own = (np.searchsorted(firsts, found.anchors, "right") - 1).clip(0)
        sold = Sold.of(hits, found.rows)
        agree = {column: sold.agree(hits, column, cells[own, None])[:, 0] for column, cells in read.items()}
        has_words = np.any([agree[c] & hits.is_word[hits.token[read[c][own]]] for c in read], axis=0)
        nats = np.sum([agree[column] * sold.rarity[column] for column in read], axis=0)
        is_shown = nats >= enough(hits) + _FOR_NUMBERS * ~has_words
        if len(np.unique(found.rows[is_shown])) < max(FEWEST_ANCHORED, _SOME * len(found)):
            break
        # A column that the page lacks may have been given another's cells, which agree only by chance.
        kept = []
        for column, cells in read.items():
            is_read = is_shown & (cells[own] >= 0)
            by_chance = np.exp(-sold.rarity[column][is_read]).sum()
            missed = np.count_nonzero(is_read & ~agree[column])
            if missed <= max(0.3 * is_read.sum(), 0.6 * (is_read.sum() - by_chance), 1):
                kept.append(column)
        if len(kept) == len(read):
            return read
        layout = replace(layout, columns=kept)
    return None


def _taught(hits: Hits, is_free: Flags, found: Anchored) -> Layout | None:
    """Each row votes for where its values stand from one rare column. Hits that are none of them are not counted."""
    sold, windows = Sold.of(hits, found.rows), found.windows(is_free)
    there = {column: sold.agree(hits, column, windows) for column in sold.keys}
    pivot = max(there, key=lambda column: float(there[column].any(axis=1) @ sold.rarity[column]))
    distance = np.where(there[pivot], np.abs(np.arange(-found.reach, found.reach + 1)), 2 * found.reach)
    found = replace(found, anchors=windows[np.arange(len(found)), distance.argmin(axis=1)]).take(
        np.flatnonzero(there[pivot].any(axis=1))
    )

    sold, windows = Sold.of(hits, found.rows), found.windows(is_free)
    agree = {c: each for c in there if np.count_nonzero((each := sold.agree(hits, c, windows)).any(axis=1)) > 1}
    if len(agree) < 2 or pivot not in agree:
        return None
    ranks = np.cumsum(np.any(list(agree.values()), axis=0), axis=1)
    cells = _voted(agree, ranks - ranks[:, [found.reach]], pivot)
    if len(cells) < 2:
        return None
    span = np.ptp([np.median(np.nonzero(each)[1]) for each in cells.values()]) + 1
    return Layout(list(cells), max(int(span), len(cells)), {column: windows[each] for column, each in cells.items()})


def _voted(agree: dict[str, Flags], offsets: Ints, pivot: str) -> dict[str, Flags]:
    """Columns in their order, with their cells. The surest takes its hits first, and the others vote again."""
    columns, width = list(agree), len(agree)
    every, is_left = np.arange(-width, width + 1), np.abs(offsets) <= width
    placed: dict[str, int] = {}
    cells = {}
    while left := [column for column in columns if column not in placed]:
        votes = np.array([np.bincount(offsets[agree[c] & is_left] + width, minlength=len(every)) for c in left])
        near = np.array([_near(agree[column] & is_left, offsets + width, len(every)) for column in left])
        usual = np.array([columns.index(column) - columns.index(pivot) for column in left])
        i, at = np.unravel_index(np.argmax((votes > 0) * (votes + 2 * near) - _from_usual(every, usual)), votes.shape)
        if near[i, at] < 2 or not votes[i, at]:
            break
        placed[left[i]], cells[left[i]] = every[at], agree[left[i]] & is_left & (offsets == every[at])
        is_left &= ~cells[left[i]]
    for column, offset in placed.items():  # A cell that is blank or edited shifts those beyond it.
        cells[column] |= agree[column] & is_left & (np.abs(offsets - offset) == 1) & ~cells[column].any(axis=1)[:, None]
    return {c: cells[c] for c in sorted(placed, key=lambda column: (placed[column], offsets[cells[column]].mean()))}


def _near(agree: Flags, offsets: Ints, size: int) -> Ints:
    """For each offset, the rows that agree there or beside it."""
    is_there = np.zeros((len(agree), size + 2), dtype=bool)
    is_there[np.nonzero(agree)[0], offsets[agree] + 1] = True
    near: Ints = (is_there[:, :-2] | is_there[:, 1:-1] | is_there[:, 2:]).sum(axis=0)
    return near


def _from_usual(offsets: Ints, usual: Ints) -> Floats:
    """A small cost, so that the data set's own order decides between equal votes."""
    costs: Floats = _TIE * np.abs(offsets - usual[:, None]) ** 1.1
    return costs


def by_rhythm(hits: Hits, is_free: Flags) -> Read | None:
    """For rows with no rare value, rows that we have no stock of, and rows that only resemble ours."""
    places, known = np.flatnonzero(is_free), hits.known
    if not len(places):
        return None
    is_possible = np.array([np.isfinite(hits.fits[column]) for column in known.columns])
    is_sole = {
        c: (is_possible[i] & (is_possible.sum(axis=0) == 1))[hits.token[places]] for i, c in enumerate(known.columns)
    }
    marks = {c: at for c in known.worded if len(at := np.flatnonzero(is_sole[c])) >= FEWEST_ROWS}
    layout = _beating(hits, places, marks) if marks else Layout(known.columns, len(known.columns))
    if not layout:
        return None
    read = layout.read(hits, places)
    filled = {column: cells[cells >= 0] for column, cells in read.items()}
    filled = {column: cells for column, cells in filled.items() if len(cells) >= _SOME * len(read[column])}
    varied = {c for c, cells in filled.items() if c in known.labels and len(np.unique(hits.token[cells])) > 1}
    if len(varied & set(known.worded)) < min(_FEWEST_WORDED, len(known.worded) or 1) and len(varied) < _FEWEST_BARE:
        return None
    read = Layout(list(filled), layout.span, filled).read(hits, places)
    # In a text with no pattern, many labels are left over between the cells of what seem to be rows.
    cells = np.concatenate(list(read.values()))
    labels = places[np.concatenate([places[:0], *marks.values()])]
    inside = labels[is_inside(read, len(hits))[labels]]
    is_regular = np.count_nonzero(np.isin(inside, cells)) >= _REGULAR * len(inside)
    if not is_regular or len(first_hits(read)) < FEWEST_ROWS:
        return None
    return read if np.median([np.mean(cells >= 0) for cells in read.values()]) >= _NEARLY else None


def _beating(hits: Hits, places: Ints, marks: dict[str, Ints]) -> Layout | None:
    """`marks` are the hits that can belong to only one column. The steadiest of those columns beats the time."""
    steps = {column: np.diff(at) for column, at in marks.items()}
    periods = {
        column: int(np.bincount(np.where(s > 2, s, 0)[s < 4000], minlength=4)[3:].argmax()) + 3
        for column, s in steps.items()
    }
    pivot = max(marks, key=lambda column: int(np.count_nonzero(np.abs(steps[column] - periods[column]) <= 1)))
    period, columns = periods[pivot] + 2, hits.known.columns
    beats = marks[pivot][1:][np.abs(steps[pivot] - periods[pivot]) <= 2]
    if len(beats) < FEWEST_ROWS - 1:
        return None

    # Offsets are counted from the beat before and from this one, so a cell that is missing shifts only half of them.
    earlier = marks[pivot][np.searchsorted(marks[pivot], beats) - 1]
    some = spread(len(beats), _TEACHING_ROWS)
    period = int(np.quantile(beats[some] - earlier[some], 0.9))
    offsets = np.arange(period)
    at = np.where(offsets <= period // 2, earlier[some, None] + offsets, beats[some, None] - period + offsets)
    tokens = hits.token[places[at]]
    fits = np.array([hits.fits[column][tokens] for column in columns])
    # A heading may be a label too, but it is the same in every row.
    varies = np.where((tokens == tokens[0]).all(axis=0), 0.9, 1)
    votes = np.where(np.isfinite(fits), 1 + fits / 4, 0).mean(axis=1) * varies
    usual = (np.arange(len(columns)) - columns.index(pivot)) % len(columns)
    placed = sorted(assign(_from_usual(offsets, usual) - votes), key=lambda pair: pair[1])
    cycle = [columns[i] for i, offset in placed if votes[i, offset] >= _SOME / 2]
    if len(cycle) < 2:
        return None

    # Only the first and the last rows show where a row begins.
    cut = min(_EDGE_ROWS, len(beats) // 2)
    reach = _EDGE_ROWS * period
    ends = np.append(places[max(earlier[0] - reach, 0) : beats[cut - 1]], places[beats[-cut] : beats[-1] + reach])
    turns = [Layout(cycle[i:] + cycle[:i], period) for i in range(len(cycle))]
    scores = [turn.align(hits, ends)[1] for turn in turns]
    best, own = turns[int(np.argmax(scores))], Layout([column for column in columns if column in cycle], period)
    is_in_order = [c for c in best.columns if c in marks] == [c for c in own.columns if c in marks]
    return own if own.align(hits, ends)[1] >= max(scores) * (_NEARLY if is_in_order else 1) - 1 else best

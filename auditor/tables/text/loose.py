"""Rows that follow no pattern, as in a post that tells of each in its own words."""

import numpy as np

from auditor.tables.text.anchors import Anchored, Sold, enough
from auditor.tables.text.hits import Hits
from auditor.tables.text.layout import Read
from auditor.watermark.reference import Flags, Floats, Ints

FEWEST_ROWS = 2
_FEWEST_WORDS = 3  # labels, in a row with no name or id. Any list of numbers holds some row's


def read_loosely(hits: Hits, is_free: Flags, found: Anchored) -> Read | None:
    """A row's stretch gives it the cells that agree, and a label that is the only one there of its column."""
    if len(found) < FEWEST_ROWS:
        return None
    sold, windows = Sold.of(hits, found.rows), found.windows(is_free)
    columns, every = list(sold.keys), np.arange(len(found))
    agree = np.array([sold.agree(hits, column, windows) for column in columns])
    rarity = np.array(list(sold.rarity.values()))
    cuts = _cuts(hits, found, agree * rarity[..., None])
    is_left = (windows >= cuts[:-1, None]) & (windows < cuts[1:, None])
    distance, read = np.abs(np.arange(-found.reach, found.reach + 1)), {}
    for i in np.argsort(-rarity.mean(axis=1), kind="stable").tolist():
        nearest = np.where(agree[i] & is_left, distance, 2 * found.reach).argmin(axis=1)
        is_there = (agree[i] & is_left).any(axis=1)
        read[columns[i]] = np.where(is_there, windows[every, nearest], -1)
        is_left[every[is_there], nearest[is_there]] = False

    worded = [column for column in hits.known.worded if column in read]
    is_seen = {column: cells >= 0 for column, cells in read.items()}
    has_name = np.any([is_seen[c] & hits.is_word[hits.token[read[c]]] for c in hits.known.plain if c in read], axis=0)
    is_shown = np.sum([is_seen[column] * sold.rarity[column] for column in columns], axis=0) >= enough(hits)
    is_shown &= has_name | (sum(is_seen[column].astype(int) for column in worded) >= _FEWEST_WORDS)
    for column in worded:
        is_label = is_left & (hits.codes[column][hits.token[windows]] >= 0)
        is_sole = ~is_seen[column] & (is_label.sum(axis=1) == 1)
        read[column][is_sole] = windows[every, is_label.argmax(axis=1)][is_sole]
        is_left &= ~(is_label & is_sole[:, None])
    if len(np.unique(found.rows[is_shown])) < FEWEST_ROWS:
        return None
    return {column: cells[is_shown] for column, cells in read.items()}


def _cuts(hits: Hits, found: Anchored, gains: Floats) -> Ints:
    """Between two anchors, the cut that leaves each row most of its values; among equals, at the widest gap."""
    reach, anchors = found.reach, found.anchors
    before, after = gains[..., : reach + 1].max(axis=2, keepdims=True), gains[..., reach:].max(axis=2, keepdims=True)
    rightwards = np.maximum(np.maximum.accumulate(gains[..., reach:], axis=2), before).sum(axis=0)
    leftwards = np.maximum(np.maximum.accumulate(gains[..., reach::-1], axis=2), after).sum(axis=0)
    cuts = [0]
    for i, (left, right) in enumerate(zip(anchors[:-1].tolist(), anchors[1:].tolist(), strict=True)):
        places = np.arange(left + 1, min(right, left + 2 * reach) + 1)
        kept = rightwards[i, (places - left - 1).clip(max=reach)] + leftwards[i + 1, (right - places).clip(max=reach)]
        gaps = hits.starts[places] - hits.ends[places - 1]
        cuts.append(int(places[np.argmax(kept + 0.1 * np.log1p(gaps))]))
    return np.array([*cuts, len(hits)])

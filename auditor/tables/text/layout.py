"""Rows that a page wrote by one pattern: the columns always in one order, each after its own words.

The stock only teaches the pattern. Cells are then read by it alone, so an edited cell is read as well as any other,
and a stranger's row is made no more like ours than it is.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from auditor.tables.text.hits import Hits
from auditor.watermark.reference import Flags, Floats, Ints

Read = dict[str, Ints]  # by column, each row's hit, or -1

_CELL, _SKIP = 4.5, 0.35  # what a cell gains, and what a hit that is passed over costs
_ROW = 1.9  # what a row costs for each cell that it should have, so that stray numbers make none
_CONTEXT = (-2.4, 2.0)
_BLOCKS_AT_ONCE = 128


@dataclass(frozen=True, eq=False)
class Layout:
    columns: Sequence[str]
    span: int  # of a row, in hits
    examples: Mapping[str, Ints] = field(default_factory=dict)  # hits that are known to be cells of each column

    @property
    def _usual_cells(self) -> float:
        seen = [len(self.examples.get(column, [None])) for column in self.columns]
        return sum(seen) / max(seen)

    def read(self, hits: Hits, places: Ints) -> Read:
        """The rows among these hits that have at least half of their cells, and words if the others have."""
        read = self.align(hits, places)[0]
        is_kept = 2 * np.sum([cells >= 0 for cells in read.values()], axis=0) >= max(self._usual_cells, 3)
        words = np.sum([(cells >= 0) & hits.is_word[hits.token[cells]] for cells in read.values()], axis=0)
        is_kept &= 3 * words >= words.max(initial=0)
        return {column: cells[is_kept] for column, cells in read.items()}

    def align(self, hits: Hits, places: Ints) -> tuple[Read, float]:
        """All rows, and how well they fit. Blocks are aligned side by side, each with a margin that it shares."""
        margin = 3 * self.span + 8
        core, width = 4 * margin, len(self.columns)
        fits, contexts = np.column_stack([hits.fits[c] for c in self.columns]) + _CELL, self._contexts(hits, places)
        row_cost, skip = _ROW * self._usual_cells, _SKIP * min(width / self.span, 1)
        rows, score = [np.zeros((0, width), dtype=np.int64)], 0.0
        for low in range(0, len(places), core * _BLOCKS_AT_ONCE):
            starts = np.arange(low, min(low + core * _BLOCKS_AT_ONCE, len(places)), core)
            at = starts[:, None] + np.arange(-margin, core + margin)
            here = places[at % len(places)]
            gains = (fits[hits.token[here]] + contexts[hits.contexts[here]]).astype(np.float32)
            gains[(at < 0) | (at >= len(places))] = -np.inf
            state, opens = _viterbi(gains, row_cost, skip)
            block, step = np.nonzero(state >= 0)
            row = np.cumsum(opens[block, step]) - 1
            begins = step[opens[block, step]]
            is_own = (begins >= margin) & (begins < margin + core)
            cells = np.full((len(begins), width), -1)
            cells[row, state[block, step]] = here[block, step]
            rows.append(cells[is_own])
            score += float(gains[block, step, state[block, step]][is_own[row]].sum()) - row_cost * int(is_own.sum())
        return dict(zip(self.columns, np.concatenate(rows).T, strict=True)), score

    def _contexts(self, hits: Hits, places: Ints) -> Floats:
        """Contexts by columns: the log of how much more often a cell of the column has it than any hit does."""
        size = int(hits.contexts.max()) + 1
        usual = (np.bincount(hits.contexts[places], minlength=size) + 1) / (len(places) + 1)
        logs = np.zeros((size, len(self.columns)), dtype=np.float32)
        for i, column in enumerate(self.columns):
            if len(examples := self.examples.get(column, places[:0])):
                counts = np.bincount(hits.contexts[examples], minlength=size)
                unseen = np.count_nonzero(counts)  # Witten and Bell's estimate
                logs[:, i] = np.log((counts / usual + unseen) / (len(examples) + unseen)).clip(*_CONTEXT)
        return logs.astype(np.float64)


def first_hits(read: Read) -> Ints:
    cells = np.array(list(read.values()))
    firsts: Ints = np.where(cells < 0, np.iinfo(np.int64).max, cells).min(axis=0)
    return firsts


def last_hits(read: Read) -> Ints:
    lasts: Ints = np.max(list(read.values()), axis=0)
    return lasts


def is_inside(read: Read, hits: int) -> Flags:
    """Which hits lie in a row."""
    opened, closed = (np.bincount(at, minlength=hits + 1) for at in (first_hits(read), last_hits(read) + 1))
    return np.cumsum(opened - closed)[:-1] > 0


def _viterbi(gains: np.ndarray, row_cost: float, skip: float) -> tuple[Ints, Flags]:
    """From blocks by hits by columns: each hit's column or -1, and whether it opens a row.

    A state is the column that was filled last. One more, the last, stands for being between rows.
    """
    blocks, steps, width = gains.shape
    scores = np.full((steps + 1, blocks, width + 1), -np.inf, dtype=np.float32)
    scores[0, :, width] = 0
    is_filled = np.ones((steps, blocks, width + 1), dtype=bool)
    for t in range(steps):
        earlier = np.maximum.accumulate(scores[t], axis=1)
        filling = np.repeat(earlier[:, width:] - row_cost, width, axis=1)
        np.maximum(filling[:, 1:], earlier[:, : width - 1], out=filling[:, 1:])
        filling += gains[:, t]
        passing = scores[t, :, :width] - skip
        is_filled[t, :, :width] = filling > passing
        np.maximum(filling, passing, out=scores[t + 1, :, :width])
        scores[t + 1, :, width] = earlier[:, width]
    costs = np.triu(np.full((width + 1, width + 1), row_cost, dtype=np.float32))
    costs[width] = 0
    every, state = np.arange(blocks), scores[steps].argmax(axis=1)
    states, opens = np.full((blocks, steps), -1), np.zeros((blocks, steps), dtype=bool)
    for t in reversed(range(steps)):
        fills, before = is_filled[t, every, state], (scores[t] - costs[state]).argmax(axis=1)
        states[:, t], opens[:, t] = np.where(fills & (state < width), state, -1), before >= state
        state = np.where(fills, before, state)
    return states, opens

"""Pairs of rows worth comparing: those that agree on all the columns of some block.

The suspect's rows are indexed and the stock is streamed past them, so a large stock is never sorted.
"""

from collections.abc import Sequence

import numpy as np

from auditor.watermark.arrays import is_first, ragged
from auditor.watermark.linking.shared import Shared, number_of, row_keys, spread
from auditor.watermark.reference import Flags, Ints

MOST_BLOCKS, FEWEST_BLOCKS = 24, 2
WORK = 1_000_000  # for all blocks together, in suspect rows; a stock row is 1/32 of one
# How many stock rows a suspect row may agree with on one block: a budget of pairs over the rows still open, in a range.
EXACT_CROWD = (4, 32)
EDIT_PAIRS, EDIT_CROWD = 2_000_000, (8, 4096)
NOISE_PAIRS, NOISE_CROWD = 100_000, (8, 256)
FEW_IN_ORDER, ORDER_CROWD = 64, 1024
MEASURED_ROWS = 2048
FEW_ROWS = 2560
_ROWS_AT_ONCE = 1 << 16

Pairs = tuple[Ints, Ints]  # rows of the suspect, and rows of the stock


def find_pairs(
    columns: Sequence[Shared], edited: Sequence[set[str]], own: Ints, most_blocks: int
) -> tuple[Pairs, Flags]:
    """Sorted pairs, and which suspect rows equal too many stock rows to be given any.

    `edited` gives each layer's columns. `own` is the stock row that each suspect row must not find, or -1.
    """
    size, blocks = len(columns[0].ours), _Blocks(columns, edited)
    common, unsettled, found, work = np.zeros(len(own), dtype=bool), np.arange(len(own)), [], 0
    settled = common.copy()
    for turn in range(most_blocks):
        if not len(unsettled) or (turn >= FEWEST_BLOCKS and work >= WORK):
            break
        block, crowd = blocks.block(turn, len(unsettled))
        if not block:
            continue
        t, j, crowded = _join(block, unsettled, crowd)
        t, j = t[own[t] != j], j[own[t] != j]
        found.append(t * size + j)
        work += len(unsettled) + size // 32
        common[crowded] |= len(block) == len(columns)
        settled |= common
        settled[_exact(columns, t, j)] = True
        # A row that equals a stock row may yet be another one, edited. Only a small table needs to know.
        unsettled = np.flatnonzero(~(settled if len(own) > FEW_ROWS or turn >= len(edited) else common))
    pairs = np.sort(np.concatenate(found))
    return np.divmod(pairs[is_first(pairs)], size), common


def with_equals(columns: Sequence[Shared], pairs: Pairs, common: Flags, rows: int) -> tuple[Pairs, Flags]:
    """If the suspect's `rows` are few, common ones get their equals after all. An order can show through many."""
    if rows > FEW_IN_ORDER or not len(asking := np.flatnonzero(common[:rows])):
        return pairs, common
    size, (t, j, _) = len(columns[0].ours), _join(columns, asking, ORDER_CROWD)
    every = np.unique(np.append(pairs[0] * size + pairs[1], t * size + j))
    return np.divmod(every, size), common & ~np.isin(np.arange(len(common)), t)


class _Blocks:
    """The first blocks find rows that one layer edited, or none did. The later ones find noisy rows."""

    def __init__(self, columns: Sequence[Shared], edited: Sequence[set[str]]) -> None:
        self._columns, self._size = columns, len(columns[0].ours)
        measured = spread(self._size, MEASURED_ROWS)
        self._pairs = len(measured) * (len(measured) - 1) // 2
        self._keys = [row_keys([column.name], [column.ours[measured]]) for column in columns]
        self._by_variety = sorted(range(len(columns)), key=lambda i: _agreeing_pairs(self._keys[i]))
        self._left_out: list[set[str]] = [set(), *edited]
        self._made: list[set[int]] = []

    def block(self, turn: int, rows: int) -> tuple[list[Shared], int]:
        """A turn's columns, and the most stock rows that one of `rows` suspect rows may agree with on them."""
        left_out = self._left_out[turn % len(self._left_out)]
        order = [i for i in self._by_variety if self._columns[i].name not in left_out]
        if turn == 0:
            crowd, (block, _) = _crowd(EDIT_PAIRS, EXACT_CROWD, rows), self._grown(order, 0, [])
        elif turn < len(self._left_out):
            crowd = _crowd(EDIT_PAIRS, EDIT_CROWD, rows)
            block, _ = self._grown(order, 0, [])
        else:
            crowd = _crowd(NOISE_PAIRS, NOISE_CROWD, rows)
            order.sort(key=lambda i: number_of(f"{turn}/{self._columns[i].name}"))
            tolerated = crowd * self._pairs // (8 * self._size)
            block, agreeing = self._grown(order, tolerated, self._made)
            block = block if agreeing <= 8 * max(tolerated, 1) else set()
        if block in self._made[1:]:
            return [], crowd
        self._made += [block] if block else []
        return [self._columns[i] for i in sorted(block)], crowd

    def _grown(self, order: Sequence[int], tolerated: int, avoided: Sequence[set[int]]) -> tuple[set[int], int]:
        """Columns are taken in order until few measured pairs agree. One that completes an avoided block is not."""
        block: set[int] = set()
        key, agreeing = np.zeros_like(self._keys[0]), self._pairs
        for i in order:
            if not any(other <= block | {i} for other in avoided):
                block.add(i)
                key += self._keys[i]
                if (agreeing := _agreeing_pairs(key)) <= tolerated:
                    break
        return block, agreeing


def _crowd(pairs: int, limits: tuple[int, int], rows: int) -> int:
    return min(max(pairs // rows, limits[0]), limits[1])


def _agreeing_pairs(keys: np.ndarray) -> int:
    sizes = np.diff(np.flatnonzero(is_first(np.sort(keys))), append=len(keys))
    return int(sizes @ (sizes - 1)) // 2


def _join(block: Sequence[Shared], rows: Ints, crowded: int) -> tuple[Ints, Ints, Ints]:
    """A suspect row that agrees with more than `crowded` stock rows gets none of them, and is listed last."""
    names = [column.name for column in block]
    theirs = row_keys(names, [column.theirs[rows] for column in block])
    bits = min(max(len(rows).bit_length() + 4, 16), 22)
    shift, wanted = np.uint64(64 - bits), np.zeros(1 << bits, dtype=bool)
    wanted[(theirs >> shift).view(np.int64)] = True
    places, keys = [], []
    for at in range(0, len(block[0].ours), _ROWS_AT_ONCE):
        some = row_keys(names, [column.ours[at : at + _ROWS_AT_ONCE] for column in block])
        hits = np.flatnonzero(wanted[(some >> shift).view(np.int64)])
        places.append(hits + at)
        keys.append(some[hits])
    ours = np.concatenate(keys)
    ordered, asking = np.sort(ours), np.argsort(theirs)
    sizes = np.searchsorted(ordered, theirs[asking], "right") - np.searchsorted(ordered, theirs[asking], "left")
    too_common, meeting = rows[asking[sizes > crowded]], (sizes > 0) & (sizes <= crowded)
    asking, sizes = asking[meeting], sizes[meeting]
    # Only the stock rows that may still meet are sorted with their places.
    wanted[:] = False
    wanted[(theirs[asking] >> shift).view(np.int64)] = True
    kept = np.flatnonzero(wanted[(ours >> shift).view(np.int64)])
    kept = kept[np.argsort(ours[kept])]
    run, place = ragged(sizes)
    found = kept[np.searchsorted(ours[kept], theirs[asking])[run] + place]
    return rows[asking[run]], np.concatenate(places)[found], too_common


def _exact(columns: Sequence[Shared], t: Ints, j: Ints) -> Ints:
    for column in columns:
        same = ~column.differs(t, j)
        t, j = t[same], j[same]
    return t

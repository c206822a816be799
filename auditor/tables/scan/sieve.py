"""A compact filter of the rows that were sold, by which every row of a large table is looked at. It knows no key.

A row is caught if it equals some stock row on all the columns of a block. Each block does without some columns, so
that rows are caught although they were edited, are noisy, or have a column restated.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from auditor.tables.table import in_threads
from auditor.watermark.keyed import Numbers
from auditor.watermark.linking.shared import number_of
from auditor.watermark.marks.steps.tolerance import Tolerance
from auditor.watermark.model import Model
from auditor.watermark.reference import Flags, Floats, Ints
from auditor.watermark.stock import Column, Stock, widened

STRETCH = 64  # rows
_SPARE_BITS = 20  # in a block, beyond those that single out a stock row
_DEPENDENCE = 100  # how much more often rows may agree than their columns, one by one, would suggest
_WORK, _BLOCKS = 24_000_000, (3, 16)  # stock rows times blocks, and the range of blocks
_MOST_CHANCE = 0.4
_MEASURED_ROWS, _ROWS_AT_ONCE = 1 << 16, 1 << 15
_KEYS_PER_WORD, _LEAST_WORDS, _FALSE_CATCHES = 1.5, 1 << 16, 2e-6
_STRETCH_NATS, _FEWEST_IN_A_STRETCH = 20, 8


@dataclass(frozen=True)
class Shown:
    """The data set's columns that a table has, and whether it has others, which may be ours under new names."""

    columns: tuple[str, ...]
    has_others: bool


@dataclass(frozen=True, eq=False)
class Block:
    columns: tuple[str, ...]
    chance: float  # that it catches a row which is like ours, and is none of them
    words: Numbers  # a Bloom filter, with a few bits in each of two words for a key

    def holds(self, keys: Numbers) -> Ints:
        """The places of the keys that it has."""
        places = np.flatnonzero(self._has(keys, 0))
        return places[self._has(keys[places], 1)]

    def _has(self, keys: Numbers, turn: int) -> Flags:
        places, bits = _bits(keys, len(self.words), turn)
        has: Flags = self.words.take(places) & bits == bits
        return has


@dataclass(frozen=True, eq=False)
class Sieve:
    blocks: Sequence[Block]  # rarest first
    tolerances: Mapping[str, Tolerance]
    is_blind: bool  # some stock's rows cannot be told from others by these columns

    @classmethod
    def of(cls, model: Model, stocks: Iterable[Stock], shown: Shown) -> "Sieve":
        """One stock is held at a time."""
        tolerances, is_blind = {tolerance.column: tolerance for tolerance in model.plan.tolerances}, False
        variety: dict[str, float] = {}
        found: dict[tuple[str, ...], tuple[Numbers, float]] = {}
        for stock in stocks:
            # Editions are cut into the same blocks, so that the rows they share are held once.
            variety = {c: variety.get(c) or _variety(stock, c, tolerances) for c in stock.columns} | variety
            blocks = _blocks(model, stock, variety, shown)
            told_apart = False
            for block, (keys, rate) in zip(blocks, _keys(stock, blocks, variety, tolerances), strict=True):
                if rate <= _MOST_CHANCE:
                    told_apart |= set(block) <= set(shown.columns)
                    earlier, highest = found.get(block, (keys[:0], 0))
                    merged = _distinct(np.sort(np.append(earlier, keys), kind="stable")) if len(earlier) else keys
                    found[block] = merged, max(highest, rate / len(keys))
            is_blind |= not told_apart

        def filled(block: tuple[str, ...]) -> Block:
            keys, each = found.pop(block)
            return Block(block, min(each * len(keys) + _FALSE_CATCHES, 1), _words(keys))

        return cls(sorted(in_threads(filled, list(found)), key=lambda block: block.chance), tolerances, is_blind)

    @property
    def columns(self) -> set[str]:
        return {column for block in self.blocks for column in block.columns}

    def sift(self, cells: Mapping[str, Column], others: Sequence[Numbers], rows: int) -> tuple[Floats, Numbers]:
        """For each row, the chance that a stranger's is caught as surely, and a key that its repeats share.

        The chance is 1 if it is not caught, and 0 in a stretch that is full of our rows. Each of `others` is tried as
        a column that `cells` lack.
        """
        terms = {column: _term(column, values, self.tolerances) for column, values in cells.items()}
        chances, names, total = np.ones(rows), np.zeros(rows, dtype=np.uint64), 0.0
        for block in self.blocks:
            known = _sum([terms[column] for column in block.columns if column in terms], rows)
            lost = [column for column in block.columns if column not in terms]
            total += block.chance * (len(others) if lost else 1)
            for keys in (known + _term(lost[0], v, self.tolerances) for v in others) if lost else [known]:
                caught = block.holds(keys)
                new = caught[chances[caught] == 1]
                chances[new], names[new] = min(total, 1), keys[new]
                chances[_in_full_stretches(caught, keys, _too_many(block.chance))] = 0
        return chances, names


def _in_full_stretches(caught: Ints, keys: Numbers, least: int) -> Ints:
    """All the rows of each stretch in which so many distinct keys were caught."""
    caught = caught[np.bincount(caught // STRETCH)[caught // STRETCH] >= least]
    distinct = np.unique(keys[caught] + (caught // STRETCH).astype(np.uint64), return_index=True)[1]
    full = np.flatnonzero(np.bincount(caught[distinct] // STRETCH) >= least)
    return (full[:, None] * STRETCH + np.arange(STRETCH)).clip(max=len(keys) - 1).ravel()


def _blocks(model: Model, stock: Stock, variety: Mapping[str, float], shown: Shown) -> list[tuple[str, ...]]:
    """The most useful come first, since a large stock gets only a few."""
    edits = [grid.moving(stock.guard) for grid in model.grids]
    edits += [{column} for column in model.plan.variants.columns] if model.plan.variants else []
    edits += [{formula.target for formula in model.plan.recomputed}] if model.plan.recomputed else []
    edited = {column for columns in edits for column in columns}
    ranked = sorted((c for c in stock.columns if variety[c]), key=lambda column: (column in edited, -variety[column]))
    there, plain = [c for c in ranked if c in shown.columns], [c for c in ranked if c not in stock.labels]
    labelled, enough = [c for c in there if c in stock.labels], math.log2(stock.rows) + _SPARE_BITS

    def grown(order: Sequence[str], without: Collection[str] = ()) -> tuple[str, ...]:
        order = [column for column in order if column not in without]
        return tuple(sorted(order[: np.searchsorted(np.cumsum([variety[c] for c in order]), enough) + 1]))

    alone = [[column, *labelled] for column in plain if column in there or shown.has_others]
    blocks = [
        grown(there, edited),
        *(grown(order, edited) for order in alone[:1] if order[0] not in there),
        grown(labelled),
        grown(there),
        *(grown(there, columns) for columns in edits),
        *(grown(order, edited) for order in alone),
        *(grown(there, there[start::3]) for start in range(3)),
        *(grown(labelled, columns) for columns in edits),
    ]
    return list(dict.fromkeys(filter(None, blocks)))[: int(np.clip(_WORK // stock.rows, *_BLOCKS))]


def _variety(stock: Stock, column: str, tolerances: Mapping[str, Tolerance]) -> float:
    """In bits: how seldom two rows agree in this column. An id is worth no more than singling out a row."""
    cells = _cells(stock, column, slice(None, None, -(-stock.rows // _MEASURED_ROWS)))
    counts = np.unique(_term(column, cells, tolerances), return_counts=True)[1]
    return -math.log2(max(int(counts @ (counts - 1)) / max(len(cells) * (len(cells) - 1), 1), 1 / stock.rows))


def _keys(
    stock: Stock, blocks: Sequence[Sequence[str]], variety: Mapping[str, float], tolerances: Mapping[str, Tolerance]
) -> Iterator[tuple[Numbers, float]]:
    """Each block's distinct keys, and its chance, which shows in how often the stock's own rows agree on it."""
    # Beside an id or a name, equal rows are one row repeated, and no sign of what chance does.
    has_names = max(variety[column] for column in stock.columns) > math.log2(stock.rows) - 1
    summed = [*blocks, *[list(stock.columns)] * has_names]
    keys = [np.empty(stock.rows, dtype=np.uint64) for _ in summed]

    def fill(start: int) -> None:
        rows = slice(start, start + _ROWS_AT_ONCE)
        terms = {c: _term(c, _cells(stock, c, rows), tolerances) for c in set[str]().union(*summed)}
        for block, some in zip(summed, keys, strict=True):
            some[rows] = _sum([terms[column] for column in block], len(some[rows]))

    list(in_threads(fill, range(0, stock.rows, _ROWS_AT_ONCE)))
    rows = len(_distinct(np.sort(keys.pop()))) if has_names else stock.rows

    def measured(block: Sequence[str]) -> tuple[Numbers, float]:
        place = blocks.index(block)
        ordered, keys[place] = keys[place], np.zeros(0, dtype=np.uint64)
        ordered.sort()
        same = ordered[1:] == ordered[:-1]
        agreeing = min(2 * (int(np.count_nonzero(same)) - stock.rows + rows), _count_with_an_equal(same))
        unseen = min(_DEPENDENCE * rows**2 * 2 ** -sum(variety[column] for column in block), 3)
        return ordered[np.append(True, ~same)], float(agreeing + 2 * math.sqrt(agreeing) + unseen) / rows

    return in_threads(measured, blocks)


def _count_with_an_equal(same: Flags) -> int:
    return int(2 * np.count_nonzero(same) - np.count_nonzero(same[1:] & same[:-1]))


def _cells(stock: Stock, column: str, rows: slice) -> Column:
    return stock.columns[column][rows] if column in stock.labels else widened(stock.columns[column][rows])


def _term(column: str, cells: Column, tolerances: Mapping[str, Tolerance]) -> Numbers:
    factor = np.uint64(number_of(column) | 1)
    if cells.dtype != np.uint64:
        return cells.astype(np.uint64) * factor
    cells = tolerances[column].buckets(cells) if column in tolerances else cells
    return (cells ^ cells >> np.uint64(32)) * factor  # a float's low bits are mostly 0


def _sum(terms: Sequence[Numbers], rows: int) -> Numbers:
    keys = np.zeros(rows, dtype=np.uint64)
    for term in terms:
        keys += term
    return keys


def _distinct(ordered: Numbers) -> Numbers:
    distinct: Numbers = ordered[np.append(True, ordered[1:] != ordered[:-1])]
    return distinct


def _words(keys: Numbers) -> Numbers:
    words = np.zeros(max(int(len(keys) / _KEYS_PER_WORD), _LEAST_WORDS), dtype=np.uint64)
    for start in range(0, len(keys), _ROWS_AT_ONCE):
        for turn in (0, 1):
            np.bitwise_or.at(words, *_bits(keys[start : start + _ROWS_AT_ONCE], len(words), turn))
    return words


def _bits(keys: Numbers, words: int, turn: int) -> tuple[Ints, Numbers]:
    """Sorted keys have rising places, and a key's two words lie close together. Both spare the cache."""
    places = ((keys >> np.uint64(32)) * np.uint64(words - 64) >> np.uint64(32)).view(np.int64)
    mixed = (keys * np.uint64(number_of(str(turn)) | 1) >> np.uint64(50)).view(np.int64)
    return places + (mixed & 63) + 1 if turn else places, _patterns().take(mixed)


@cache
def _patterns() -> Numbers:
    """Seven bits in each."""
    numbers = np.array([number_of(str(i)) for i in range(1 << 14)], dtype=np.uint64)
    shifts = numbers >> np.arange(0, 42, 6, dtype=np.uint64)[:, None] & np.uint64(63)
    patterns: Numbers = np.bitwise_or.reduce(np.uint64(1) << shifts)
    return patterns


@cache
def _too_many(chance: float) -> int:
    """Rows caught in one stretch. Sorting brings common rows together, so chance is allowed its square root."""
    rate = math.sqrt(chance)

    def tail(least: int) -> float:
        return sum(math.comb(STRETCH, k) * rate**k * (1 - rate) ** (STRETCH - k) for k in range(least, STRETCH + 1))

    return next(n for n in range(_FEWEST_IN_A_STRETCH, STRETCH + 2) if tail(n) < math.exp(-_STRETCH_NATS))

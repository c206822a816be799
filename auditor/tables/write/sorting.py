"""Finding the columns by which a table is sorted, and keys that sort as its rows do."""

import graphlib
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import NDArray

from auditor.tables.write.change import Coded
from auditor.watermark.reference import Ints

Bytes = NDArray[np.uint8]  # a row of equally many for each label
Keys = NDArray[np.bytes_]

_NOT_PLAIN = re.compile(r"[\W_]")
_TEXT_BYTES = 32
_FIRST_LOOK = 100  # steps; a column that is not sorted shows it at once
_SECOND_LOOK = 5000  # steps, spread over the table
_EVIDENCE = 16  # steps in order, or steps fewer than chance would give
_MOST_LISTED = 5000  # labels in an order of the vendor's own
_MISPLACED = 0.02  # of many distinct words, those that another program's collation may place otherwise


@dataclass(frozen=True)
class SortKey:
    column: int
    encode: Callable[[Sequence[str]], Bytes]


def sort_keys(columns: Sequence[Coded]) -> list[SortKey]:
    """The first key, then the one that orders its ties, and so on."""
    keys: list[SortKey] = []
    tied = np.ones(max(len(columns[0].codes) - 1, 0), dtype=bool)
    differs = {i: column.codes[1:] != column.codes[:-1] for i, column in enumerate(columns)}
    while True:
        counts = {i: np.count_nonzero(tied & unlike) for i, unlike in differs.items()}
        for i in sorted(filter(counts.get, counts), key=counts.__getitem__):
            if encode := _order_of(columns[i], np.flatnonzero(tied & differs[i]), int(tied.sum())):
                keys.append(SortKey(i, encode))
                tied &= ~differs.pop(i)
                break
        else:
            return keys


def joined(keys: Sequence[SortKey], columns: Sequence[Coded]) -> Keys:
    """One string for each row. `columns` run along `keys`."""
    return _strings(
        np.hstack([key.encode(column.labels)[column.codes] for key, column in zip(keys, columns, strict=True)])
    )


def steps_by_chance(column: Coded, pairs: int) -> float:
    """How many of these pairs of neighbours would differ in a shuffled table."""
    shares = np.bincount(column.codes) / len(column.codes)
    return pairs * (1 - float(shares @ shares))


def is_in_order(column: Coded) -> bool:
    """Whether it rises or falls through the whole table, as a row number or a time of entry does."""
    sample = Coded(column.distinct, _spread(column.codes))
    steps = np.flatnonzero(sample.codes[1:] != sample.codes[:-1])
    return len(steps) >= _EVIDENCE and _natural_order(sample, steps, 0) is not None


def _spread(values: Ints) -> Ints:
    return values[:: len(values) // _SECOND_LOOK + 1]


def _order_of(column: Coded, steps: Ints, pairs: int) -> Callable[[Sequence[str]], Bytes] | None:
    """`steps` are the rows that tie with the next on all earlier keys, and differ from it here."""
    is_grouped = steps_by_chance(column, pairs) - len(steps) >= _EVIDENCE
    if not is_grouped and len(steps) < _EVIDENCE:
        return None
    if encode := _natural_order(column, steps, 0):
        return encode
    if 2 * len(column.distinct) > len(column.codes) or len(column.distinct) > _MOST_LISTED:
        return _natural_order(column, steps, _MISPLACED)
    if _listed_order(column, steps[:_FIRST_LOOK]) is None:
        return None
    distinct = len(np.unique(column.codes[steps].astype(np.int64) * len(column.distinct) + column.codes[steps + 1]))
    ranks = _listed_order(column, steps) if is_grouped or len(steps) >= 2 * distinct + _EVIDENCE else None
    return partial(_ranked, ranks) if ranks else None


def _natural_order(column: Coded, steps: Ints, misplaced: float) -> Callable[[Sequence[str]], Bytes] | None:
    def holds(encode: Callable[[Sequence[str]], Bytes], some: Ints, share: float) -> bool:
        before, after = (_strings(encode(column.at(rows))) for rows in (some, some + 1))
        return bool((before > after).sum() <= share * len(some) and 2 * (before < after).sum() > len(some))

    for collate, falling, blanks_last in product((_numbers, _letters, _caseless, _plain), (False, True), (False, True)):
        encode = partial(_directed, collate, falling, blanks_last)
        if holds(encode, steps[: _FIRST_LOOK // 4], 8 * misplaced) and holds(encode, _spread(steps), misplaced):
            return encode
    return None


def _listed_order(column: Coded, steps: Ints) -> dict[str, int] | None:
    """An order such as small, medium, large: any will do that no two neighbours contradict."""
    sorter: graphlib.TopologicalSorter[str] = graphlib.TopologicalSorter()
    for before, after in dict.fromkeys(zip(column.at(steps), column.at(steps + 1), strict=True)):
        sorter.add(after, before)
    try:
        return {label: rank for rank, label in enumerate(sorter.static_order())}
    except graphlib.CycleError:
        return None


def _strings(matrix: Bytes) -> Keys:
    return np.ascontiguousarray(matrix).view(f"S{matrix.shape[1]}").ravel()


def _ranked(ranks: dict[str, int], labels: Sequence[str]) -> Bytes:
    return np.array([ranks.get(label, len(ranks)) for label in labels], ">u4").view(np.uint8).reshape(-1, 4)


def _directed(
    collate: Callable[[Sequence[str]], Bytes], falling: bool, blanks_last: bool, labels: Sequence[str]
) -> Bytes:
    blank = np.array([not label for label in labels], dtype=bool)
    matrix = collate(labels)
    return np.column_stack([(blank == blanks_last).astype(np.uint8), ~matrix if falling else matrix])


def _numbers(labels: Sequence[str]) -> Bytes:
    def number(label: str) -> float:
        try:
            return float(label.replace(",", "."))
        except ValueError:
            return math.inf

    bits = np.array(list(map(number, labels)), np.float64).view(np.uint64)
    ordered = np.where(bits >> np.uint64(63), ~bits, bits | np.uint64(1 << 63))
    return ordered.astype(">u8").view(np.uint8).reshape(-1, 8)


def _letters(labels: Sequence[str]) -> Bytes:
    return np.array(list(map(str.encode, labels)), f"S{_TEXT_BYTES}").view(np.uint8).reshape(-1, _TEXT_BYTES)


def _caseless(labels: Sequence[str]) -> Bytes:
    return _letters([label.casefold() for label in labels])


def _plain(labels: Sequence[str]) -> Bytes:
    """Without accents, spaces and punctuation, as databases and spreadsheets mostly sort."""
    return _caseless([_NOT_PLAIN.sub("", unicodedata.normalize("NFKD", label)) for label in labels])

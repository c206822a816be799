"""A few changed rows of a copy, beside what they were."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, zip_longest

import numpy as np

from auditor.tables.table import Table
from auditor.tables.write import Change

EXAMPLES = 10
_LOOKED_AT = 2000  # changed rows of a chunk


@dataclass(frozen=True)
class Cell:
    column: str
    before: str
    after: str


@dataclass(frozen=True)
class Example:
    row: int  # in the vendor's table, from 1
    changed: tuple[Cell, ...]
    others: tuple[Cell, ...]


def examples(table: Table, changes: Iterable[Change], columns: Iterable[int] | None = None) -> tuple[Example, ...]:
    """From the start of the table, taking turns among the sets of columns that change. `columns` are the buyer's."""
    shown, found, first = list(columns or range(len(table.names))), list[Example](), 1
    for change in changes:
        if chosen := list(islice(_varied(change), EXAMPLES - len(found))):
            arrays = dict(zip(shown, table.labels(change.chunk, shown), strict=True))
            for row, new in chosen:
                old = {i: array[row].as_py() or "" for i, array in arrays.items()}
                cells = {i: Cell(table.names[i], text, new.get(i, text)) for i, text in old.items()}
                changed, others = (tuple(c for i, c in cells.items() if (i in new) == is_new) for is_new in (1, 0))
                found.append(Example(first + row, changed, others))
        if len(found) == EXAMPLES:
            break
        first += len(change.kept)
    return tuple(sorted(found, key=lambda example: example.row))


def _varied(change: Change) -> Iterator[tuple[int, dict[int, str]]]:
    """Rows of the chunk, each with its new cells by their places."""
    every = np.unique(np.concatenate([np.zeros(0, np.int64), *(rows for rows, _ in change.labels.values())]))
    new: dict[int, dict[int, str]] = {row: {} for row in every[change.kept[every]][:_LOOKED_AT].tolist()}
    for place, (rows, texts) in change.labels.items():
        for at in np.flatnonzero(np.isin(rows, list(new))).tolist():
            new[int(rows[at])][place] = texts[at]
    alike: dict[tuple[int, ...], list[tuple[int, dict[int, str]]]] = {}
    for row, cells in new.items():
        alike.setdefault(tuple(cells), []).append((row, cells))
    return filter(None, chain.from_iterable(zip_longest(*alike.values())))

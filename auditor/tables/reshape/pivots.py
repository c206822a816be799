"""Tables whose cells are right, but lie in another order: stacked, transposed, melted or one-hot."""

import os
import re
from collections.abc import Iterator, Sequence
from itertools import permutations

import numpy as np
import pyarrow as pa

from auditor.tables.cells import take, text_array
from auditor.tables.limits import Limits
from auditor.tables.match.forms import TRUTH, truth_word
from auditor.tables.match.profile import split_dictionary
from auditor.tables.reshape.matrix import CellMatrix
from auditor.watermark.reference import Flags, Ints

_PREFIX = re.compile(r".*[_=:.|]", re.DOTALL)


def transposed(grid: CellMatrix, limits: Limits) -> Iterator[list[CellMatrix]]:
    if len(grid.columns) > 2 and grid.rows < limits.columns:
        yield [CellMatrix.of_rows([grid.cells(i) for i in range(len(grid.columns))])]


def long_form(grid: CellMatrix, limits: Limits) -> Iterator[list[CellMatrix]]:
    """One column names the field, one holds its value, and the others, or else the order, tell the record."""
    width = len(grid.columns)
    for value, field in permutations(range(width - 1, -1 if width <= 5 else width - 4, -1), 2):
        fields = grid.codes[field]
        if not 2 <= fields.max(initial=0) < min(limits.columns, grid.rows / 2):
            continue
        others = [i for i in range(width) if i not in (field, value)]
        # A running number, or a column such as a field's type, says nothing of the record.
        others = [i for i in others if grid.codes[i].max() + 1 < grid.rows and not _follows(grid.codes[i], fields)]
        record = _numbered([np.zeros(grid.rows, dtype=np.int64), *(grid.codes[i] for i in others)])
        record = _numbered([record, _occurrences(_numbered([record, fields]))])
        names = split_dictionary(grid.columns[field])[0].to_pylist()
        if 2 * (record.max() + 1) > grid.rows or (record.max() + 1) * len(names) > 4 * grid.rows:
            continue
        places = np.full((len(names), record.max() + 1), grid.rows)
        places[fields, record] = np.arange(grid.rows)
        values = pa.concat_arrays([grid.columns[value], text_array([""])])
        columns = [take(grid.columns[i], places.min(axis=0)) for i in others] + [take(values, p) for p in places]
        yield [CellMatrix(columns, [*(grid.headings[i] for i in others), *names])]


def _follows(codes: Ints, fields: Ints) -> bool:
    by_field = np.zeros(fields.max() + 1, dtype=np.int64)
    by_field[fields] = codes
    return bool((by_field[fields] == codes).all())


def _numbered(columns: Sequence[Ints]) -> Ints:
    """The same number for rows that agree in all of these. They are counted as they first come, to keep their order."""
    numbers = columns[0]
    for codes in columns[1:]:
        _, firsts, numbers = np.unique(numbers * (codes.max() + 1) + codes, return_index=True, return_inverse=True)
        numbers = np.argsort(np.argsort(firsts))[numbers]
    return numbers


def _occurrences(codes: Ints) -> Ints:
    """How often each row's code has come before."""
    order, before = np.argsort(codes, kind="stable"), np.empty_like(codes)
    before[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return before


def one_hot(grid: CellMatrix, limits: Limits) -> Iterator[list[CellMatrix]]:
    """Flags that are never set together, and whose names start alike, are one column. Bare names go by their order."""
    flags = {i: found for i in range(len(grid.names)) if (found := _flags(grid.columns[i])) is not None}
    for order, by_name in ((sorted(flags, key=lambda i: grid.names[i]), True), (list(flags), False)):
        groups: list[list[int]] = []
        taken = np.zeros(grid.rows, dtype=bool)
        for i in order:
            alike = groups and (not by_name or _prefix([grid.names[j] for j in (groups[-1][0], i)]))
            if alike and not (taken & flags[i]).any():
                groups[-1].append(i)
                taken |= flags[i]
            else:
                groups.append([i])
                taken = flags[i].copy()
        if any(len(group) > 1 for group in groups):
            yield [_folded(grid, [g for g in groups if len(g) > 1 or _prefix([grid.names[g[0]]])], flags, by_name)]


def _flags(column: pa.Array) -> Flags | None:
    labels, positions = split_dictionary(column)
    if len(labels) > 3:
        return None
    truths = [TRUTH.get(truth_word(label)) if label else False for label in labels.to_pylist()]
    return None if None in truths else np.array(truths, dtype=bool)[positions]


def _prefix(names: Sequence[str]) -> str:
    found = _PREFIX.match(os.path.commonprefix(list(names)))  # noqa: RUF071 (these are no paths)
    return found[0] if found else ""


def _folded(grid: CellMatrix, groups: Sequence[Sequence[int]], flags: dict[int, Flags], by_name: bool) -> CellMatrix:
    # One flag alone is a column of two labels with the first left out, or just a column of yes and no.
    folded = {i for group in groups if len(group) > 1 for i in group}
    kept = [i for i in range(len(grid.columns)) if i not in folded]
    columns, names = [grid.columns[i] for i in kept], [grid.names[i] for i in kept]
    for group in groups:
        headings = [grid.names[i] for i in group]
        prefix = _prefix(headings) if by_name else ""
        labels = text_array(["(none)", *(heading[len(prefix) :] for heading in headings)])
        columns.append(take(labels, np.sum([flags[i] * (place + 1) for place, i in enumerate(group)], axis=0)))
        names.append(prefix.rstrip("_=:.|"))
    return CellMatrix(columns, names)

"""Text cut into cells anew: by an unusual separator, at fixed places, or where whole lines lie in one column."""

import csv
import io
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise

import numpy as np

from auditor.tables.limits import Limits
from auditor.tables.reshape.matrix import CellMatrix

_PROBED_LINES = 5000
_MOST_SEPARATORS = 5
_MOST_TABLES = 50
_WIDEST_FIXED = 4000
_MARKS = re.compile(r"""(?:[^\w\s"']|[\t\x1c-\x1f]|__+)+""")
_WORD = re.compile(r"[^\W_]")


def by_separator(grid: CellMatrix, limits: Limits) -> Iterator[list[CellMatrix]]:
    for text in grid.texts():
        for separator in _separators(text):
            yield _tables(_split(text, separator), limits)


def by_spaces(grid: CellMatrix, limits: Limits) -> Iterator[list[CellMatrix]]:
    for text in grid.texts():
        lines = text.replace("\r", "").split("\n")
        blocks = [list(block) for is_text, block in groupby(lines, lambda line: bool(line.strip())) if is_text]
        yield _tables((row for block in blocks for row in _aligned(list(filter(_WORD.search, block)))), limits)
        yield _tables((re.split(r"\s{2,}|\t", line.strip()) for line in lines), limits)
        yield _tables(map(str.split, lines), limits)


def _separators(text: str) -> list[str]:
    """Signs, and runs of signs, by the lines that have them several times."""
    lines = text.split("\n")
    uses: Counter[str] = Counter()
    for line in lines[:: max(len(lines) // _PROBED_LINES, 1)]:
        runs = _MARKS.findall(line[:20_000])
        here = Counter("".join(runs)) + Counter(run for run in runs if 1 < len(run) < 6)
        uses.update({mark: min(count, 20) * len(mark) for mark, count in here.items()})
    return [mark for mark, _ in uses.most_common(_MOST_SEPARATORS)]


def _split(text: str, separator: str) -> Iterable[Sequence[str]]:
    if len(separator) > 1:
        return ([cell.strip('"\r') for cell in line.split(separator)] for line in text.split("\n"))
    try:
        return list(csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:  # A stray quote in the text around a table must not swallow it.
        lines = text.replace("\r", "\n").split("\n")
        return (next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines if line)


def _aligned(lines: Sequence[str]) -> list[list[str]]:
    """Cut wherever nearly all lines have a space."""
    width = max(map(len, lines), default=0)
    if len(lines) < 3 or width > _WIDEST_FIXED:
        return []
    probed = np.array([line.ljust(width) for line in lines[:: max(len(lines) // _PROBED_LINES, 1)]])
    is_blank = (probed.view(np.uint32).reshape(-1, width) == ord(" ")).mean(axis=0) > 0.995
    starts = [0, *(np.flatnonzero(is_blank[1:] & ~is_blank[:-1]) + 1).tolist(), width]
    return [[line[a:b] for a, b in pairwise(starts)] for line in lines]


def _tables(rows: Iterable[Sequence[str]], limits: Limits) -> list[CellMatrix]:
    """Rows of the same width belong together."""
    by_width: dict[int, list[Sequence[str]]] = defaultdict(list)
    above: Sequence[str] = ()
    for row in rows:
        if 1 < len(row) <= limits.columns and any(map(_WORD.search, row)):
            if len(row) not in by_width and len(above) == len(row) - 1 and len(by_width[len(above)]) == 1:
                by_width[len(row)].append(["", *above])  # row numbers have no heading
            above = [cell.strip() for cell in row]
            by_width[len(row)].append(above)
    largest = sorted(by_width, key=lambda width: -width * len(by_width[width]))[:_MOST_TABLES]
    return [CellMatrix.of_rows(by_width[width]) for width in by_width if width in largest and len(by_width[width]) > 1]

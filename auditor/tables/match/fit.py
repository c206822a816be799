"""Whether coded rows could come from the reference's population, judged by pair counts."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from auditor.watermark.reference import Flags, Floats, Ints, Reference, Rows, take_rows

# A misfit must be beyond chance, in standard deviations, and large enough to matter. The size is in
# chi-square per row: 0.02 allows a total variation of 0.07 at most, so a synthesizer's small errors pass.
_BEYOND_CHANCE = 5.5
_TOLERATED = 0.02
_LEAST_EXPECTED = 5
_ROWS_FOR_PARTNERS = 10_000


def excess(ours: Ints, theirs: Ints) -> float:
    """Measure how far two tables of counts differ, in chi-square per row; 0 if chance explains it."""
    ours, theirs = ours.ravel(), theirs.ravel()
    m, n = int(ours.sum()), int(theirs.sum())
    if min(m, n) == 0:
        return 0.0
    a, b = _pool_small_cells(ours, theirs, _LEAST_EXPECTED * (m + n) / min(m, n))
    freedom = len(a) - 1
    if freedom == 0:
        return 0.0
    share = (a + b) / (m + n)
    g = 2 * (_log_ratio(a, share * m) + _log_ratio(b, share * n))
    # Wilson and Hilferty: the cube root of a chi-square is close to normal.
    spread = 2 / (9 * freedom)
    if math.cbrt(g / freedom) < 1 - spread + _BEYOND_CHANCE * math.sqrt(spread):
        return 0.0
    return (g - freedom) * (1 / m + 1 / n)


def differ(ours: Ints, theirs: Ints) -> bool:
    # Rows drawn from the reference itself are no second sample. They are compared with the rest of it.
    others = (ours, ours - theirs) if (theirs <= ours).all() else (ours,)
    return all(excess(other, theirs) > _TOLERATED for other in others)


def _comparable(ours: Ints, theirs: Ints) -> Flags:
    """A rare label is known only if chance put it in the reference, so the known ones are too common there."""
    enough: Flags = (ours + theirs) * ours.sum() >= _LEAST_EXPECTED * (ours.sum() + theirs.sum())
    return enough


def _pool_small_cells(ours: Ints, theirs: Ints, least: float) -> tuple[Floats, Floats]:
    """Pool by the two tables' sum, which says nothing of how a cell is split between them."""
    total = ours + theirs
    used = np.flatnonzero(total)
    order = used[np.argsort(-total[used], kind="stable")]
    filled = np.cumsum(np.minimum(total[order], math.ceil(least))) // math.ceil(least)
    pool = np.minimum(np.concatenate(([0], filled[:-1])), max(filled[-1] - 1, 0))
    return np.bincount(pool, ours[order]).astype(float), np.bincount(pool, theirs[order]).astype(float)


def _log_ratio(observed: Floats, expected: Floats) -> float:
    return float(observed @ np.log(np.maximum(observed, 1) / expected))


def dependence(counts: Ints) -> float:
    """Estimate the mutual information of a cross-tabulation, less what chance alone would show."""
    rows, columns = counts.sum(axis=1), counts.sum(axis=0)
    i, j = np.nonzero(counts)
    total = max(int(rows.sum()), 1)
    information = _log_ratio(counts[i, j].astype(float), rows[i] * columns[j] / total)
    freedom = (np.count_nonzero(rows) - 1) * (np.count_nonzero(columns) - 1)
    return float(information - min(freedom / 2, len(i))) / total


class Fit:
    """Checks each column against those it depends on most: a misreading shows there first."""

    def __init__(self, reference: Reference) -> None:
        self._reference = reference
        self._tables: dict[tuple[str, str], Ints] = {}

    @cached_property
    def _ranked_pairs(self) -> list[tuple[str, str]]:
        reference = self._reference
        step = math.ceil(reference.rows / _ROWS_FOR_PARTNERS) or 1
        sample = take_rows(reference.codes, np.arange(0, reference.rows, step))
        pairs = combinations(reference.columns, 2)
        return sorted(pairs, key=lambda pair: -dependence(reference.pair_counts(pair[0], pair[1], sample)))

    def pairs(self, columns: Sequence[str]) -> list[tuple[str, str]]:
        """Give the strongest tree that joins `columns`, and a second partner for each of its leaves."""
        group = {column: i for i, column in enumerate(columns)}
        partners = dict.fromkeys(columns, 0)
        chosen = []
        for first, second in self._ranked_pairs:
            if first not in group or second not in group:
                continue
            kept, joined = group[first], group[second]
            if kept != joined or min(partners[first], partners[second]) < 2:
                group = {column: kept if g == joined else g for column, g in group.items()}
                partners[first] += 1
                partners[second] += 1
                chosen.append((first, second))
        return chosen

    def faults(self, rows: Rows) -> Iterator[tuple[str, ...]]:
        """Yield each column, then each pair of columns, whose counts are not the reference's."""
        reference = self._reference
        columns = [column for column in reference.columns if column in rows]
        tables = {pair: reference.pair_counts(*pair, rows) for pair in self.pairs(columns)}
        compared = {}
        for column in columns:
            ours = reference.counts[column]
            unknown, theirs = np.split(np.bincount(rows[column] + 1, minlength=len(ours) + 1), [1])
            kept = compared[column] = _comparable(ours, theirs) if unknown[0] else np.ones(len(ours), dtype=bool)
            if differ(ours[kept], theirs[kept]):
                yield (column,)
        for pair, counts in tables.items():
            if pair not in self._tables:
                self._tables[pair] = reference.pair_counts(*pair)
            cells = np.ix_(compared[pair[0]], compared[pair[1]])
            if differ(self._tables[pair][cells], counts[cells]):
                yield pair

    def misfit(self, rows: Rows) -> str | None:
        fault = next(self.faults(rows), None)
        if fault is None:
            return None
        what = "the labels of {!r}" if len(fault) == 1 else "the pairs of labels in {!r} and {!r}"
        return f"{what.format(*fault)} are not distributed as in the reference"

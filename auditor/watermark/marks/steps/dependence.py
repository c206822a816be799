"""Finding the columns that follow from a number: its bands, and sums and products that it is a part of."""

from collections.abc import Callable, Mapping

import numpy as np

from auditor.watermark.keyed import Numbers
from auditor.watermark.linking.shared import spread
from auditor.watermark.reference import Flags, Floats

_PURE = 0.98
_MOSTLY = 0.9
_FEW_CHANGES = 0.25  # of those that chance would give
_LEAST_ROWS = 30
_FITTED_ROWS, _MOST_PARTNERS = 2000, 64


def band_of(numbers: Floats, cells: Numbers) -> list[tuple[float, float]]:
    """If `cells` follow from the numbers, the lowest and highest number of each run with one value."""
    cells_known, which, counts = np.unique(cells, return_inverse=True, return_counts=True)
    if len(cells_known) < 2 or len(numbers) < _LEAST_ROWS:
        return []
    order = np.lexsort((which, numbers))
    numbers, which = numbers[order], which[order]
    # Each distinct number stands for its commonest cell.
    starts = np.flatnonzero(np.append(True, (numbers[1:] != numbers[:-1]) | (which[1:] != which[:-1])))
    sizes = np.diff(starts, append=len(numbers))
    ranked = np.lexsort((-sizes, numbers[starts]))
    ranked = ranked[np.append(True, np.diff(numbers[starts][ranked]) != 0)]
    distinct, held, agreeing = numbers[starts][ranked], which[starts][ranked], int(sizes[ranked].sum())
    changes = np.flatnonzero(held[1:] != held[:-1])
    if not len(changes) or agreeing < _PURE * len(numbers):
        return []
    by_chance = (len(distinct) - 1) * (1 - float(((counts / len(numbers)) ** 2).sum()))
    repeats = len(numbers) - len(distinct)
    is_function = agreeing == len(numbers) and repeats * by_chance / len(distinct) >= _LEAST_ROWS
    steps = np.diff(cells_known.view(np.float64)[held])[changes]
    is_monotone = len(changes) >= _LEAST_ROWS and max((steps > 0).mean(), (steps < 0).mean()) >= _PURE
    if not (len(changes) <= _FEW_CHANGES * by_chance or is_function or is_monotone):
        return []
    return list(
        zip(distinct[np.append(0, changes + 1)].tolist(), distinct[np.append(changes, -1)].tolist(), strict=True)
    )


def partners_of(
    numbers: Floats, is_free: Flags, unit: float, window: Floats, others: Mapping[str, Numbers]
) -> list[str]:
    """The columns whose weighted sum or product gives the numbers, far more closely than they would move."""
    rows = np.flatnonzero(is_free)
    rows = rows[spread(len(rows), _FITTED_ROWS)]
    wanted, close = numbers[rows], np.maximum(unit, window[rows] / 10)
    close = np.minimum(close, np.median(np.abs(wanted - np.median(wanted))) / 20)
    columns = {name: cells[rows].view(np.float64) for name, cells in others.items()}
    with np.errstate(divide="ignore", invalid="ignore"):
        return _fitted(wanted, close, columns, np.positive) or _fitted(wanted, close / np.abs(wanted), columns, _log)


def _log(numbers: Floats) -> Floats:
    return np.log(np.abs(numbers))


def _fitted(
    wanted: Floats, close: Floats, columns: Mapping[str, Floats], form: Callable[[Floats], Floats]
) -> list[str]:
    formed = {name: form(cells) for name, cells in columns.items()}
    names = [name for name, cells in formed.items() if np.isfinite(cells).mean() >= _MOSTLY][:_MOST_PARTNERS]
    rows = np.all([np.isfinite(close), *(np.isfinite(formed[name]) for name in names)], axis=0)
    names = [name for name in names if rows.any() and np.ptp(formed[name][rows]) > 0]
    if not names or rows.sum() < _LEAST_ROWS + 3 * len(names):
        return []
    known, wanted = np.column_stack([formed[name][rows] for name in names]), form(wanted[rows])
    known = np.column_stack([(known - known.mean(axis=0)) / known.std(axis=0), np.ones(len(known))])
    fitting = np.ones(len(known), dtype=bool)
    for _ in range(4):  # each time without the worst rows, so that a few slips hide no rule
        weights = np.linalg.lstsq(known[fitting], wanted[fitting])[0]
        misses = np.abs(known @ weights - wanted)
        fitting = misses <= np.quantile(misses, _MOSTLY)
    if (misses <= close[rows]).mean() < _MOSTLY:
        return []
    return [name for name, weight in zip(names, weights, strict=False) if abs(weight) > np.median(close[rows])]

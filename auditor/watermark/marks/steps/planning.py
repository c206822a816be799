"""From a column's numbers to its tolerance: their precision, the values that stay, and what follows from them."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import pairwise

import numpy as np

from auditor.watermark.errors import WatermarkError
from auditor.watermark.keyed import Numbers
from auditor.watermark.linking.shared import spread
from auditor.watermark.marks.steps.dependence import band_of, partners_of
from auditor.watermark.marks.steps.tolerance import MOST_UNITS, Tolerance
from auditor.watermark.reference import Flags, Floats

Values = Mapping[str, Numbers]  # the cell values of the reference's columns
Clashes = Mapping[tuple[str, int], Sequence[float]]  # for a column and a code, the numbers that never go with it

MOST_PERCENT = 50
MOST_SPANS = 4096
LEAST_MOVING = 30  # rows; fewer could name nobody
_ASKED = re.compile(r"\s*(?P<column>.*\S)\s*=\s*(?P<amount>(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?)\s*(?P<percent>%?)\s*")
_ON_THE_GRID = 0.98
_STUDIED_ROWS = 20_000
_FINEST = 2.0**-34  # of a fraction's size; the stock blurs what lies far below
_NINES = tuple(sign * (10**power - 1) for power in range(3, 16) for sign in (1, -1))
_SPIKE_ROWS, _SPIKE_SHARE, _SPIKE_RATIO, _NEIGHBOURS = 10, 0.002, 20, 5


@dataclass(frozen=True)
class Asked:
    column: str
    amount: Decimal
    is_percent: bool

    @classmethod
    def parse(cls, text: str) -> "Asked":
        found = _ASKED.fullmatch(text)
        if not found or not Decimal(found["amount"]):
            raise WatermarkError(f"{text!r} is no tolerance like COLUMN=5 or COLUMN=1%, with an amount above 0")
        if found["percent"] and Decimal(found["amount"]) > MOST_PERCENT:
            raise WatermarkError(f"{text!r}: a tolerance may be at most {MOST_PERCENT}%")
        return cls(found["column"], Decimal(found["amount"]), bool(found["percent"]))


def plan_tolerance(asked: Asked, values: Values, unrelated: Collection[str], clashes: Clashes) -> Tolerance:
    """The `unrelated` columns are ids, or are kept true in another way."""
    column, numbers = asked.column, values[asked.column].view(np.float64)
    start = f"a tolerance of {asked.amount:f}{'%' * asked.is_percent} on {column!r} cannot carry a mark"
    is_free = np.isfinite(numbers) & ~np.isin(numbers, fixed := _fixed(numbers[np.isfinite(numbers)]))
    if not is_free.any():
        only = "its only numbers are zeros, sentinels or its commonest values"
        raise WatermarkError(f"{start}: {only if np.isfinite(numbers).any() else 'it holds no numbers'}")
    unit = _unit(numbers[is_free])
    bare = Tolerance(column, f"{asked.amount.normalize():f}", asked.is_percent, f"{unit:f}", ())
    units = bare.in_units(values[column])
    figures = _figures(units[is_free])
    decades = [sign * 10.0**power for power in range(figures, 17) for sign in (1, -1)] if figures else []
    holes = [*_in_units(bare, fixed), *decades]
    spans = _without([(units[is_free].min(), units[is_free].max())], holes)
    loose = replace(bare, spans=spans, figures=figures)
    if not spans or _moving(loose, values) < LEAST_MOVING:
        raise WatermarkError(f"{start}: {_too_fine(loose, asked, values, numbers[is_free])}")
    others = {name: cells for name, cells in values.items() if name != column and name not in unrelated}
    if partners := partners_of(numbers, is_free, float(unit), loose.window(values[column]), others):
        raise WatermarkError(
            f"{start}: it is tied to {', '.join(partners)}, and moving it would make that untrue. "
            "Say how with --rule 'COLUMN = FORMULA', and that column is recomputed"
        )
    bands = {name: runs for name, cells in others.items() if (runs := band_of(units[is_free], cells[is_free]))}
    barred = tuple((*label, tuple(map(round, _in_units(bare, never)))) for label, never in clashes.items())
    for runs in (*bands.values(), *(_apart(never) for _, _, never in barred)):
        spans = _within(spans, runs)
    tolerance = replace(loose, spans=spans, bands=tuple(bands), clashes=barred)
    if not 0 < len(spans) <= MOST_SPANS or _moving(tolerance, values) < LEAST_MOVING:
        bound = ", ".join(bands or dict.fromkeys(column for column, _ in clashes))
        raise WatermarkError(f"{start}: {bound} follows from it so closely that it has no room to move")
    return tolerance


def _in_units(tolerance: Tolerance, numbers: Sequence[float]) -> list[float]:
    return list(tolerance.in_units(np.array(numbers, dtype=np.float64).view(np.uint64)))


def _apart(units: Sequence[int]) -> list[tuple[float, float]]:
    """Spans that hold either nothing but these, or none of them."""
    edges = sorted(set(units) ^ {unit + 1 for unit in units})
    return [(low, high - 1) for low, high in pairwise([-MOST_UNITS, *edges, MOST_UNITS])]


def _moving(tolerance: Tolerance, values: Values) -> int:
    return int(np.count_nonzero(tolerance.ladder(values[tolerance.column]).count))


def _too_fine(tolerance: Tolerance, asked: Asked, values: Values, numbers: Floats) -> str:
    wide = replace(tolerance, amount=f"{MOST_UNITS:f}", is_percent=False)
    if not wide.spans or _moving(wide, values) < LEAST_MOVING:
        return f"fewer than {LEAST_MOVING} of its numbers lie inside its range, apart from zeros and sentinels"
    typical = float(np.median(np.abs(numbers)))
    step = float(tolerance.unit)
    if tolerance.figures:
        step *= 10 ** max(len(str(int(typical / step))) - tolerance.figures, 0)
    needed = f"{100 * step / typical:.2g}%" if asked.is_percent else f"{step:g}"
    return f"its numbers go in steps of {step:g}, which is more than that allows; a typical one needs about {needed}"


def _fixed(numbers: Floats) -> list[float]:
    """Zero, the usual sentinels whether or not they occur, and any value far commoner than its neighbours."""
    distinct, counts = np.unique(numbers, return_counts=True)
    fixed = [0.0, -1.0, *map(float, _NINES)]
    for at in np.flatnonzero(counts >= max(_SPIKE_ROWS, _SPIKE_SHARE * len(numbers))).tolist():
        around = np.append(counts[max(at - _NEIGHBOURS, 0) : at], counts[at + 1 : at + 1 + _NEIGHBOURS])
        fixed += [float(distinct[at])] * bool(len(around) and counts[at] >= _SPIKE_RATIO * np.median(around))
    ends = [*distinct[:1].tolist(), *distinct[-1:].tolist()]
    return fixed + [end for end in ends if re.fullmatch(r"-9+|-?9[9.]+", f"{end:.10g}")]


def grid_of(numbers: Floats) -> Decimal:
    """The last decimal place that a column is written to."""
    numbers = numbers[np.isfinite(numbers) & (numbers != 0)]
    return Decimal(1).scaleb(min(int(_unit(numbers).as_tuple().exponent), 0)) if len(numbers) else Decimal(1)


def _unit(numbers: Floats) -> Decimal:
    """The coarsest grid that nearly all of them lie on. Rows are studied in order of value, whatever the table's."""
    studied = np.sort(np.abs(numbers))[spread(len(numbers), _STUDIED_ROWS)]
    finest = min(max(float(np.quantile(studied, 0.99)) * _FINEST, float(studied[-1]) / MOST_UNITS), 1.0)
    for power in range(int(np.log10(studied[-1])), -40, -1):
        for unit in (Decimal(lead).scaleb(power).normalize() for lead in ("5", "2.5", "2", "1")):
            units = studied / float(unit)
            is_on_it = (np.abs(units - np.rint(units)) <= units * 2.0**-39) & (np.rint(units) > 0)
            if is_on_it.mean() >= _ON_THE_GRID:
                return unit
        if 10.0 ** (power - 1) < finest:
            break
    return Decimal(1).scaleb(power)


def _figures(units: Floats) -> int:
    """How many significant digits the numbers were rounded to, or 0."""
    studied = np.sort(np.rint(np.abs(units)))[spread(len(units), _STUDIED_ROWS)]
    written = [f"{number:.0f}" for number in studied.tolist()]
    figures = int(np.quantile([len(text.rstrip("0")) for text in written], _ON_THE_GRID, method="higher"))
    longer: Flags = np.array([len(text) > figures for text in written])
    return figures if longer.mean() >= 5 * (1 - _ON_THE_GRID) else 0


def _without(spans: Sequence[tuple[float, float]], holes: Sequence[float]) -> tuple[tuple[int, int], ...]:
    ends = [-MOST_UNITS, *sorted(hole for hole in set(holes) if abs(hole) < MOST_UNITS), MOST_UNITS]
    return _within(spans, [(np.floor(low) + 1, np.ceil(high) - 1) for low, high in pairwise(ends)])


def _within(first: Sequence[tuple[float, float]], second: Sequence[tuple[float, float]]) -> tuple[tuple[int, int], ...]:
    """What two rising lists of spans share. A span too narrow for a step to each side is dropped."""
    shared, a, b = [], 0, 0
    while a < len(first) and b < len(second):
        low, high = np.ceil(max(first[a][0], second[b][0])), np.floor(min(first[a][1], second[b][1]))
        shared += [(int(low), int(high))] if high - low >= 2 else []
        a, b = (a + 1, b) if first[a][1] < second[b][1] else (a, b + 1)
    return tuple(shared)

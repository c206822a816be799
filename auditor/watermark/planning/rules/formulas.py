"""Finding columns that are computed from others: weighted sums, products, ratios, logarithms, and flags that sum to 1.

Terms are chosen by forward selection on small sets of rows, of which some will be free of slips. What fits one set is
then refitted and judged on many rows.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations, permutations

import numpy as np

from auditor.watermark.marks.steps.planning import grid_of
from auditor.watermark.reference import Floats
from auditor.watermark.rules.cells import Cells
from auditor.watermark.rules.expression import Expression, columns_in, evaluate
from auditor.watermark.rules.kinds import BLUR, LEAST_SHARE, Formula

_LEAST_ROWS = 40
_SETS, _SET_ROWS, _MOST_TERMS = 5, 64, 26
_PAIRED_COLUMNS = 12  # the nearest, whose products and ratios are terms of a sum too
_SLACKS = (0.5, 1.0, 2.0)  # in the target's units
_OF_SPREAD = 0.02  # the most that a formula may miss by, unless it is exact
_MOST_FIGURES = 13
_ONE: Expression = 1.0
_LOGARITHMS = {"ln": 1.0, "log10": 1 / math.log(10), "log2": 1 / math.log(2)}

Numbers = Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class _Target:
    column: str
    numbers: Numbers  # of every column, in the rows where this one has a number
    unit: float

    @property
    def values(self) -> Floats:
        return self.numbers[self.column]


def formula_for(column: str, numbers: Numbers) -> Formula | None:
    known = np.isfinite(numbers[column])
    values = numbers[column][known]
    if len(values) < _LEAST_ROWS or not np.ptp(values):
        return None
    target = _Target(column, {name: cells[known] for name, cells in numbers.items()}, float(grid_of(values)))
    place = {name: i for i, name in enumerate(numbers)}
    others = [name for name, cells in target.numbers.items() if name != column and np.isfinite(cells).mean() > 0.5]
    near = sorted(others, key=lambda name: abs(place[name] - place[column]))[:_PAIRED_COLUMNS]
    near.sort(key=place.__getitem__)
    factors = [factor for name in others for factor in _factors(name, target.numbers[name])]
    logs: list[Expression] = [("ln", inner) for name in near for inner in (name, ("+", name, 1.0))]
    paired: list[Expression] = [("*", *pair) for pair in combinations(near, 2)]
    paired += [("/", *pair) for pair in permutations(near, 2)]
    # An exact sum comes first: net + tax must stay true to the cent, which 1.2 * net would not ensure.
    exact, mixed = replace(target, unit=0.0), [*near, *logs, *paired]
    for tried, terms, is_product in (
        (exact, others, False),
        (target, factors, True),
        (target, others, False),
        (target, mixed, False),
    ):
        for chosen in _selections(tried, terms, is_product):
            if formula := _settled(tried, chosen, is_product):
                return formula
    return None


def slack_of(formula: Formula, numbers: Numbers) -> Formula:
    """For a formula that was declared: with the least slack that its column's rounding needs."""
    unit = float(grid_of(numbers[formula.target]))
    tried = [_judged(replace(formula, slack=slack * unit), numbers) for slack in _SLACKS]
    return next((each for each in tried if each.share >= LEAST_SHARE * tried[-1].share), tried[0])


def _factors(column: str, cells: Floats) -> Iterator[Expression]:
    """A rate may be a discount or a surcharge, as a share or in per cent."""
    yield column
    if np.nanmin(cells) >= 0 and np.nanmax(cells) < 100:
        rate: Expression = column if np.nanmax(cells) < 1 else ("/", column, 100.0)
        yield from (("-", 1.0, rate), ("+", 1.0, rate))


def _design(target: _Target, terms: Sequence[Expression], is_product: bool) -> tuple[Floats, Floats, Floats]:
    """Terms by rows, what they should add up to, and how closely. A product is a sum of logarithms."""
    known = np.array([evaluate(term, target.numbers.__getitem__) for term in terms])
    wanted, close = (
        target.values,
        _SLACKS[-1] * target.unit + BLUR * (np.abs(target.values) + np.abs(target.values).mean()),
    )
    if not is_product:
        return known, wanted, close
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(np.abs(known)), np.log(np.abs(wanted)), np.minimum(close / np.abs(wanted), 0.05)


def _selections(target: _Target, terms: Sequence[Expression], is_product: bool) -> Iterator[list[Expression]]:
    if not terms:
        return
    head = replace(target, numbers={name: cells[: 2 * _SETS * _SET_ROWS] for name, cells in target.numbers.items()})
    known, wanted, close = _design(head, terms, is_product)
    # A term that is often missing is left out, and so are the rows in which any other is.
    rows, usable, is_finite = np.isfinite(wanted), [], np.isfinite(known)
    for term in np.argsort(-is_finite.sum(axis=1), kind="stable").tolist():
        if np.count_nonzero(rows & is_finite[term]) >= max(len(rows) / 3, _LEAST_ROWS):
            rows &= is_finite[term]
            usable.append(term)
    places, usable, seen = np.flatnonzero(rows), sorted(usable), set()
    if not usable:
        return
    for some in np.array_split(places[: _SETS * _SET_ROWS], np.clip(len(places) // _SET_ROWS, 1, _SETS)):
        chosen = _forward(known[np.ix_(usable, some)], wanted[some], close[some])
        if chosen and chosen not in seen:
            seen.add(chosen)
            yield [terms[usable[term]] for term in chosen]


def _forward(known: Floats, wanted: Floats, close: Floats) -> tuple[int, ...]:
    """The fewest terms found that give every row to within `close`."""
    # Each row counts by how closely it is known, and the last term is the constant.
    design, goal = np.vstack([known, np.ones(len(wanted))]) / close, wanted / close
    rest, left, chosen = design.copy(), goal.copy(), [len(known)]
    least, stalled = np.einsum("ij,ij->i", design, design) * 1e-20, 0
    while True:
        direction = rest[chosen[-1]] / np.linalg.norm(rest[chosen[-1]])
        before = left @ left
        left -= direction * (direction @ left)
        rest -= np.outer(rest @ direction, direction)
        if np.abs(left).max() <= 1:
            break
        sizes = np.einsum("ij,ij->i", rest, rest)
        gains = np.where(sizes > least, (rest @ left) ** 2 / np.maximum(sizes, 1e-300), 0)
        stalled += bool(left @ left > 0.9 * before)
        if len(chosen) > min(_MOST_TERMS, len(wanted) / 2) or stalled > 4 or not gains.any():
            return ()
        chosen.append(int(gains.argmax()))
    for term in chosen[:0:-1]:
        fewer = [other for other in chosen if other != term]
        if np.abs(_fit(design[fewer], goal) @ design[fewer] - goal).max() <= 1:
            chosen = fewer
    return tuple(sorted(chosen[1:]))


def _fit(design: Floats, goal: Floats) -> Floats:
    scale = np.maximum(np.linalg.norm(design, axis=1), 1e-300)
    weights: Floats = np.linalg.lstsq(design.T / scale, goal)[0] / scale
    return weights


def _settled(target: _Target, terms: list[Expression], is_product: bool) -> Formula | None:
    """With the plainest weights, and the least slack, that nearly all rows keep."""
    known, wanted, close = _design(target, terms, is_product)
    rows = np.isfinite(wanted) & np.isfinite(known).all(axis=0)
    design, goal = np.vstack([known[:, rows], np.ones(rows.sum())]) / close[rows], (wanted / close)[rows]
    fitting = np.ones(len(goal), dtype=bool)
    for kept in (0.9, 0.9, 0.9, 0.97, None):  # each time without the worst rows, so that a few slips hide no rule
        weights = _fit(design[:, fitting], goal[fitting])
        misses = np.abs(weights @ design - goal)
        fitting = misses <= (max(float(np.quantile(misses, kept)), 1) if kept else 1)
    if fitting.mean() < LEAST_SHARE:
        return None
    build = _products if is_product else _sums
    expressions = list(dict.fromkeys(build(target, terms, weights)))
    spread = float(np.abs(target.values - np.median(target.values)).mean())
    blind = 1 - np.unique(target.values, return_counts=True)[1].max() / len(target.values)
    for slack in sorted({0.0, *(each * target.unit for each in _SLACKS if each * target.unit <= _OF_SPREAD * spread)}):
        for expression in expressions:
            columns = (*columns_in(expression), target.column)
            formula = _judged(Formula(columns=columns, expression=expression, slack=slack), target.numbers)
            if len(columns) > 1 and formula.share >= max(LEAST_SHARE, 1 - blind / 10):
                return formula
    return None


def _judged(formula: Formula, numbers: Numbers) -> Formula:
    cells = Cells({column: numbers[column].view(np.uint64) for column in formula.columns}, {})
    rows = np.count_nonzero(np.all([np.isfinite(numbers[column]) for column in formula.columns], axis=0))
    return replace(formula, share=int(formula.holds(cells).sum()) / max(int(rows), 1))


def _rounded(number: float, figures: int) -> float:
    return float(f"{number:.{figures}g}")


def _sums(target: _Target, terms: list[Expression], weights: Floats) -> Iterator[Expression]:
    for figures in range(1, _MOST_FIGURES + 1):
        weighed = [_weighed(term, weight, figures) for term, weight in zip(terms, weights.tolist(), strict=False)]
        weighed.sort(key=lambda each: each[0])
        first: Expression = weighed[0][1] if weighed[0][0] == "+" else ("*", -1.0, weighed[0][1])
        total = reduce(lambda left, each: (each[0], left, each[1]), weighed[1:], first)
        yield total
        left_over = target.values - evaluate(total, target.numbers.__getitem__)
        if constant := _rounded(float(np.nanmedian(left_over)), max(figures, 4)):
            yield ("+" if constant > 0 else "-", total, abs(constant))


def _weighed(term: Expression, weight: float, figures: int) -> tuple[str, Expression]:
    sign, size = "+" if weight > 0 else "-", abs(weight)
    if isinstance(term, tuple) and term[0] == "ln":
        for name, factor in _LOGARITHMS.items():
            if abs(size / factor - 1) < 1e-3:
                return sign, (name, term[1])
    return sign, _scaled(term, size, figures)


def _scaled(term: Expression, size: float, figures: int) -> Expression:
    times, over = _rounded(size, figures), _rounded(1 / size, figures)
    if over > 1 and abs(1 / over - size) < abs(times - size) - 1e-15 * size:
        return ("/", term, over)
    return term if times == 1 else ("*", times, term)


def _products(target: _Target, terms: list[Expression], weights: Floats) -> Iterator[Expression]:
    powers = sorted(zip(terms, (np.rint(2 * weights) / 2).tolist(), strict=False), key=lambda each: each[1] < 0)
    product: Expression = 1.0
    for term, power in (each for each in powers if each[1]):
        factor = term if abs(power) == 1 else ("^", term, abs(power))
        product = factor if product == 1.0 and power > 0 else ("*" if power > 0 else "/", product, factor)
    computed = evaluate(product, target.numbers.__getitem__) + np.zeros(len(target.values))
    rows = np.flatnonzero(np.nan_to_num(computed) * target.values)
    # Rounding blurs large values least.
    rows = rows[np.argsort(-np.abs(target.values[rows]))[: max(len(rows) // 5, 1)]]
    if len(rows) and (size := float(np.median(target.values[rows] / computed[rows]))):
        for figures in range(1, _MOST_FIGURES + 1):
            scaled = _scaled(product, abs(size), figures)
            yield scaled if size > 0 else ("*", -1.0, scaled)


def flag_sums(numbers: Numbers) -> Iterator[Formula]:
    """Flags that exclude one another, and of which each row has one. Some may be too rare for a small set of rows."""
    flags = {name: cells == 1 for name, cells in numbers.items() if np.isin(cells, (0, 1)).all() and cells.any()}
    while flags:
        taken, group = np.zeros(len(next(iter(flags.values()))), dtype=bool), list[str]()
        for name, is_set in flags.items():
            if np.count_nonzero(taken & is_set) <= (1 - LEAST_SHARE) * np.count_nonzero(is_set):
                taken, group = taken | is_set, [*group, name]
        is_whole = len(group) > 1 and len(taken) >= _LEAST_ROWS and taken.mean() >= LEAST_SHARE
        if is_whole and all(flags[name].mean() < LEAST_SHARE for name in group):
            rest = reduce(lambda left, name: ("-", left, name), group[:-1], _ONE)
            yield _judged(Formula(columns=tuple(group), expression=rest), numbers)
        flags = {name: is_set for name, is_set in flags.items() if name not in (group if is_whole else group[:1])}

"""Fitting P(a column's label | the rest of its row) on the reference."""

from collections.abc import Collection

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array
from scipy.special import xlogy

from auditor.watermark.guard import Guard
from auditor.watermark.marks.layers.logit import MOST_SCORE, UNITS_PER_NAT, Logit, Predictor, fit_of
from auditor.watermark.reference import Floats, Ints, Reference
from auditor.watermark.regression import Regressions
from auditor.watermark.stock import Stock, widened

BINS, _KNOTS = 48, 24  # a number's weights are fitted at the knots, and run straight between them
MOST_ROWS = 60_000
_MOST_WORK = 8_000_000  # rows times predictors times classes, which the time of a fit grows with
_LEAST_ROWS = 10  # of a group
_ROWS_PER_BIN = 200
_MOST_GROUPS, _MOST_PREDICTORS = 128, 24
# Weights have a normal prior. That of a number's bins is mostly a smooth curve, so few rows can rule a label out.
_LABEL_VARIANCE, _KNOT_VARIANCE, _CURVE_VARIANCE, _CURVE_LENGTH = 2.0, 0.5, 64.0, 0.4
_LEAST_ASSOCIATION = 2.5  # standard deviations of G above chance
_SETTLED = 1e-4  # a step that gains less than this share of the loss is the last


class LogitFitter:
    """`stock` is the reference's own. Its rows are taken in an order that owes nothing to the table's."""

    def __init__(self, reference: Reference, guard: Guard, stock: Stock, label_floor: int) -> None:
        self._reference, self._guard, self._label_floor = reference, guard, label_floor
        shuffled = np.argsort(stock.identities * np.uint64(0x9E3779B97F4A7C15))
        self.sample = stock.take(shuffled[:MOST_ROWS])
        self._measures = set(filter(reference.is_measure, reference.columns))
        found = (self._predictor(column) for column in stock.columns)
        self._groups = {p: p.of_rows(self.sample) for p in found if p}
        self._priors = {p: _prior(p.size, self._is_ordered(p)) for p in self._groups}

    def fit(self, column: str, edited: Collection[str], rows: int = MOST_ROWS) -> Logit:
        """On the first `rows` of the sample, from the columns that show some relation to this one.

        A column that moves with one of the `edited` says nothing that its source does not, and is left out.
        """
        without = self._guard.moving([column]) | self._guard.moving([*edited]) - {*edited}
        is_common = self._reference.counts[column] >= self._label_floor
        classes = np.where(is_common, np.cumsum(is_common) - 1, np.count_nonzero(is_common))
        y, size = classes[self.sample.columns[column]], int(classes.max()) + 1
        strengths = {p: _association(g, y, size) for p, g in self._groups.items() if p.column not in without}
        if len(numbers := [p for p in strengths if self._is_ordered(p)]) > 1:
            given = _given_the_others(np.column_stack([self._groups[p] for p in numbers]).astype(float), y, size)
            strengths |= {p: max(strengths[p], each) for p, each in zip(numbers, given, strict=True)}
        strongest = sorted(strengths, key=lambda p: -strengths[p])[:_MOST_PREDICTORS]
        predictors = tuple(p for p in strengths if p in strongest and strengths[p] > _LEAST_ASSOCIATION)

        starts = np.cumsum([0, *(p.size for p in predictors)])
        rows = min(rows, _MOST_WORK // max(len(predictors) * size, 1))
        y, fit = y[:rows], fit_of(self.sample)[:rows]
        places = np.array([self._groups[p][:rows] for p in predictors], np.int32).reshape(-1, len(y)).T + starts[:-1]
        prior = block_diag(*(self._priors[p] for p in predictors))
        fits = [_fitted(places[fit != half], y[fit != half], starts, prior, size) for half in (0, 1)]
        base, weights = (np.stack(part) for part in zip(*fits, strict=True))
        parts = [base, *(weights[:, mine] for mine in map(slice, starts, starts[1:]))]
        # Weights are never cut: those of columns that go together can be huge, and cancel.
        unit = min(UNITS_PER_NAT, MOST_SCORE / max(sum(np.abs(part).max() for part in parts), 1))
        whole, *by_predictor = (np.rint(part * unit).astype(np.int16, order="C") for part in parts)
        return Logit(classes, whole, predictors, tuple(by_predictor))

    def _is_ordered(self, predictor: Predictor) -> bool:
        return not len(predictor.groups) or predictor.column in self._measures

    def _predictor(self, column: str) -> Predictor | None:
        reference, nothing = self._reference, np.zeros(0)
        if column not in self.sample.labels:
            numbers = widened(self.sample.columns[column]).view(np.float64)
            edges = _edges(numbers[np.isfinite(numbers)])
            return Predictor(column, nothing.astype(np.int64), edges) if len(edges) else None
        if column in self._measures:
            numbers = reference.numbers(column)
            held = numbers[self.sample.columns[column]]
            groups = np.where(np.isnan(numbers), -1, np.searchsorted(_edges(held[~np.isnan(held)]), numbers, "right"))
        else:
            counts = reference.counts[column]
            is_large = (counts >= _LEAST_ROWS) & (np.argsort(np.argsort(-counts, kind="stable")) < _MOST_GROUPS)
            groups = np.where(is_large, np.cumsum(is_large) - 1, -1)
        return Predictor(column, groups, nothing) if len(np.unique(groups)) > 1 else None


def _edges(numbers: Floats) -> Floats:
    """Of bins with equally many rows. A value that fills many bins, such as 0, counts as one."""
    values, counts = np.unique(numbers, return_counts=True)
    if (bins := min(BINS, len(numbers) // _ROWS_PER_BIN)) < 2:
        return values[:0]
    mass = np.minimum(counts, len(numbers) / bins)
    bin_of = (np.cumsum(mass) - mass / 2) * bins // mass.sum()
    edges: Floats = values[1:][np.diff(bin_of) > 0]
    return edges


def _prior(groups: int, is_ordered: bool) -> Floats:
    """A square root of the covariance of one predictor's weights. The last group is in no order."""
    if not is_ordered:
        return np.eye(groups) * float(np.sqrt(_LABEL_VARIANCE))
    bins, knots = np.linspace(0, 1, groups - 1), np.linspace(0, 1, min(groups - 1, _KNOTS))
    curve = _CURVE_VARIANCE * np.exp(-((np.subtract.outer(knots, knots) / _CURVE_LENGTH) ** 2) / 2)
    at_knots = np.linalg.cholesky(curve + _KNOT_VARIANCE * np.eye(len(knots)))
    at_bins = np.column_stack([np.interp(bins, knots, each) for each in at_knots.T])
    root: Floats = block_diag(at_bins, np.sqrt(_LABEL_VARIANCE))
    return root


def _association(groups: Ints, y: Ints, size: int) -> float:
    """The G statistic of their table, in standard deviations above what independence gives."""
    table = np.bincount(groups * size + y, minlength=(groups.max() + 1) * size).reshape(-1, size)
    margins = table.sum(axis=0), table.sum(axis=1)
    g = 2 * (xlogy(table, table).sum() + xlogy(len(y), len(y)) - sum(xlogy(each, each).sum() for each in margins))
    freedom = max(int((np.count_nonzero(margins[0]) - 1) * (np.count_nonzero(margins[1]) - 1)), 1)
    return float((g - freedom) / np.sqrt(2 * freedom))


def _given_the_others(bins: Floats, y: Ints, size: int) -> Floats:
    """The same for each of several numbers, given the others: a price may tell much, but only beside a size."""
    regressions = Regressions.of(bins, y, size)
    base, freedom = int(regressions.rows.argmax()), max(int(np.count_nonzero(regressions.rows)) - 1, 1)
    scores = (regressions.coefficients(base) / regressions.errors(base))[regressions.rows > 0]
    strengths: Floats = (np.square(scores).sum(axis=0) - freedom) / np.sqrt(2 * freedom)
    return strengths


def _fitted(places: Ints, y: Ints, starts: Ints, prior: Floats, size: int) -> tuple[Floats, Floats]:
    """The base, and groups by classes of weights. `places` gives each row's group of each predictor.

    The search runs over weights scaled by the design's own curvature, and so takes a tenth of the steps.
    """
    from scipy.optimize import minimize  # slow to import, and only planning needs it

    rows, shares = len(y), (np.bincount(y, minlength=size) + 0.5) / (len(y) + size / 2)
    if not (groups := int(starts[-1])) or not rows:
        return np.log(shares), np.zeros((groups, size))
    ones, pointers = np.ones(places.size, np.float32), np.arange(rows + 1) * places.shape[1]
    design = csr_array((ones, places.ravel(), pointers), (rows, groups))
    means = np.bincount(places.ravel(), minlength=groups) / rows
    centre, root = means @ prior, csr_array(prior)
    spread, turned = np.linalg.eigh(
        root.T @ (root.T @ (design.T @ design).toarray()).T - rows * np.outer(centre, centre)
    )
    axes = (root @ turned).astype(np.float32)  # along which the prior is standard normal
    curvature = shares * (1 - shares) / 2
    scales = 1 / np.sqrt(np.vstack([rows * curvature, np.outer(np.maximum(spread, 0), curvature) + 1]))
    own = y * rows + np.arange(rows)

    def unscaled(point: Floats) -> tuple[Floats, Floats]:
        scaled = point.reshape(scales.shape) * scales
        weights = axes @ scaled[1:].astype(np.float32)
        return np.log(shares) + scaled[0], weights

    def loss(point: Floats) -> tuple[float, Floats]:
        (base, weights), along = unscaled(point), point.reshape(scales.shape)[1:] * scales[1:]
        scores = np.ascontiguousarray((design @ weights).T) + (base - means @ weights).astype(np.float32)[:, None]
        scores -= scores.max(axis=0)
        errors = np.exp(scores)
        totals = errors.sum(axis=0)
        value = (np.log(totals) - scores.take(own)).sum(dtype=float) + np.square(along).sum() / 2
        errors /= totals
        errors.ravel()[own] -= 1
        of_base = errors.sum(axis=1)
        of_weights = design.T @ errors.T - np.outer(means, of_base).astype(np.float32)
        return float(value), (np.vstack([of_base, axes.T @ of_weights + along]) * scales).ravel()

    found = minimize(loss, np.zeros(scales.size), jac=True, method="L-BFGS-B", options={"ftol": _SETTLED, "maxcor": 6})
    base, weights = unscaled(found.x)
    centred = np.array(weights, dtype=float)
    for mine in map(slice, starts, starts[1:]):
        centred[mine] -= means[mine] @ weights[mine]
    return base, centred

"""What a copy does to the figures that a buyer would work out: totals by group, and regression coefficients."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array

from auditor.watermark.cost import LARGE_LABEL
from auditor.watermark.edit import Edit
from auditor.watermark.marks.steps.moves import moved_values
from auditor.watermark.plan import Plan
from auditor.watermark.reference import Floats, Reference, Rows
from auditor.watermark.regression import MOST_MEASUREMENTS, Regressions, measurements, ranks_of
from auditor.watermark.stock import Stock

SHOWN = 6  # of each kind of move
_ROUNDING = 1e-9
_LEAST_SLOPE_ERROR = 1e-4  # a column that is computed from another fits it with none
_MOST_GROUP_LABELS = 256
_MOST_GROUP_COLUMNS = 16  # besides those that are edited


@dataclass(frozen=True)
class ChangedColumn:
    column: str
    why: str  # edited, follows, moved or recomputed
    share: float  # of its cells
    follows: tuple[str, ...] = ()

    @property
    def how(self) -> str:
        return " ".join([self.why, ", ".join(self.follows)]).strip()


@dataclass(frozen=True)
class TotalMove:
    group: tuple[tuple[str, str], ...]  # one or two columns, each with its label
    measurement: str | None  # that is added up; None for the number of rows
    before: float
    after: float

    @property
    def change(self) -> float:
        return self.after / self.before - 1

    @property
    def title(self) -> str:
        group = " and ".join(f"{column} is {label or 'blank'}" for column, label in self.group)
        return f"{'Rows' if self.measurement is None else f'Sum of {self.measurement}'} where {group}"


@dataclass(frozen=True)
class CoefficientMove:
    """In the regression of `measurement`: the effect of a label against `base`, or the slope of another measurement."""

    measurement: str
    column: str
    label: str | None
    base: str | None
    before: float  # in percentiles of the measurement
    after: float
    shift: float  # in standard errors

    @property
    def title(self) -> str:
        term = "" if self.label is None else f" {self.label or 'blank'}, against {self.base or 'blank'}"
        return f"{self.measurement} on {self.column}{term}"


@dataclass(frozen=True)
class Damage:
    rows: int  # that it was measured on
    rows_changed_share: float
    rows_withheld_share: float
    columns: tuple[ChangedColumn, ...]
    totals: tuple[TotalMove, ...]  # the largest moves in groups by one column
    crossed_totals: tuple[TotalMove, ...]  # and by two
    coefficients: tuple[CoefficientMove, ...]
    shifts: tuple[float, ...] = ()  # the worst of each key tried, of which this is the median one

    @property
    def worst_shift(self) -> float:
        return abs(self.coefficients[0].shift) if self.coefficients else 0.0


@dataclass(frozen=True, eq=False)
class _Table:
    codes: Rows
    numbers: Mapping[str, Floats]
    ranks: Floats
    _fits: dict[str | None, Regressions] = field(default_factory=dict)

    @cached_property
    def terms(self) -> Floats:
        """Rows by what is added up: 1, and then each measurement."""
        terms = np.column_stack([np.ones(len(self.ranks)), *self.numbers.values()])
        return np.where(np.isfinite(terms), terms, 0.0)

    def fit(self, column: str | None, size: int) -> Regressions:
        """Unknown labels are the last."""
        if column not in self._fits:
            labels = self.codes[column] % (size + 1) if column else np.zeros(len(self.ranks), np.int64)
            self._fits[column] = Regressions.of(self.ranks, labels, size + 1)
        return self._fits[column]


class Assessor:
    """Compares copies with the rows that they were made from. `stock` has just the buyer's rows and columns."""

    def __init__(self, reference: Reference, plan: Plan, stock: Stock) -> None:
        self._reference, self._plan, self._stock = reference, plan, stock
        numbers = measurements(reference, stock, without=plan.ids)
        first = sorted(numbers, key=lambda column: column not in plan.moved)[:MOST_MEASUREMENTS]
        numbers = {column: numbers[column] for column in first}
        self._before = _Table(stock.codes(slice(None)), numbers, ranks_of(numbers, stock.rows))
        self._counted = ((terms := self._before.terms) > 0) * (terms >= 0).all(axis=0).astype(float)

    def worst_shift(self, edit: Edit) -> float:
        return max((abs(move.shift) for move in self._coefficients(edit, self._after(edit))), default=0.0)

    def damage(self, edit: Edit) -> Damage:
        after, rows = self._after(edit), self._stock.rows
        edited, others = self._groups(edit)
        pairs = [pair for pair in combinations((*edited, *others), 2) if pair[0] in edited]
        changed = np.zeros(rows, dtype=bool)
        for which, _ in (*edit.cells.values(), *edit.moves.values()):
            changed[which] = True
        return Damage(
            rows,
            float(np.mean(changed & edit.kept)),
            float(np.mean(~edit.kept)),
            tuple(self._columns(edit)),
            self._largest_totals([(column,) for column in (*edited, *others)], after),
            self._largest_totals(pairs, after),
            tuple(sorted(self._coefficients(edit, after), key=lambda move: -abs(move.shift))[:SHOWN]),
        )

    def _after(self, edit: Edit) -> _Table:
        before, codes = self._before, edit.apply(self._before.codes)
        if not edit.moves and edit.kept.all() and not edit.cells.keys() & before.numbers.keys():
            return _Table(codes, before.numbers, before.ranks)
        values = moved_values(self._plan, self._stock, np.arange(self._stock.rows), edit)
        numbers = {
            c: np.append(self._reference.numbers(c), np.nan)[codes[c]]
            if c in codes
            else values[c].view(float)[edit.kept]
            for c in before.numbers
        }
        return _Table(codes, numbers, ranks_of(numbers, int(edit.kept.sum())))

    def _groups(self, edit: Edit) -> tuple[list[str], list[str]]:
        """The columns to group by: those that are edited, and others, first those that the layers read."""
        labels, read = self._stock.labels, self._plan.columns
        edited = [column for column in labels if column in edit.cells and len(edit.cells[column][0])]
        others = [c for c in labels if c not in edited and 1 < len(labels[c]) <= _MOST_GROUP_LABELS]
        return edited, sorted(others, key=lambda column: column not in read)[:_MOST_GROUP_COLUMNS]

    def _columns(self, edit: Edit) -> Iterator[ChangedColumn]:
        plan, guard = self._plan, self._stock.guard
        own = [*(column for layer in plan.layers for column in layer.y), *plan.guarded]
        for column in self._stock.columns:
            which = edit.cells.get(column, edit.moves.get(column, [np.zeros(0, np.int64)]))[0]
            if share := np.count_nonzero(edit.kept[which]) / self._stock.rows:
                if column in edit.moves:
                    yield ChangedColumn(column, "moved" if column in plan.moved else "recomputed", float(share))
                else:
                    followed = () if column in own else tuple({y: 0 for y in own if column in guard.moving([y])})
                    yield ChangedColumn(column, "follows" if followed else "edited", float(share), followed)

    def _coefficients(self, edit: Edit, after: _Table) -> Iterator[CoefficientMove]:
        """The worst of each label. Columns that are not edited count only if numbers move or rows are left out."""
        names, (edited, others) = list(self._before.numbers), self._groups(edit)
        if not names or len(after.ranks) < LARGE_LABEL:
            return
        is_wider = bool(edit.moves) or not edit.kept.all()
        for column in (c for c in (*edited, *(others if is_wider else ())) if c not in names):
            labels = self._stock.labels[column]
            old, new = (table.fit(column, len(labels)) for table in (self._before, after))
            base = int(old.rows[:-1].argmax())
            was, now = old.coefficients(base), new.coefficients(base)
            shifts = (now - was) / old.errors(base) if old.rows[base] and new.rows[base] else np.zeros_like(was)
            for label in np.flatnonzero((old.rows[:-1] >= LARGE_LABEL) & (new.rows[:-1] > 0)):
                if shifts[at := (label, np.abs(shifts[label]).argmax())]:
                    figures = (float(each[at]) for each in (was, now, shifts))
                    yield CoefficientMove(names[at[1]], column, labels[label], labels[base], *figures)
        if is_wider and len(names) > 1:
            (was, errors), (now, _) = (table.fit(None, 0).slopes() for table in (self._before, after))
            shifts = (now - was) / np.maximum(errors, _LEAST_SLOPE_ERROR)
            for i, j in enumerate(np.abs(shifts).argmax(axis=1)):
                if shifts[i, j]:
                    yield CoefficientMove(names[j], names[i], None, None, *(float(e[i, j]) for e in (was, now, shifts)))

    def _largest_totals(self, groupings: Sequence[tuple[str, ...]], after: _Table) -> tuple[TotalMove, ...]:
        moves = (move for columns in groupings for move in self._totals(columns, after))
        return tuple(sorted(moves, key=lambda move: -abs(move.change))[:SHOWN])

    def _totals(self, columns: tuple[str, ...], after: _Table) -> Iterator[TotalMove]:
        """The worst total of each group that has 100 rows to add up. A sum of both signs has no share to move by."""
        labels = [self._stock.labels[column] for column in columns]
        shape = [len(names) + 1 for names in labels]
        summed = [None, *self._before.numbers]

        def grouping(table: _Table) -> csr_array:
            group = np.ravel_multi_index([table.codes[column] for column in columns], shape, mode="wrap")
            return csr_array((np.ones(len(group)), group, np.arange(len(group) + 1)), (len(group), np.prod(shape))).T

        before = grouping(self._before)
        old, new = (before @ self._before.terms).T, (grouping(after) @ after.terms).T
        is_summed = ((before @ self._counted).T >= LARGE_LABEL) & np.array([[c not in columns] for c in summed])
        sizes = np.abs(new - old) / np.where(is_summed, old, np.inf)
        for group in np.argsort(-sizes.max(axis=0))[:SHOWN]:
            codes, worst = np.unravel_index(group, shape), int(sizes[:, group].argmax())
            if sizes[worst, group] > _ROUNDING and all(
                code < len(names) for code, names in zip(codes, labels, strict=True)
            ):
                named = tuple((c, names[code]) for c, names, code in zip(columns, labels, codes, strict=True))
                yield TotalMove(named, summed[worst], float(old[worst, group]), float(new[worst, group]))

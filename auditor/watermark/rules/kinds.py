"""The kinds of rule. Each judges a change by its own row alone, so no edit depends on the rest of an edition.

A change passes only if the rule can be seen to survive it, or if the row broke the rule before.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np

from auditor.watermark.reference import Flags, Floats
from auditor.watermark.rules.cells import Cells
from auditor.watermark.rules.expression import Expression, columns_in, evaluate, quoted, written
from auditor.watermark.tuples import ranks

LEAST_SHARE = 0.99  # of the rows must keep a rule for it to be learned
BLUR = 2.0**-32  # of a number: more than a stock's rounding can add up to in a formula


@dataclass(frozen=True, kw_only=True)
class TableRule:
    """`str()` gives the rule as `--rule` would declare it, or else in words."""

    kind: ClassVar[str]  # key, derived, look-up, order or permission

    columns: tuple[str, ...]
    share: float = 1.0  # of the reference's rows that keep it
    declared: bool = False
    waived: bool = False  # the user asked for changes that may break it, so they are counted and not dropped

    def breaks(self, before: Cells, after: Cells) -> Flags:
        """Both hold the same rows, with every column of the rule that the table has."""
        broken = np.zeros(before.rows, dtype=bool)
        for column in self.columns:
            if column in before.columns:
                broken |= before.differs(after, column)
        return broken & ~self._passes(before, after)

    def _passes(self, before: Cells, after: Cells) -> Flags:
        """Which rows may change as they did."""
        return np.zeros(before.rows, dtype=bool)

    def to_json(self) -> dict[str, Any]:
        return {"form": type(self).__name__, **asdict(self)}


@dataclass(frozen=True, kw_only=True)
class Key(TableRule):
    kind = "key"

    def __str__(self) -> str:
        return f"key({_listed(self.columns)})"


@dataclass(frozen=True, kw_only=True)
class Permission(TableRule):
    kind = "permission"

    def __str__(self) -> str:
        return f"fixed({_listed(self.columns)})"


@dataclass(frozen=True, kw_only=True)
class _Relation(TableRule):
    """It says nothing of a table that lacks one of its columns."""

    def breaks(self, before: Cells, after: Cells) -> Flags:
        if before.columns.keys() >= set(self.columns):
            return super().breaks(before, after)
        return np.zeros(before.rows, dtype=bool)


@dataclass(frozen=True, kw_only=True)
class Dependence(_Relation):
    """The last column follows from the others."""

    @property
    def target(self) -> str:
        return self.columns[-1]

    @property
    def sources(self) -> tuple[str, ...]:
        return self.columns[:-1]


@dataclass(frozen=True, kw_only=True)
class LookUp(Dependence):
    """`table` lists the codes that go together. It is kept only if the plan edits one of the columns."""

    kind = "look-up"

    table: tuple[tuple[int, ...], ...] = ()

    def __str__(self) -> str:
        return f"{_listed(self.sources)} -> {quoted(self.target)}"

    def _passes(self, before: Cells, after: Cells) -> Flags:
        if not self.table:
            return super()._passes(before, after)
        known = np.array(self.table).T
        places, _ = ranks([np.append(codes, after.columns[c]) for c, codes in zip(self.columns, known, strict=True)])
        return np.isin(places[len(self.table) :], places[: len(self.table)])


@dataclass(frozen=True, kw_only=True)
class Part(Dependence):
    """A part of a cell goes with another column, as a time-stamp's hour does, or the ending of a domain."""

    kind = "derived"

    words: str

    def __str__(self) -> str:
        return self.words


@dataclass(frozen=True, kw_only=True)
class Band(Dependence):
    """Over each of `runs` of a number, from its lowest to its highest, the target has one value."""

    kind = "derived"

    runs: tuple[tuple[float, float], ...] = ()  # kept only if the number moves

    def __str__(self) -> str:
        return f"{quoted(self.target)} is a band of {quoted(self.sources[0])}"

    def _passes(self, before: Cells, after: Cells) -> Flags:
        if not self.runs:
            return super()._passes(before, after)
        old, new = (cells.numbers(self.sources[0]) for cells in (before, after))
        lows, highs = np.array(self.runs).T
        run = np.maximum(np.searchsorted(lows, old + BLUR * np.abs(old), "right") - 1, 0)
        low, high = lows[run] - BLUR * np.abs(new), highs[run] + BLUR * np.abs(new)
        passes: Flags = (low <= np.minimum(old, new)) & (np.maximum(old, new) <= high)
        return passes & ~before.differs(after, self.target)


@dataclass(frozen=True, kw_only=True)
class Formula(Dependence):
    """The target lies within `slack` of the expression, which allows for rounding.

    If a source moves, the target is recomputed, in multiples of the decimal `unit`.
    """

    kind = "derived"

    expression: Expression
    slack: float = 0.0
    unit: str | None = None

    def __str__(self) -> str:
        return f"{quoted(self.target)} = {written(self.expression)}"

    def holds(self, cells: Cells) -> Flags:
        held, computed = cells.numbers(self.target), evaluate(self.expression, cells.numbers)
        size = np.abs(held) + sum(np.abs(cells.numbers(source)) for source in self.sources)
        holds: Flags = np.abs(held - computed) <= self.slack + BLUR * size
        return holds

    def _passes(self, before: Cells, after: Cells) -> Flags:
        is_readable = np.all([np.isfinite(before.numbers(c)) for c in self.columns], axis=0)
        passes: Flags = self.holds(after) | is_readable & ~self.holds(before) | _stays_blank(self, before, after)
        return passes


@dataclass(frozen=True, kw_only=True)
class Order(_Relation):
    kind = "order"

    low: Expression
    high: Expression
    strict: bool = False
    narrows: bool = False  # the steps of its two columns are made short enough to keep it

    @classmethod
    def of(cls, low: Expression, high: Expression, *, strict: bool = False, share: float = 1.0) -> "Order":
        return cls(columns=columns_in(low, high), low=low, high=high, strict=strict, share=share)

    def __str__(self) -> str:
        return f"{written(self.low)} {'<' if self.strict else '<='} {written(self.high)}"

    def sign(self, cells: Cells) -> Floats:
        """1 where low is below high, 0 where they are equal, -1 where it is above, and else NaN."""
        low, high = (evaluate(side, cells.numbers) for side in (self.low, self.high))
        return np.where(np.abs(high - low) <= BLUR / 64 * np.abs(low), 0.0, np.sign(high - low))

    def _passes(self, before: Cells, after: Cells) -> Flags:
        needed = np.fmin(self.sign(before), float(self.strict))
        passes: Flags = (self.sign(after) >= needed) | _stays_blank(self, before, after)
        return passes


@dataclass(frozen=True)
class Lock:
    """A column that the planner may not edit. `why` completes the sentence "It ..."."""

    column: str
    why: str


_FORMS = {form.__name__: form for form in (Key, Permission, LookUp, Part, Band, Formula, Order)}


def rule_of(fields: Mapping[str, Any]) -> TableRule:
    """From its JSON, with tuples for lists."""
    rule: TableRule = _FORMS[fields["form"]](**{name: value for name, value in fields.items() if name != "form"})
    return rule


def describe_rule(rule: TableRule) -> dict[str, Any]:
    """What may be shown: none of the table's values."""
    flags = {"share": rule.share, "declared": rule.declared, "waived": rule.waived}
    return {"kind": rule.kind, "rule": str(rule), "columns": list(rule.columns), **flags}


def _stays_blank(rule: TableRule, before: Cells, after: Cells) -> Flags:
    is_blank: Flags = np.any([before.is_blank(c) & after.is_blank(c) for c in rule.columns], axis=0)
    return is_blank


def _listed(columns: tuple[str, ...]) -> str:
    return ", ".join(map(quoted, columns))

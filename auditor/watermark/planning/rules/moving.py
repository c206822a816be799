"""What a table's rules ask of the numbers that move: what is recomputed, which steps are shortened, what is refused."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np

from auditor.watermark.errors import WatermarkError
from auditor.watermark.marks.steps.planning import Values, grid_of
from auditor.watermark.marks.steps.tolerance import MOST_UNITS
from auditor.watermark.planning.rules.derivation import following
from auditor.watermark.reference import Floats
from auditor.watermark.rules.expression import quoted
from auditor.watermark.rules.kinds import Band, Formula, Order, TableRule

_FINEST = 1e-12  # of a typical number that is written in full


def with_moves(
    rules: Sequence[TableRule], moved: Collection[str], values: Values, kept: Collection[str]
) -> tuple[TableRule, ...]:
    """`kept` are the columns that the user said must not change."""
    recomputed = following([rule for rule in rules if isinstance(rule, Formula) and not rule.waived], moved)
    for column in (column for column in recomputed if column in kept):
        raise WatermarkError(
            f"{column!r} is computed from a number in --tolerance, so it cannot be in --x, --y, --z, --keep or --id"
        )
    fitted = []
    for rule in rules:
        if not rule.waived:
            _refuse_conflict(rule, moved, recomputed)
            if isinstance(rule, Formula) and rule.target in recomputed:
                rule = replace(rule, unit=f"{_unit(values[rule.target].view(np.float64)):f}")
            elif isinstance(rule, Order) and (rule.low, rule.high) == rule.columns:
                rule = replace(rule, narrows=bool({*rule.columns} & {*moved}) and not {*rule.columns} & {*recomputed})
        fitted.append(rule)
    return tuple(fitted)


def _refuse_conflict(rule: TableRule, moved: Collection[str], recomputed: Collection[str]) -> None:
    if isinstance(rule, Formula):
        bound = [rule.target] if rule.target in moved else []
        remedy = f"Give the tolerance to {' or '.join(rule.sources)} alone, and {rule.target} is recomputed"
    else:
        is_kept_by_steps = rule.columns[:1] if isinstance(rule, Band) else rule.columns * isinstance(rule, Order)
        bound = [c for c in rule.columns if c in (*moved, *recomputed) and c not in is_kept_by_steps]
        remedy = "Give the tolerance to another column"
    for column in bound:
        waiver = "" if rule.declared else f"; or, if the rule is mere chance, add --rule 'free({quoted(column)})'"
        raise WatermarkError(f"{column!r} cannot move, since that would break the rule: {rule}. {remedy}{waiver}")


def _unit(numbers: Floats) -> Decimal:
    """The column's last decimal place. A column that was never rounded has none, and is kept to twelve figures."""
    sizes, unit = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)]), grid_of(numbers)
    if not len(sizes) or float(unit) > 1e-8 * sizes.max():
        return unit
    finest = max(float(np.median(sizes)) * _FINEST, float(sizes.max()) * 10 / MOST_UNITS)
    is_on_it = np.abs(sizes / float(unit) - np.rint(sizes / float(unit))) <= sizes / float(unit) * 2.0**-40
    return unit if is_on_it.mean() > 0.98 else min(unit, Decimal(1).scaleb(int(np.floor(np.log10(finest)))))

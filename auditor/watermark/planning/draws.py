"""What `--tolerance` and `--colluders` add to a plan. Unlike the layers, they need the reference's numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from auditor.watermark.errors import WatermarkError
from auditor.watermark.guard import Guard
from auditor.watermark.marks import all_marks
from auditor.watermark.marks.biases import new_biases
from auditor.watermark.marks.steps.planning import Asked, Values, plan_tolerance
from auditor.watermark.marks.steps.tolerance import Tolerance
from auditor.watermark.marks.variants.planning import plan_variants, variant_columns
from auditor.watermark.model import Model
from auditor.watermark.plan import Plan
from auditor.watermark.reference import Reference
from auditor.watermark.rules.kinds import Formula, TableRule


@dataclass(frozen=True, eq=False)
class Measured:
    tolerances: tuple[Tolerance, ...] = ()
    values: Values = field(default_factory=dict)
    rules: tuple[TableRule, ...] = ()  # the table's, with what the moves need of them

    @property
    def bands(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(band for each in self.tolerances for band in each.bands))


NO_NUMBERS = Measured()


def measure(
    reference: Reference, asked: Sequence[Asked], values: Values, ids: Sequence[str], rules: Sequence[TableRule]
) -> tuple[Reference, Measured]:
    """The reference comes back without the columns that move or are recomputed: they are no longer labels."""
    moved, guard = [each.column for each in asked], Guard(reference)
    if len(set(moved)) < len(moved):
        raise WatermarkError("a column can stand only once in --tolerance")
    formulas = [rule for rule in rules if isinstance(rule, Formula)]
    recomputed = [formula.target for formula in formulas if formula.unit]
    waived = [column for rule in rules if rule.waived and set(rule.columns) & set(moved) for column in rule.columns]
    rest = [column for column in reference.columns if column not in (*moved, *recomputed)]
    tolerances = [
        plan_tolerance(
            each, values, {*ids, *recomputed, *waived}, _clashes(reference, guard, each.column, values, rest)
        )
        for each in asked
    ]
    labels, codes = {c: reference.labels[c] for c in rest}, {c: reference.codes[c] for c in rest}
    return Reference(reference.header, labels, codes, reference.rows), Measured(tuple(tolerances), values, tuple(rules))


def _clashes(
    reference: Reference, guard: Guard, column: str, values: Values, rest: Sequence[str]
) -> dict[tuple[str, int], list[float]]:
    """For each label of another column, the numbers that the guard would never put beside it."""
    if column not in reference.labels:
        return {}
    numbers = np.full(len(reference.labels[column]), np.nan)
    numbers[reference.codes[column][: len(values[column])]] = values[column].view(np.float64)
    return {
        (other, code): numbers[never & np.isfinite(numbers)].tolist()
        for other, impossible in guard.impossible(column).items()
        for code, never in enumerate(impossible)
        if other in rest and never.any()
    }


def open_columns(reference: Reference, guard: Guard, plan: Plan, measured: Measured) -> dict[str, float]:
    """Those that may take variants. The layers' own may not, which keeps their limit on a label's growth."""
    edited = guard.moving([column for layer in plan.layers for column in layer.y])
    return variant_columns(reference, guard, {*plan.keep, *edited, *plan.ids}, measured.values)


def to_spare(reference: Reference, guard: Guard, plan: Plan, measured: Measured) -> str | None:
    """One of the columns that suit variants best, if the layers took them all."""
    best = open_columns(reference, guard, replace(plan, layers=()), measured)
    is_left = best.keys() & open_columns(reference, guard, plan, measured).keys()
    return None if is_left else next(reversed(best), None)


def with_draws(reference: Reference, guard: Guard, plan: Plan, measured: Measured, colluders: int) -> Plan:
    """A plan of strength 0 changes no label, so only its numbers stand against colluders."""
    plan = replace(plan, tolerances=measured.tolerances, colluders=colluders)
    if not (colluders and plan.p_w):
        return plan
    return replace(plan, variants=plan_variants(reference, open_columns(reference, guard, plan, measured), colluders))


def sealed(model: Model) -> Model:
    """With fresh secrets for its biases."""
    return model.sealing(new_biases(part for mark in all_marks() for part in mark.secret_parts(model.plan)))

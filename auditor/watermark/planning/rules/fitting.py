"""Fitting rules to a plan: what each needs in order to judge that plan's changes, and no more of the table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from auditor.watermark.guard import Guard
from auditor.watermark.plan import Plan
from auditor.watermark.reference import Reference
from auditor.watermark.rules.kinds import Band, LookUp, TableRule
from auditor.watermark.tuples import distinct, ranks


def with_rules(plan: Plan, rules: Sequence[TableRule], reference: Reference, *, as_asked: bool) -> Plan:
    """`as_asked` says that the user chose the layers' columns or scheme. What they break is then only counted."""
    by_layers = Guard(reference).moving(plan.guarded) | {column for layer in plan.layers for column in layer.y}
    moving = {*plan.moved, *(formula.target for formula in replace(plan, rules=tuple(rules)).recomputed)}
    fitted = []
    for rule in rules:
        is_edited = bool(by_layers & set(rule.columns))
        if as_asked and is_edited and not rule.declared:
            rule = replace(rule, waived=True)
        if isinstance(rule, LookUp) and is_edited and set(rule.columns) <= reference.labels.keys():
            rule = replace(rule, table=_table(rule, reference))
        elif isinstance(rule, Band) and rule.sources[0] not in moving | by_layers:
            rule = replace(rule, runs=())
        fitted.append(rule)
    return replace(plan, rules=tuple(fitted))


def _table(rule: LookUp, reference: Reference) -> tuple[tuple[int, ...], ...]:
    """Each tuple of sources with its commonest target."""
    tuples, places = distinct([reference.codes[column] for column in rule.columns])
    tuples = tuples[np.argsort(np.bincount(places), kind="stable")]
    groups = ranks(list(tuples.T[:-1]))[0]
    last = np.zeros(groups.max() + 1, dtype=np.int64)
    np.maximum.at(last, groups, np.arange(len(groups)))
    return tuple(map(tuple, tuples[last].tolist()))

"""All the rules of a table: those that were declared, once checked, and those that are found."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from auditor.watermark.errors import WatermarkError
from auditor.watermark.planning.rules.derivation import find_formulas, following
from auditor.watermark.planning.rules.formulas import slack_of
from auditor.watermark.planning.rules.keys import find_keys
from auditor.watermark.planning.rules.lookups import commonest_rows, find_dependences
from auditor.watermark.planning.rules.orders import find_orders
from auditor.watermark.planning.rules.permissions import find_permissions
from auditor.watermark.planning.rules.profile import Profile
from auditor.watermark.planning.rules.times import find_time_parts
from auditor.watermark.reference import Reference
from auditor.watermark.rules.cells import Cells
from auditor.watermark.rules.grammar import Declared
from auditor.watermark.rules.kinds import Band, Dependence, Formula, Key, LookUp, Order, Part, Permission, TableRule
from auditor.watermark.tuples import ranks

_LEAST_DECLARED_SHARE = 0.5  # a rule that most rows break is a slip of the pen
_PLACES = 4


def learn_rules(
    reference: Reference, profile: Profile, declared: Declared, moved: Collection[str] = ()
) -> tuple[TableRule, ...]:
    """`moved` are the columns with a tolerance."""
    given = [_checked(rule, profile) for rule in declared.rules]
    found: list[TableRule] = list(find_permissions(reference))
    if profile.codes:
        formulas = find_formulas(profile, moved, [rule for rule in given if isinstance(rule, Formula)])
        dependences = [*find_time_parts(profile), *find_dependences(profile)]
        changing = {*moved, *following(formulas, moved)}
        found += [*find_keys(profile), *formulas, *_telling(dependences, formulas, profile, changing)]
        found += find_orders(profile)
    # Formulas keep the order in which they are to be worked out.
    rules = [*(rule for rule in given if not isinstance(rule, Formula) or rule not in found), *found]
    firsts = {str(rule): rule for rule in reversed(rules)}
    return tuple(
        replace(rule, share=round(float(rule.share), _PLACES), waived=_is_freed(rule, declared))
        for rule in rules
        if firsts[str(rule)] is rule
    )


def _is_freed(rule: TableRule, declared: Declared) -> bool:
    return not rule.declared and bool(set(rule.columns) & set(declared.free))


def _telling(
    dependences: Sequence[Dependence], formulas: Sequence[Formula], profile: Profile, changing: Collection[str]
) -> Iterator[Dependence]:
    """Without those that a formula or a part of a date says better, and those that no step could contradict."""
    families: list[set[str]] = []
    for formula in formulas:
        joined = [family for family in families if family & set(formula.columns)]
        families = [*(family for family in families if family not in joined), set(formula.columns).union(*joined)]
    said = set()
    for rule in dependences:
        if rule.columns in said or any(family >= set(rule.columns) for family in families if len(rule.columns) > 1):
            continue
        said.add(rule.columns)
        if isinstance(rule, Part) and {*rule.columns[:1]} & {*changing}:
            continue
        # A tolerance finds its own bands, and a number that moves to a new value looks up no wrong label.
        is_computed = len(rule.sources) > 1 and profile.is_measure(rule.target)
        if isinstance(rule, Band) or is_computed or not set(rule.sources) & set(changing):
            yield rule


def _checked(rule: TableRule, profile: Profile) -> TableRule:
    """With the share of the rows that keep it."""
    if isinstance(rule, Permission) or not profile.codes:
        return rule
    if isinstance(rule, Key | LookUp):
        codes = [profile.codes.get(column, np.zeros(profile.rows, dtype=np.int64)) for column in rule.columns]
        kept = len(ranks(codes)[1]) if isinstance(rule, Key) else commonest_rows(ranks(codes[:-1])[0], codes[-1])
        rule = replace(rule, share=kept / profile.rows)
    else:
        numbers = {**profile.constants, **profile.numbers, **profile.times}
        for column in (column for column in rule.columns if column not in numbers):
            raise WatermarkError(f"the rule {rule} needs numbers or dates, and {column!r} holds neither")
        if isinstance(rule, Order):
            signs = rule.sign(Cells({column: numbers[column].view(np.uint64) for column in rule.columns}, {}))
            rule = replace(rule, share=np.count_nonzero(signs >= rule.strict) / max(np.isfinite(signs).sum(), 1))
        elif isinstance(rule, Formula):
            rule = slack_of(rule, numbers)
    if rule.share < _LEAST_DECLARED_SHARE:
        raise WatermarkError(f"the rule {rule} holds in only {rule.share:.0%} of the rows; mend it, or leave it out")
    return rule

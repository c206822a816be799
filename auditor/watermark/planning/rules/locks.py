"""The columns that the planner may not edit, each with its reason."""

from collections.abc import Callable, Collection, Iterator, Sequence

from auditor.watermark.guard import Guard
from auditor.watermark.planning.rules.prediction import LEAST_MISSES, Predictor
from auditor.watermark.planning.rules.profile import Profile
from auditor.watermark.planning.search import editable
from auditor.watermark.reference import Reference
from auditor.watermark.rules.kinds import Key, Lock, LookUp, Order, Permission, TableRule


def find_locks(
    reference: Reference,
    profile: Profile,
    rules: Sequence[TableRule],
    free: Collection[str],
    asked: Collection[str],
    tried: Collection[str] | None,
    advance: Callable[[int, int], None],
) -> tuple[Lock, ...]:
    """No learned rule locks a `free` column. `asked` are those of --edit. Trees predict the `tried` ones, or all."""
    guard, whys = Guard(reference), dict[str, str]()
    candidates = [column for column in reference.columns if editable(reference, guard, column, ())]
    followed = [rule for rule in rules if isinstance(rule, LookUp) and _is_followed(rule, reference, guard)]
    for rule in (rule for rule in rules if rule not in followed):
        for column, why in _locked_by(rule, profile):
            if rule.declared or column not in free:
                whys.setdefault(column, why)
    untried = [
        c for c in candidates if c in profile.codes and c not in (*whys, *free) and (tried is None or c in tried)
    ]
    predictor = Predictor(profile) if untried else None
    for done, column in enumerate(untried):
        advance(done, len(untried))
        linked = {other for rule in followed if column in rule.columns for other in rule.columns}
        if predictor and (misses := predictor.misses(column, linked)):
            whys[column] = _predicted(*misses)
    fixed = dict(whys)
    for column in candidates:
        followers = guard.followers(column)
        for follower in (follower for follower in followers if follower in fixed):
            whys.setdefault(column, f"would take {follower} with it, which {fixed[follower]}")
        for twin in (each for each in followers if column in asked and each not in asked):
            if column in guard.followers(twin):
                whys.setdefault(column, f"would take {twin} with it, which is not in --edit")
    for rule in followed:
        if rule.sources[0] not in guard.followers(rule.target) and not rule.waived:
            whys.setdefault(rule.target, f"follows from {rule.sources[0]}, and changes only with it")
    return tuple(Lock(column, whys[column]) for column in candidates if column in whys)


def _is_followed(rule: LookUp, reference: Reference, guard: Guard) -> bool:
    """Whether an edit of its one source moves its target too."""
    source, *more = rule.sources
    return not more and source in reference.labels and rule.target in guard.followers(source)


def _locked_by(rule: TableRule, profile: Profile) -> Iterator[tuple[str, str]]:
    if isinstance(rule, Permission):
        why = "is declared fixed" if rule.declared else "is a permission"
    elif isinstance(rule, Key):
        why = f"is part of the key {', '.join(rule.columns)}"
    elif isinstance(rule, Order) and not profile.times.keys() & set(rule.columns):
        return  # the edits that would break it are dropped one by one
    else:
        why = f"is bound by the rule: {rule}"
    yield from ((column, why) for column in rule.columns)


def _predicted(misses: float, blind: float) -> str:
    if blind < LEAST_MISSES:
        return f"has one label in {1 - blind:.1%} of rows, so an edit would stand out"
    return f"can be predicted from the rest of its row, in {1 - misses:.1%} of rows"

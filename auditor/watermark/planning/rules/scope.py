"""Which columns the planner may edit, given the locks, what the user asked for, and whom the rows name."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from auditor.watermark.errors import Uneditable
from auditor.watermark.guard import Guard
from auditor.watermark.plan import Plan
from auditor.watermark.planning.request import PlanRequest
from auditor.watermark.planning.search import editable
from auditor.watermark.reference import Reference
from auditor.watermark.rules.kinds import Lock, Permission, TableRule

_MOST_REASONS = 6


@dataclass(frozen=True)
class Scope:
    """If no column is `open`, `why_not` says why, unless the table simply has no labels to edit."""

    open: tuple[str, ...]
    unlocked: tuple[str, ...]  # those that --edit could open
    why_not: str | None = None
    unusable: tuple[str, ...] = ()  # a sentence for each column of --edit that will not be edited


def scope_of(
    reference: Reference, request: PlanRequest, locks: Sequence[Lock], rules: Sequence[TableRule], naming: Sequence[str]
) -> Scope:
    """`naming` are the columns that name a person or a firm."""
    guard, whys = Guard(reference), {lock.column: lock.why for lock in locks}
    candidates = [column for column in reference.columns if editable(reference, guard, column, request.keep)]
    if request.scheme != "plausible" and whys.keys() >= set(request.edit or candidates):
        # The paper's schemes do as they are told, and what they break is reported.
        whys = {c: whys[c] for rule in rules if isinstance(rule, Permission) for c in rule.columns if c in whys}
    unlocked = tuple(column for column in candidates if column not in whys and column not in naming)
    if request.edit:
        opened = tuple(column for column in candidates if column in request.edit and column not in whys)
        moved = {text.rpartition("=")[0].strip().casefold() for text in request.tolerance}
        unusable = tuple(
            f"{column} {whys.get(column, 'is no column of a few labels, so only --tolerance can change it')}"
            for column in request.edit
            if column not in (*guard.moving(opened), *request.y) and column.casefold() not in moved
        )
        why_not = f"no column of --edit can be edited: {'; '.join(unusable)}" if unusable and not opened else None
        return Scope(opened, (), why_not, unusable if opened else ())
    if naming:
        why = f"its rows describe named people or firms ({', '.join(naming)})"
        with_followers = tuple(column for column in reference.columns if column in guard.moving(unlocked))
        return Scope(
            (), with_followers, f"{why}, and an edit that --edit does not allow would say something false of one"
        )
    if unlocked or not candidates:
        return Scope(unlocked, ())
    reasons = [f"{column} {whys[column]}" for column in candidates[:_MOST_REASONS]]
    reasons += [f"and so on for {', '.join(candidates[_MOST_REASONS:])}"] * (len(candidates) > _MOST_REASONS)
    return Scope((), (), f"no column can safely be edited: {'; '.join(reasons)}")


def refuse_closed(scope: Scope, request: PlanRequest) -> None:
    """Beside another mark that the user asked for, the edits are merely left out."""
    has_another = request.withhold or request.tolerance or request.shuffle or request.decoys
    needs_edits = request.resist or request.z or request.edit or not has_another
    if scope.why_not and request.p_w and not request.y and needs_edits:
        raise Uneditable(scope.why_not)


def cautions(scope: Scope, request: PlanRequest, plan: Plan, naming: Sequence[str]) -> Iterator[str]:
    if scope.why_not and request.p_w and not request.y:
        yield f"No label is edited, and p_w is 0, since {scope.why_not}."
    yield from (f"{sentence}; it is not edited." for sentence in scope.unusable)
    edited = {column for layer in plan.layers for column in layer.y} if plan.p_w else set()
    if edited and naming:
        yield (
            f"The rows describe named people or firms ({', '.join(naming)}), and each edit of "
            f"{', '.join(sorted(edited))} states something false about one."
        )
    for lock in (lock for lock in plan.locks if lock.column in edited):
        yield f"{lock.column} is edited as you asked, though it {lock.why}. A buyer could find the edits and undo them."
    for rule in (rule for rule in plan.rules or () if rule.waived and set(rule.columns) & {*edited, *plan.moved}):
        yield f"As you asked, copies may break the rule: {rule}."

"""From a reference table to a plan, with its cost and reach. No vault is needed."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

from auditor.engine.dataset import describe_plan
from auditor.engine.decoys.planting import plan_decoys
from auditor.engine.decoys.roles import ADDRESSES, roles_of
from auditor.engine.marking import Marker
from auditor.errors import AuditorError
from auditor.jobs.selling.alternatives import alternatives
from auditor.jobs.selling.choices import Choice, Refusal
from auditor.stored import Verbatim
from auditor.tables.numbers import read_numbers, refuse_ambiguous
from auditor.tables.origin import TableSource
from auditor.tables.profile import read_profile
from auditor.tables.read.formats.encoding import guess_warnings
from auditor.tables.reference import alike_labels, read_reference
from auditor.tables.scan.target import Target
from auditor.tables.subjects import naming_columns
from auditor.tables.write.placing import seeming_order
from auditor.watermark.errors import Uneditable, WatermarkError
from auditor.watermark.model import Model
from auditor.watermark.plan import Plan
from auditor.watermark.planning import Outlook, PlanRequest, make_model, measure, outlook
from auditor.watermark.planning.draws import Measured
from auditor.watermark.planning.request import checked, tolerances_of
from auditor.watermark.planning.rules.fitting import with_rules
from auditor.watermark.planning.rules.learning import learn_rules
from auditor.watermark.planning.rules.locks import find_locks
from auditor.watermark.planning.rules.scope import cautions, refuse_closed, scope_of
from auditor.watermark.reference import Reference
from auditor.watermark.rules.grammar import parse_rules
from auditor.watermark.rules.kinds import Key, TableRule
from auditor.watermark.stock import Stock

Advance = Callable[[int, int], None]  # done, of how many
# How far the work has come after each stage, in hundredths.
_READ, _RULES, _LOCKS, _MODEL, _ALL = 10, 25, 50, 90, 100


@dataclass(frozen=True, eq=False)
class Planned:
    reference: Reference
    model: Model
    warnings: tuple[str, ...] = ()
    stock: Stock | None = None  # the reference's own, which shows how well its rows can be told apart
    sorted_by: tuple[str, ...] = ()  # as the reference seems to be

    def outlook(self) -> Outlook:
        if self.model.plan.moved and self.stock is None:
            raise AuditorError("a saved plan holds none of the numbers that it moves, so it has no outlook")
        expected = outlook(self.reference, self.model, self.stock, self.sorted_by)
        return replace(expected, advice=(*expected.advice, *alike_labels(self.reference), *self.warnings))

    def describe(self) -> Verbatim:
        return describe_plan(self.model.plan)


def plan(source: TableSource, request: PlanRequest, advance: Advance = lambda done, total: None) -> Planned:
    """A table that cannot carry the edits raises `Refusal`, which lists the marks that it can."""
    try:
        planner = _Planner(source, advance)
        try:
            return planner.plan(request)
        except Uneditable as error:
            cause, choices = f"{source.name}: {error}", list(planner.choices(request))
    except WatermarkError as error:
        raise WatermarkError(f"{source.name}: {error}") from None
    raise Refusal(cause, choices)


class _Planner:
    """Reads and studies one table once, for any number of requests."""

    def __init__(self, source: TableSource, advance: Advance) -> None:
        self._source, self._advance = source, advance
        advance(0, _ALL)
        with source.table() as self._table:
            self._reference = read_reference(self._table)
        with source.table() as table:
            self._profile = read_profile(table, self._reference)
        self._sorted_by, self._naming = seeming_order(self._table), naming_columns(self._table)
        self._rules = cache(partial(learn_rules, self._reference, self._profile))
        self._unlocked: Sequence[str] = ()
        advance(_READ, _ALL)

    def plan(self, request: PlanRequest, *, plans_edits: bool = True) -> Planned:
        request = checked(self._reference, request)
        decoys = plan_decoys(request.decoys, request.decoy_domain, self._table, Plan((), id=request.id).ids)
        declared, ids = parse_rules(request.rule, self._reference.header), Plan((), id=request.id).ids
        declared = replace(declared, rules=(Key(columns=ids, declared=True),) * (len(ids) > 1) + declared.rules)
        moved = tuple(each.column for each in tolerances_of(self._reference, request))
        reference, measured = self._measured(request, self._rules(declared, moved))
        self._advance(_RULES, _ALL)

        def locking(done: int, total: int) -> None:
            self._advance(_RULES + (_LOCKS - _RULES) * done // total, _ALL)

        tried = () if request.edit or not plans_edits else request.y if request.y and not request.colluders else None
        locks = find_locks(reference, self._profile, measured.rules, declared.free, request.edit, tried, locking)
        scope = scope_of(reference, request, locks, measured.rules, self._naming)
        self._unlocked = self._unlocked or scope.unlocked
        refuse_closed(scope, request)
        self._advance(_LOCKS, _ALL)

        locked = [column for column in reference.columns if column not in scope.open or not plans_edits]
        stock = self._own_stock(reference, Model(Plan((), id=request.id), {}, ()))
        model = make_model(reference, request, measured=measured, stock=stock, locked=locked)
        as_asked = bool(request.y or request.z or request.scheme != "plausible")
        ruled = with_rules(
            replace(model.plan, locks=locks, decoys=decoys), measured.rules, reference, as_asked=as_asked
        )
        model = replace(model, plan=ruled)
        self._advance(_MODEL, _ALL)
        warnings = *guess_warnings(self._table), *cautions(scope, request, model.plan, self._naming)
        return Planned(reference, model, warnings, self._own_stock(reference, model), self._sorted_by)

    def choices(self, request: PlanRequest) -> Iterator[Choice]:
        def trial(other: PlanRequest) -> tuple[Plan, Outlook]:
            planned = self.plan(other, plans_edits=bool(other.p_w))
            return planned.model.plan, planned.outlook()

        request, profile = checked(self._reference, request), self._profile
        fixed = {*request.keep, *Plan((), id=request.id).ids, *profile.times, *self._naming}
        numbers = [column for column in profile.numbers if profile.is_quantity(column) and column not in fixed]
        numbers.sort(key=lambda column: -profile.sizes[column])
        has_addresses = any(role in ADDRESSES for role in roles_of(self._table))
        return alternatives(request, trial, self._unlocked, numbers, has_addresses=has_addresses)

    def _own_stock(self, reference: Reference, model: Model) -> Stock:
        with self._source.table() as table:
            return Marker(Target("", reference, model)).own_stock(table)

    def _measured(self, request: PlanRequest, rules: tuple[TableRule, ...]) -> tuple[Reference, Measured]:
        if not request.tolerance and not request.colluders:
            return self._reference, Measured(rules=rules)
        with self._source.table() as table:
            reference, measured = measure(self._reference, request, read_numbers(table), rules)
            for column in Plan((), tolerances=measured.tolerances, rules=measured.rules).units:
                refuse_ambiguous(column, table.head[table.names.index(column)])
        return reference, measured

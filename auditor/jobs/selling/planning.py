"""From a reference table to a plan, with its cost and reach. No vault is needed."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from auditor.engine.dataset import describe_plan
from auditor.engine.decoys.planting import plan_decoys
from auditor.engine.marking import Marker
from auditor.errors import AuditorError
from auditor.stored import Verbatim
from auditor.tables.numbers import read_numbers, refuse_ambiguous
from auditor.tables.origin import TableSource
from auditor.tables.read.formats.encoding import guess_warnings
from auditor.tables.reference import alike_labels, read_reference
from auditor.tables.scan.target import Target
from auditor.tables.subjects import naming_columns
from auditor.tables.table import Table
from auditor.tables.tells import told_columns
from auditor.tables.write.placing import seeming_order
from auditor.watermark.errors import Uneditable, WatermarkError
from auditor.watermark.marks.order.planning import recommendation
from auditor.watermark.model import Model
from auditor.watermark.plan import Plan
from auditor.watermark.planning import Outlook, PlanRequest, make_model, measure, outlook
from auditor.watermark.planning.draws import NO_NUMBERS, Measured
from auditor.watermark.power import order_level
from auditor.watermark.reference import Reference
from auditor.watermark.stock import Stock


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


def plan(source: TableSource, request: PlanRequest) -> Planned:
    with source.table() as table:
        reference = read_reference(table)
    sorted_by = seeming_order(table)
    try:
        decoys = plan_decoys(request.decoys, request.decoy_domain, table)
        reference, measured = _measured(source, reference, request)
        told = told_columns(table, reference)
        unplanned = Model(Plan((), id=request.id), {}, ())
        model = _sparing(reference, request, told, measured, _own_stock(source, reference, unplanned))
        model = replace(model, plan=replace(model.plan, decoys=decoys))
    except Uneditable as error:
        instead = _instead(source, reference, sorted_by)
        raise WatermarkError(f"{source.name}: {error}{'' if request.shuffle else f'. {instead}'}") from None
    except WatermarkError as error:
        raise WatermarkError(f"{source.name}: {error}") from None
    stock = _own_stock(source, reference, model)
    warnings = *guess_warnings(table), *_about_false_facts(table, model), *_about_tells(told, model)
    return Planned(reference, model, warnings, stock, sorted_by)


def _instead(source: TableSource, reference: Reference, sorted_by: tuple[str, ...]) -> str:
    """What the order of the rows would do for a table that cannot be edited."""
    model = Model.build(reference, Plan((), p_w=0, shuffle=True))
    return recommendation(_own_stock(source, reference, model), sorted_by, order_level(model, 0))


def _own_stock(source: TableSource, reference: Reference, model: Model) -> Stock:
    with source.table() as table:
        return Marker(Target("", reference, model)).own_stock(table)


def _measured(source: TableSource, reference: Reference, request: PlanRequest) -> tuple[Reference, Measured]:
    if not request.tolerance and not request.colluders:
        return reference, NO_NUMBERS
    with source.table() as table:
        reference, measured = measure(reference, request, read_numbers(table))
        for column in (tolerance.column for tolerance in measured.tolerances):
            refuse_ambiguous(column, table.head[table.names.index(column)])
    return reference, measured


def _sparing(
    reference: Reference, request: PlanRequest, told: Collection[str], measured: Measured, stock: Stock
) -> Model:
    """The planner leaves told columns alone, unless nothing else can carry the mark."""
    if told and not request.y:
        with suppress(WatermarkError):
            keep = (*request.keep, *(c for c in told if c not in request.keep))
            return make_model(reference, replace(request, keep=keep), measured=measured, stock=stock)
    return make_model(reference, request, measured=measured, stock=stock)


def _about_tells(told: Mapping[str, str], model: Model) -> Iterator[str]:
    for column in (column for layer in model.plan.layers for column in layer.y if column in told and model.plan.p_w):
        yield f"{column} can be read off {told[column]}, so a buyer could find its edits and undo them."


def _about_false_facts(table: Table, model: Model) -> Iterator[str]:
    edited = dict.fromkeys(column for layer in model.plan.layers for column in layer.y)
    edited |= dict.fromkeys(model.plan.variants.columns if model.plan.variants else ())
    if model.plan.p_w and edited and (naming := naming_columns(table)):
        yield (
            f"The rows seem to describe named people or firms ({', '.join(naming)}), and each edit of "
            f"{', '.join(edited)} states something false about one. `--p-w 0` with `--shuffle` or "
            "`--withhold 0.05` changes no fact; "
            "`--p-w 0 --tolerance COLUMN=1%` only nudges a number; `--keep A,B` protects the columns that matter."
        )

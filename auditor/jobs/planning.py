"""From a reference table to a plan, with its cost and reach. No vault is needed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from auditor.engine.dataset import describe_plan
from auditor.engine.marking import Marker
from auditor.stored import Verbatim
from auditor.tables.formats.encoding import guess_warnings
from auditor.tables.origin import TableSource
from auditor.tables.reference import alike_labels, read_reference
from auditor.tables.subjects import naming_columns
from auditor.tables.survey import Target
from auditor.tables.table import Table
from auditor.watermark.errors import WatermarkError
from auditor.watermark.model import Model
from auditor.watermark.planning import Outlook, PlanRequest, make_model, outlook
from auditor.watermark.reference import Reference
from auditor.watermark.stock import Stock


@dataclass(frozen=True, eq=False)
class Planned:
    reference: Reference
    model: Model
    warnings: tuple[str, ...] = ()
    stock: Stock | None = None  # the reference's own, which shows how well its rows can be told apart

    def outlook(self) -> Outlook:
        expected = outlook(self.reference, self.model, self.stock)
        return replace(expected, advice=(*expected.advice, *alike_labels(self.reference), *self.warnings))

    def describe(self) -> Verbatim:
        return describe_plan(self.model.plan)


def plan(source: TableSource, request: PlanRequest) -> Planned:
    with source.table() as table:
        reference = read_reference(table)
    try:
        model = make_model(reference, request)
    except WatermarkError as error:
        raise WatermarkError(f"{source.name}: {error}") from None
    with source.table() as again:
        stock = Marker(Target("", reference, model)).own_stock(again)
    return Planned(reference, model, (*guess_warnings(table), *_about_false_facts(table, model)), stock)


def _about_false_facts(table: Table, model: Model) -> Iterator[str]:
    edited = dict.fromkeys(column for layer in model.plan.layers for column in layer.y)
    if model.plan.p_w and edited and (naming := naming_columns(table)):
        yield (
            f"The rows seem to describe named people or firms ({', '.join(naming)}), and each edit of "
            f"{', '.join(edited)} states something false about one. `--p-w 0 --withhold 0.05` changes no fact; "
            "`--p-w 0 --tolerance COLUMN=1%` only nudges a number; `--keep A,B` protects the columns that matter."
        )

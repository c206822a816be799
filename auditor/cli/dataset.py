"""`dataset`: plan, add, shuffle, list, show"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

from auditor.cli import damage, options
from auditor.cli.output import emit, progress, table
from auditor.cli.planning import refusing_as, rule_lines
from auditor.cli.unlock import open_vault
from auditor.jobs.selling import datasets, planning, shuffling
from auditor.jobs.selling.damage import check_name, of_plan
from auditor.stored import Verbatim, to_json
from auditor.tables.databases import open_table
from auditor.tables.limits import Limits
from auditor.watermark.marks.layers.prior import Prior
from auditor.watermark.plan import DEFAULT_P_W, SCHEMES, THREATS
from auditor.watermark.planning import Outlook, PlanRequest


def _plan_options(function: Callable[..., object]) -> Callable[..., object]:
    for option in reversed(
        [
            options.columns("--x", "Columns that the key reads. Left out, the planner chooses."),
            options.columns("--y", "Columns that the mark edits."),
            click.option("--scheme", type=click.Choice(SCHEMES), default="plausible", show_default=True),
            click.option("--p-w", type=float, default=DEFAULT_P_W, show_default=True, help="Share of rows marked."),
            click.option("--withhold", type=float, default=0.0, help="Share of rows left out of each copy."),
            options.columns("--keep", "Columns that are never edited."),
            options.columns("--edit", "The only columns that may be edited."),
            options.columns("--id", "The column, or columns, that identify a row in every edition."),
            click.option("--rule", multiple=True, metavar="RULE", help="What must stay true, such as 'low <= close'."),
            click.option("--resist", type=click.Choice(THREATS), help="Plan a mark that a generator would learn."),
            click.option("--tolerance", multiple=True, metavar="COLUMN=N[%]", help="Let a number move this much."),
            click.option("--colluders", type=int, metavar="N", help="Trace up to N buyers who compare their copies."),
            options.shuffle,
            click.option("--decoys", type=int, metavar="N", help="Add N invented rows to each copy."),
            click.option("--decoy-domain", metavar="DOMAIN", help="A domain of yours, for the decoys' addresses."),
            options.columns("--z", "Columns that choose X and Y for each row (the sparse-column method)."),
            click.option("--x-dim", type=int, help="With --z: how many columns of --x each row uses."),
            click.option("--y-dim", type=int, help="With --z: how many columns of --y each row uses."),
            click.option("--trace-rows", type=int, help="Choose the least p_w that traces this many rows."),
            click.option("--prior", default="0.1", help="Dirichlet concentration, or a mixture such as 3:0.1,1:2."),
            click.option("--draws", type=int, default=500, show_default=True, help="Draws from the prior."),
            click.option("--level", type=float, default=0.01, show_default=True, help="Level of the inverse test."),
            damage.option,
            options.member,
            options.query,
        ]
    ):
        function = option(function)
    return options.common(options.limits(function))


def _request(asked: dict[str, Any]) -> PlanRequest:
    return PlanRequest(**{**asked, "prior": Prior.parse(asked["prior"])})


@click.group()
def command() -> None:
    """Plan and register the tables you sell."""


@command.command()
@click.argument("reference", type=options.TABLE)
@_plan_options
def plan(
    reference: str, member: str | None, query: str | None, limits: Limits, report: Path | None, **asked: Any
) -> None:
    """Show the plan, its cost and its reach. Stores nothing."""
    if report:
        check_name(report)
    with open_table(reference, member, query, limits) as source, progress("Planning") as advance:
        with refusing_as("plan", source.name, member=member, query=query, encoding=limits.encoding):
            planned = planning.plan(source, _request(asked), advance)
        rows, described, outlook = planned.reference.rows, planned.describe(), planned.outlook()
        if report:
            of_plan(source, planned, outlook).save(report)
    lines = [*_lines(rows, described, outlook), *outlook.advice, *damage.written(report)]
    emit({"rows": rows, "plan": described, **to_json(outlook)}, lines)


@command.command()
@click.argument("name")
@click.argument("reference", type=options.TABLE)
@_plan_options
def add(
    name: str, reference: str, member: str | None, query: str | None, limits: Limits, report: Path | None, **asked: Any
) -> None:
    """Register an unmarked table as a data set's reference, with its plan."""
    if report:
        check_name(report)
    records = open_vault()
    with (
        open_table(reference, member, query, limits) as source,
        progress("Planning") as advance,
        refusing_as("add", name, source.name, member=member, query=query, encoding=limits.encoding),
    ):
        shown, planned = datasets.register(records, name, source, _request(asked), advance)
        if report:
            with damage.after(f"{name!r} is registered"):
                of_plan(source, planned, shown.outlook).save(report)
    lines = [f"Registered {name}.", *_lines(shown.rows, shown.plan, shown.outlook), *damage.written(report)]
    emit(_flat(shown), lines, shown.outlook.advice)


@command.command()
@click.argument("name")
@options.sort
@options.common
def shuffle(name: str, sort: tuple[str, ...]) -> None:
    """Shuffle the rows of all later copies. Earlier copies are traced as before."""
    records = open_vault()
    cautions = shuffling.take_up(records, name, sort)
    shown = datasets.show_dataset(records, name)
    emit(_flat(shown), _lines(shown.rows, shown.plan, shown.outlook), cautions)


@command.command("list")
@options.common
def list_() -> None:
    """List the data sets."""
    shown = datasets.list_datasets(open_vault())
    rows = ((d.name, d.rows, d.plan["p_w"], d.plan["withhold"], d.keys) for d in shown)
    headings = ["Name", "Rows", "p_w", "Withhold", "Keys"]
    emit({"datasets": list(map(_flat, shown))}, table(headings, rows, "No data sets."))


@command.command()
@click.argument("name")
@options.common
def show(name: str) -> None:
    """Show a data set's plan."""
    shown = datasets.show_dataset(open_vault(), name)
    emit(_flat(shown), [*_lines(shown.rows, shown.plan, shown.outlook), *shown.outlook.advice])


def _flat(shown: datasets.DatasetView) -> Verbatim:
    document = to_json(shown)
    outlook = document.pop("outlook")
    return {**document, **outlook}


def _drawn_lines(plan: Verbatim, cost: Verbatim) -> Iterator[str]:
    for each in plan.get("tolerances", ()):
        bands = f"; {', '.join(each['bands'])} stays true" if each["bands"] else ""
        yield (
            f"Tolerance: {cost['drawn_share'][each['column']]:.0%} of {each['column']} moves, by at most "
            f"{each['tolerance']}, in multiples of {each['unit']}{bands}."
        )
    if "variants" in plan:
        columns = plan["variants"]["columns"]
        share = sum(cost["drawn_share"][column] for column in columns)
        yield f"Variants in {', '.join(columns)}: {share:.1%} of rows, or {cost['variant_cells_share']:.2%} of cells."
    if cost.get("rows_against_colluders"):
        yield f"Rows needed to name one of {plan['colluders']} colluders: about {cost['rows_against_colluders']:,}."


def _lines(rows: int, plan: Verbatim, outlook: Outlook) -> Iterator[str]:
    cost = outlook.cost
    strength = f"p_w {plan['p_w']:g}, withhold {plan['withhold']:g}"
    yield f"Reference: {rows:,} rows. {strength}, prior {plan['prior']}."
    yield from rule_lines(plan)
    for i, layer in enumerate(plan["layers"], 1):
        chosen = (
            f"; {layer['x_dim']} and {layer['y_dim']} of them, chosen by {', '.join(layer['z'])}" if layer["z"] else ""
        )
        yield f"Layer {i}: {', '.join(layer['x'])} -> {', '.join(layer['y'])} ({layer['scheme']}{chosen})"
    for i, group in enumerate(plan["groups"], 1):
        yield f"Withholding group {i}: {', '.join(group)}"
    if plan.get("withholds_by_identity"):
        yield "Withholding: whole rows, by their identities."
    yield from _drawn_lines(plan, cost)
    if plan.get("shuffle"):
        within = f", among those that tie on {', '.join(plan['sort'])}" if "sort" in plan else ""
        yield f"Each copy's rows are shuffled by its key{within}."
    if decoys := plan.get("decoys"):
        yield (
            f"Each copy gains {decoys['count']:,} decoy(s), with an address under {decoys['domain']} in "
            f"{', '.join(decoys['columns'])}. One letter to one, or any leak that holds one, names the buyer."
        )
        yield from [f"Left blank in a decoy: {', '.join(decoys['blank'])}."] * bool(decoys["blank"])
    yield f"Cells changed: {cost['cells_changed_share']:.2%}. Rows withheld: {cost['rows_withheld_share']:.1%}."
    shifts = ", ".join(f"{column} {shift:.4f}" for column, shift in cost["marginal_shift"].items() if shift)
    yield f"Marginal shift (total variation; other columns 0): {shifts or 'none'}"
    yield from damage.summary(outlook.damage)
    smallest = outlook.trace_rows_with_stock or outlook.trace_rows
    reach = f"about {smallest:,} rows" if smallest else "any that holds a decoy" if decoys else "none"
    if in_order := outlook.trace_rows_in_order:
        yield f"Smallest leak traced among 1,000 buyers: about {in_order} rows in a row."
        yield f"If the rows are sorted or drawn at random, which removes their order: {reach}."
    else:
        yield f"Smallest leak traced among 1,000 buyers: {reach}."
    if outlook.trace_rows and outlook.trace_rows != smallest:
        yield f"If its rows cannot be linked to those sold, as after re-synthesis: about {outlook.trace_rows:,} rows."
    if plan.get("resist"):
        yield f"Resists synthesis: a good generator, trained on a copy of {rows:,} rows or more, should keep the mark."
    if outlook.fatal_columns:
        yield f"The trace ends if any of these is lost: {', '.join(outlook.fatal_columns)}."
    if outlook.recommendation:
        yield outlook.recommendation

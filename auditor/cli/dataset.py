"""`dataset`: plan, add, list, show"""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from auditor.cli import options
from auditor.cli.output import emit, table, warn
from auditor.cli.unlock import open_vault
from auditor.engine.dataset import describe_plan
from auditor.jobs import register as registration
from auditor.records import datasets
from auditor.tables.limits import Limits
from auditor.watermark.plan import DEFAULT_P_W, SCHEMES, Plan
from auditor.watermark.planning import PlanRequest
from auditor.watermark.prior import Prior


def _columns(context: click.Context, parameter: click.Parameter, given: tuple[str, ...]) -> tuple[str, ...]:
    """Commas part the names. A name that holds one is quoted, as in CSV."""
    import csv

    return tuple(name.strip() for row in csv.reader(given, skipinitialspace=True) for name in row if name.strip())


def _plan_options(function: Callable[..., object]) -> Callable[..., object]:
    def names(flag: str, meaning: str) -> Any:
        return click.option(flag, multiple=True, callback=_columns, metavar="A,B", help=meaning)

    for option in reversed(
        [
            names("--x", "Columns that the key reads. Left out, the planner chooses."),
            names("--y", "Columns that the mark edits."),
            click.option("--scheme", type=click.Choice(SCHEMES), default="plausible", show_default=True),
            click.option("--p-w", type=float, default=DEFAULT_P_W, show_default=True, help="Share of rows marked."),
            click.option("--withhold", type=float, default=0.0, help="Share of rows left out of each copy."),
            names("--keep", "Columns that are never edited."),
            names("--z", "Columns that choose X and Y for each row (the sparse-column method)."),
            click.option("--x-dim", type=int, help="With --z: how many columns of --x each row uses."),
            click.option("--y-dim", type=int, help="With --z: how many columns of --y each row uses."),
            click.option("--trace-rows", type=int, help="Choose the least p_w that traces this many rows."),
            click.option("--prior", default="0.1", help="Dirichlet concentration, or a mixture such as 3:0.1,1:2."),
            click.option("--draws", type=int, default=500, show_default=True, help="Draws from the prior."),
            click.option("--level", type=float, default=0.01, show_default=True, help="Level of the inverse test."),
            options.member,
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
@click.argument("reference", type=options.PATH)
@_plan_options
def plan(reference: Path, member: str | None, limits: Limits, **asked: Any) -> None:
    """Show the plan, its cost and its reach. Stores nothing."""
    planned = registration.plan_file(reference, _request(asked), member, limits)
    shown = {"rows": planned.reference.rows, "plan": describe_plan(planned.model.plan), **asdict(planned.outlook)}
    emit(shown, _lines(shown))


@command.command()
@click.argument("name")
@click.argument("reference", type=options.PATH)
@_plan_options
def add(name: str, reference: Path, member: str | None, limits: Limits, **asked: Any) -> None:
    """Register an unmarked table as a data set's reference, with its plan."""
    vault = open_vault()
    datasets.refuse_taken(vault, name)
    record = registration.register_file(vault, name, reference, _request(asked), member, limits)
    shown = _show(record)
    emit(shown, [f"Registered {name}.", *_lines({**shown, "advice": ()})])
    for advice in shown["advice"]:
        warn(advice)


@command.command("list")
@options.common
def list_() -> None:
    """List the data sets."""
    vault = open_vault()
    shown = [{**_show(record), "keys": vault.keys.count(dataset_id=record.id)} for record in vault.datasets.all()]
    rows = ((d["name"], d["rows"], d["plan"]["p_w"], d["plan"]["withhold"], d["keys"]) for d in shown)
    emit({"datasets": shown}, table(["Name", "Rows", "p_w", "Withhold", "Keys"], rows, "No data sets."))


@command.command()
@click.argument("name")
@options.common
def show(name: str) -> None:
    """Show a data set's plan."""
    shown = _show(open_vault().datasets.require(name))
    emit(shown, _lines(shown))


def _show(record: Any) -> dict[str, Any]:
    return {
        "id": record.id,
        "at": record.at,
        **{field: record[field] for field in ("name", "rows", "columns", "fingerprint")},
        "plan": describe_plan(Plan.from_json(record["plan"])),
        **record["outlook"],
    }


def _lines(shown: dict[str, Any]) -> Iterator[str]:
    plan, cost = shown["plan"], shown["cost"]
    strength = f"p_w {plan['p_w']:g}, withhold {plan['withhold']:g}"
    yield f"Reference: {shown['rows']:,} rows. {strength}, prior {plan['prior']}."
    for i, layer in enumerate(plan["layers"], 1):
        chosen = (
            f"; {layer['x_dim']} and {layer['y_dim']} of them, chosen by {', '.join(layer['z'])}" if layer["z"] else ""
        )
        yield f"Layer {i}: {', '.join(layer['x'])} -> {', '.join(layer['y'])} ({layer['scheme']}{chosen})"
    for i, group in enumerate(plan["groups"], 1):
        yield f"Withholding group {i}: {', '.join(group)}"
    yield f"Cells changed: {cost['cells_changed_share']:.2%}. Rows withheld: {cost['rows_withheld_share']:.1%}."
    shifts = ", ".join(f"{column} {shift:.4f}" for column, shift in cost["marginal_shift"].items() if shift)
    yield f"Marginal shift (total variation; other columns 0): {shifts or 'none'}"
    reach = f"about {shown['trace_rows']:,} rows" if shown["trace_rows"] else "none"
    yield f"Smallest leak traced among 1,000 buyers: {reach}."
    if shown["fatal_columns"]:
        yield f"The trace ends if any of these is lost: {', '.join(shown['fatal_columns'])}."
    yield from shown["advice"]

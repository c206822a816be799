"""`buyer`: add, import, list, show"""

from pathlib import Path

import click

from auditor.cli import importing, options
from auditor.cli.delivery import delivery_table
from auditor.cli.key import key_table
from auditor.cli.output import emit, table
from auditor.cli.unlock import open_vault
from auditor.jobs.selling import buyers
from auditor.tables.limits import Limits


@click.group()
def command() -> None:
    """Record buyers."""


@command.command()
@click.argument("names", metavar="NAME...", nargs=-1, required=True)
@options.common
def add(names: tuple[str, ...]) -> None:
    """Add buyers. Names that differ only in case or spacing are one buyer."""
    result = buyers.add_buyers(open_vault(), names)
    emit(result, [f"Added {len(result.added):,} buyer(s); {len(result.existing):,} were already known."])


@command.command("import")
@click.argument("file", type=options.PATH)
@importing.sheet_options
@options.common
def import_(file: Path, column: str | None, member: str | None, encoding: str | None, dry_run: bool, yes: bool) -> None:
    """Add the buyers in a CSV file or workbook. Its other columns become their details."""
    from auditor.jobs.selling.buyer_list import read_sheet  # only importing needs the readers

    sheet = read_sheet(file, column, member, Limits(encoding=encoding))
    importing.run(lambda records: buyers.import_buyers(records, sheet), dry_run, yes)


@command.command("list")
@options.common
def list_() -> None:
    """List the buyers."""
    shown = buyers.list_buyers(open_vault())
    emit(
        {"buyers": shown}, table(["Name", "Keys", "Added"], ((b.name, b.keys, b.at[:10]) for b in shown), "No buyers.")
    )


@command.command()
@click.argument("name")
@options.common
def show(name: str) -> None:
    """Show a buyer's details, keys and deliveries."""
    buyer = buyers.show_buyer(open_vault(), name)
    details = (f"{heading}: {value}" for heading, value in buyer.details.items())
    emit(buyer, [buyer.name, *details, "", *key_table(buyer.keys), "", *delivery_table(buyer.deliveries)])

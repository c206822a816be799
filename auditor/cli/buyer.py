"""`buyer`: add, import, list, show"""

from collections import Counter
from pathlib import Path
from typing import Any

import click

from auditor.cli import options
from auditor.cli.output import emit, table, warn
from auditor.cli.unlock import open_vault


@click.group()
def command() -> None:
    """Record buyers."""


@command.command()
@click.argument("names", metavar="NAME...", nargs=-1, required=True)
@options.common
def add(names: tuple[str, ...]) -> None:
    """Add buyers. Names that differ only in case or spacing are one buyer."""
    _add({name: {"details": {}} for name in names})


@command.command("import")
@click.argument("file", type=options.PATH)
@click.option("--column", help="The column of names, if its heading does not show it.")
@options.member
@options.common
def import_(file: Path, column: str | None, member: str | None) -> None:
    """Add the buyers in a CSV file or workbook. Its other columns are kept as details."""
    from auditor.jobs.buyer_list import read_buyers

    buyers, nameless = read_buyers(file, column, member)
    if nameless:
        warn(f"{file}: {nameless} row(s) hold no buyer's name, and were left out")
    _add(buyers)


@command.command("list")
@options.common
def list_() -> None:
    """List the buyers."""
    vault = open_vault()
    keys = Counter(row["buyer_id"] for row in vault.keys.rows())
    shown = [{"id": b.id, "name": b["name"], "at": b.at, "keys": keys[b.id]} for b in vault.buyers.all()]
    emit(
        {"buyers": shown},
        table(["Name", "Keys", "Added"], ((b["name"], b["keys"], b["at"][:10]) for b in shown), "No buyers."),
    )


@command.command()
@click.argument("name")
@options.common
def show(name: str) -> None:
    """Show a buyer's details, keys and deliveries."""
    from auditor.cli.delivery import delivery_table, show_deliveries
    from auditor.cli.key import key_table, show_keys

    vault = open_vault()
    buyer = vault.buyers.require(name)
    own, details = vault.keys.all(buyer_id=buyer.id), buyer.get("details", {})
    keys = show_keys(vault, own)
    deliveries = show_deliveries(vault, [d for key in own for d in vault.deliveries.all(key_id=key.id)])
    emit(
        {"id": buyer.id, "name": buyer["name"], "details": details, "keys": keys, "deliveries": deliveries},
        [
            buyer["name"],
            *(f"{k}: {v}" for k, v in details.items()),
            "",
            *key_table(keys),
            "",
            *delivery_table(deliveries),
        ],
    )


def _add(buyers: dict[str, dict[str, Any]]) -> None:
    added = [record["name"] for record in open_vault().buyers.ensure(buyers)]
    known = sorted(buyers.keys() - set(added))
    emit({"added": added, "existing": known}, [f"Added {len(added):,} buyer(s); {len(known):,} were already known."])

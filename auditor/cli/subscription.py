"""`subscription`: add, import, list, end"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from auditor.cli import options
from auditor.cli.output import emit, table
from auditor.cli.unlock import open_vault
from auditor.jobs.selling import subscriptions
from auditor.tables.limits import Limits


@click.group()
def command() -> None:
    """Record who gets each edition. `mark --subscribers` delivers it."""


@command.command()
@click.argument("dataset")
@click.argument("buyer")
@options.extract
@click.option("--format", help="The copies' extension, such as xlsx or csv.gz. Default: the table's format.")
@click.option("--contract", help="A contract reference, for the receipts.")
@click.option(
    "--allow-sender", "senders", multiple=True, metavar="ADDRESS|DOMAIN", help="Whose mail to decoys raises nothing."
)
@options.common
def add(dataset: str, buyer: str, **terms: Any) -> None:
    """Subscribe a buyer to a data set, whole or as an extract."""
    shown = subscriptions.subscribe(open_vault(), dataset, buyer, subscriptions.Terms(**terms))
    emit(shown, [f"Subscription {shown.id}: {shown.buyer} gets each edition of {shown.dataset}."])


@command.command("import")
@click.argument("dataset")
@click.argument("file", type=options.PATH)
@click.option("--column", help="The column of buyers' names, if its heading does not show it.")
@options.member
@options.encoding
@options.common
def import_(dataset: str, file: Path, column: str | None, member: str | None, encoding: str | None) -> None:
    """Add the subscriptions in a sheet with the headings buyer, columns, where, format, contract and senders."""
    limits = Limits(encoding=encoding)
    shown, warnings = subscriptions.import_subscriptions(open_vault(), dataset, file, column, member, limits)
    emit({"subscriptions": shown}, _table(shown), warnings)


@command.command("list")
@click.argument("dataset", required=False)
@click.option("--buyer")
@click.option("--all", "every", is_flag=True, help="Also those that have ended.")
@options.common
def list_(dataset: str | None, buyer: str | None, every: bool) -> None:
    """List the subscriptions."""
    shown = [s for s in subscriptions.list_subscriptions(open_vault(), dataset, buyer) if every or not s.ended_at]
    emit({"subscriptions": shown}, _table(shown))


@command.command()
@click.argument("which", metavar="SUBSCRIPTION|DATASET")
@click.argument("buyer", required=False)
@options.common
def end(which: str, buyer: str | None) -> None:
    """End a subscription, by its id or by its data set and buyer. Copies already made are still traced."""
    shown = subscriptions.end_subscriptions(open_vault(), which, buyer)
    emit({"subscriptions": shown}, [f"Ended subscription {s.id} of {s.buyer}." for s in shown])


def _table(shown: Sequence[subscriptions.SubscriptionView]) -> Iterator[str]:
    rows = (
        (s.id, s.dataset, s.buyer, ",".join(s.columns) or "all", "; ".join(s.where) or "all", s.format, s.ended_at)
        for s in shown
    )
    yield from table(
        ["Subscription", "Data set", "Buyer", "Columns", "Rows", "Format", "Ended"], rows, "No subscriptions."
    )
    for s in (s for s in shown if s.senders or s.letters_allowed):
        yield f"{s.id} allows mail from {', '.join(s.senders) or 'nobody'}; letters so far: {s.letters_allowed:,}"

"""`subscription`: add, edit, import, list, end"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from auditor.cli import importing, options
from auditor.cli.output import emit, table
from auditor.cli.unlock import open_vault
from auditor.jobs.selling import subscriptions
from auditor.jobs.selling.buyer_list import read_sheet
from auditor.jobs.selling.subscription_sheet import import_subscriptions
from auditor.tables.limits import Limits


@click.group()
def command() -> None:
    """Record who gets each edition. `mark --subscribers` delivers it."""


def _terms(command: options.Command) -> options.Command:
    suffix = click.option("--format", help="The copies' extension, such as xlsx or csv.gz. Default: the table's.")
    contract = click.option("--contract", help="A contract reference, for the receipts.")
    meaning = "Whose mail to decoys raises nothing."
    senders = click.option("--allow-sender", "senders", multiple=True, metavar="ADDRESS|DOMAIN", help=meaning)
    return options.extract(suffix(contract(senders(command))))


@command.command()
@click.argument("dataset")
@click.argument("buyer")
@_terms
@options.common
def add(dataset: str, buyer: str, **terms: Any) -> None:
    """Subscribe a buyer to a data set, whole or as an extract."""
    records = open_vault()
    shown = subscriptions.subscribe(records, dataset, buyer, subscriptions.Terms(**terms))
    line = f"Subscription {shown.id}: {shown.buyer} gets each edition of {shown.dataset}."
    emit(shown, [line], subscriptions.filter_warnings(records, shown.dataset, shown.where))


@command.command()
@click.argument("subscription")
@_terms
@click.option("--all-columns", is_flag=True, help="Lift the limit on columns.")
@click.option("--all-rows", is_flag=True, help="Lift the limit on rows.")
@options.common
def edit(subscription: str, all_columns: bool, all_rows: bool, **terms: Any) -> None:
    """Change the terms that are given, and keep the others. An empty format or contract removes it."""
    changed = {name: value for name, value in terms.items() if value not in (None, ())}
    lifted = {name: () for name, is_lifted in (("columns", all_columns), ("where", all_rows)) if is_lifted}
    if changed.keys() & lifted or not (changed or lifted):
        raise click.UsageError("give the terms to change, each in one way")
    records = open_vault()
    shown = subscriptions.edit_subscription(records, subscription, **changed, **lifted)
    emit(shown, _table([shown]), subscriptions.filter_warnings(records, shown.dataset, shown.where))


@command.command("import")
@click.argument("dataset")
@click.argument("file", type=options.PATH)
@importing.sheet_options
@options.common
def import_(
    dataset: str, file: Path, column: str | None, member: str | None, encoding: str | None, dry_run: bool, yes: bool
) -> None:
    """Give each buyer in a sheet its terms, under the headings buyer, columns, where, format, contract and senders."""
    sheet = read_sheet(file, column, member, Limits(encoding=encoding))
    importing.run(lambda records: import_subscriptions(records, dataset, sheet), dry_run, yes)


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

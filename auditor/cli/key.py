"""`key`: issue, list, retire"""

from collections.abc import Iterator, Sequence

import click

from auditor.cli import options
from auditor.cli.output import emit, table
from auditor.cli.unlock import open_vault
from auditor.jobs.selling import keys


@click.group()
def command() -> None:
    """Issue, list and retire buyers' keys."""


@command.command()
@click.argument("dataset")
@click.option("--buyer")
@click.option("--all-buyers", is_flag=True)
@click.option("--p-w", type=float, help="The key's strength. Default: that of the buyer's last key, or the data set's.")
@options.common
def issue(dataset: str, buyer: str | None, all_buyers: bool, p_w: float | None) -> None:
    """Draw a key for each buyer who has no active one. `mark` also does this."""
    options.require_one(buyer=buyer, all_buyers=all_buyers)
    issued, served = keys.issue_keys(open_vault(), dataset, buyer, p_w)
    line = f"Issued {len(issued):,} key(s); {served:,} buyer(s) already had one."
    emit({"issued": len(issued), "keys": issued}, [line])


@command.command("list")
@click.argument("dataset", required=False)
@click.option("--buyer")
@options.common
def list_(dataset: str | None, buyer: str | None) -> None:
    """List keys. No secret is shown."""
    shown = keys.list_keys(open_vault(), dataset, buyer)
    emit({"keys": shown}, key_table(shown))


@command.command()
@click.argument("which", metavar="KEY|DATASET")
@click.option("--buyer", help="With a data set's name: whose key.")
@options.common
def retire(which: str, buyer: str | None) -> None:
    """Mark no more copies with a key. Scans still test it."""
    key = keys.retire_active_key(open_vault(), which, buyer) if buyer else keys.retire_key(open_vault(), which)
    emit({"keys": [key]}, [f"Retired key {key.id}. Scans still test it."])


def key_table(shown: Sequence[keys.KeyView]) -> Iterator[str]:
    rows = ((k.id, k.buyer, k.dataset, k.p_w, k.at[:10], k.state) for k in shown)
    return table(["Key", "Buyer", "Data set", "p_w", "Issued", "State"], rows, "No keys.")

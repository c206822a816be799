"""`key`: issue, list, retire"""

from collections.abc import Iterator, Sequence
from typing import Any

import click

from auditor.cli import options
from auditor.cli.output import emit, table
from auditor.cli.unlock import open_vault
from auditor.errors import AuditorError
from vault import Vault
from vault.store import Record


@click.group()
def command() -> None:
    """Issue, list and retire buyers' keys."""


@command.command()
@click.argument("dataset")
@click.option("--buyer")
@click.option("--all-buyers", is_flag=True)
@click.option("--p-w", type=float, help="The key's strength. Default: the data set's.")
@options.common
def issue(dataset: str, buyer: str | None, all_buyers: bool, p_w: float | None) -> None:
    """Draw a key for each buyer who has no active one. `mark` also does this."""
    from auditor.watermark.plan import Plan

    check_one_of(buyer, all_buyers)
    vault = open_vault()
    record, buyers = vault.datasets.require(dataset), chosen_buyers(vault, buyer)
    plan = Plan.from_json(record["plan"])
    strength = plan.p_w if p_w is None else p_w
    plan.check_strength(strength)
    if buyer and p_w is not None and (active := vault.keys.active(record, buyers[0])) and active["p_w"] != p_w:
        raise AuditorError(f"{buyer!r} has a key with p_w {active['p_w']:g}; retire key {active.id} first")
    issued = vault.keys.issue(record, buyers, strength)
    emit(
        {"issued": len(issued), "keys": show_keys(vault, issued)},
        [f"Issued {len(issued):,} key(s); {len(buyers) - len(issued):,} buyer(s) already had one."],
    )


@command.command("list")
@click.argument("dataset", required=False)
@click.option("--buyer")
@options.common
def list_(dataset: str | None, buyer: str | None) -> None:
    """List keys. No secret is shown."""
    vault = open_vault()
    keys = show_keys(vault, _matching(vault, dataset, buyer))
    emit({"keys": keys}, key_table(keys))


@command.command()
@click.argument("which", metavar="KEY|DATASET")
@click.option("--buyer", help="With a data set's name: whose key.")
@options.common
def retire(which: str, buyer: str | None) -> None:
    """Mark no more copies with a key. Scans still test it."""
    vault = open_vault()
    keys = [k for k in _matching(vault, which, buyer) if not k["retired_at"]] if buyer else [vault.keys.get(which)]
    if not keys:
        raise AuditorError(f"{buyer!r} has no active key for {which!r}")
    emit({"keys": show_keys(vault, [vault.keys.retire(keys[0])])}, [f"Retired key {keys[0].id}. Scans still test it."])


def check_one_of(buyer: str | None, all_buyers: bool) -> None:
    if (buyer is not None) == all_buyers:
        raise click.UsageError("give one of --buyer and --all-buyers")


def chosen_buyers(vault: Vault, name: str | None) -> list[Record]:
    buyers = vault.buyers.all() if name is None else [vault.buyers.require(name)]
    if not buyers:
        raise AuditorError("there are no buyers yet; see `tabwitness buyer add`")
    return buyers


def show_keys(vault: Vault, keys: Sequence[Record]) -> list[dict[str, Any]]:
    buyers, datasets = vault.buyers.names(), vault.datasets.names()
    return [
        {
            "id": key.id,
            "at": key.at,
            "buyer": buyers[key["buyer_id"]],
            "dataset": datasets[key["dataset_id"]],
            **{name: key[name] for name in ("p_w", "commitment", "retired_at", "disclosed_at")},
        }
        for key in keys
    ]


def key_table(keys: Sequence[dict[str, Any]]) -> Iterator[str]:
    def state(key: dict[str, Any]) -> str:
        return "disclosed" if key["disclosed_at"] else "retired" if key["retired_at"] else "active"

    rows = ((k["id"], k["buyer"], k["dataset"], k["p_w"], k["at"][:10], state(k)) for k in keys)
    return table(["Key", "Buyer", "Data set", "p_w", "Issued", "State"], rows, "No keys.")


def _matching(vault: Vault, dataset: str | None, buyer: str | None) -> list[Record]:
    named = (("dataset_id", vault.datasets, dataset), ("buyer_id", vault.buyers, buyer))
    return vault.keys.all(**{column: store.require(name).id for column, store, name in named if name})

"""`delivery`: list, receipt, acknowledge"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from auditor.cli import options
from auditor.cli.key import show_keys
from auditor.cli.output import emit, table
from auditor.cli.unlock import open_vault
from auditor.files import new_file
from vault import Vault
from vault.store import Record

_INTERNAL = ("blob_sha256", "deal", "shared")


@click.group()
def command() -> None:
    """List deliveries, and handle their receipts."""


@command.command("list")
@click.option("--buyer")
@options.common
def list_(buyer: str | None) -> None:
    """List the marked copies that were written."""
    vault = open_vault()
    wanted = vault.buyers.require(buyer)["name"] if buyer else None
    shown = [d for d in show_deliveries(vault, vault.deliveries.all()) if wanted in (None, d["buyer"])]
    emit({"deliveries": shown}, delivery_table(shown))


@command.command()
@click.argument("delivery", required=False)
@click.option("--all", "every", is_flag=True, help="Write each delivery's receipt into a folder, as ID.p7m.")
@options.out("A page to read (.pdf), or the signed data alone (.p7m).")
@options.common
def receipt(delivery: str | None, every: bool, out: Path) -> None:
    """Write a delivery's signed receipt, to hand to the buyer."""
    from auditor.documents.receipts import Receipts

    if (delivery is not None) == every:
        raise click.UsageError("give a delivery's id, or --all")
    if delivery:
        options.require_suffix(out, ".pdf", ".p7m")
    vault = open_vault()
    if delivery:
        wanted = {out: vault.deliveries.get(delivery)}
    else:
        wanted = {path: d for d in vault.deliveries.all() if not (path := out / f"{d.id}.p7m").exists()}
    receipts = Receipts(vault)
    for path, record in wanted.items():
        with new_file(path) as stream:
            stream.write(receipts.pdf(record) if path.suffix.lower() == ".pdf" else receipts.envelope(record))
    emit({"receipts": list(wanted)}, [f"Wrote {out}" if delivery else f"Wrote {len(wanted):,} receipt(s) into {out}"])


@command.command()
@click.argument("delivery")
@click.option("--by", required=True, help="Who acknowledged it for the buyer.")
@click.option("--note", help="How and when they did.")
@click.option("--file", type=options.PATH, help="Their message. Its hash is recorded.")
@options.common
def acknowledge(delivery: str, by: str, note: str | None, file: Path | None) -> None:
    """Record that the buyer acknowledged a receipt."""
    from auditor.documents import receipts

    vault = open_vault()
    record = receipts.acknowledge(vault, delivery, by, note, file)
    emit({"deliveries": show_deliveries(vault, [record])}, [f"Delivery {delivery} is acknowledged."])


def show_deliveries(vault: Vault, deliveries: Sequence[Record]) -> list[dict[str, Any]]:
    records = [vault.keys.get(key_id) for key_id in {delivery["key_id"] for delivery in deliveries}]
    keys = {key["id"]: key for key in show_keys(vault, records)}
    return [
        {
            "id": delivery.id,
            "at": delivery.at,
            "key": delivery["key_id"],
            **{name: keys[delivery["key_id"]][name] for name in ("buyer", "dataset", "p_w", "commitment")},
            "receipt": bool(delivery.get("blob_sha256")),
            "stamp": None,
            **{name: value for name, value in delivery.document.items() if name not in _INTERNAL},
        }
        for delivery in deliveries
    ]


def delivery_table(deliveries: Sequence[dict[str, Any]]) -> Iterator[str]:
    rows = (
        (
            d["id"],
            d["at"][:10],
            d["buyer"],
            d["dataset"],
            d["rows"],
            d["contract"],
            "yes" if d["acknowledged"] else "no",
            d["path"],
        )
        for d in deliveries
    )
    return table(
        ["Delivery", "Date", "Buyer", "Data set", "Rows", "Contract", "Acknowledged", "File"], rows, "No deliveries."
    )

"""`delivery`: list, copy, receipt, acknowledge, changes, void"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import click

from auditor.cli import options
from auditor.cli.output import emit, progress, table
from auditor.cli.unlock import open_vault
from auditor.files import write_new
from auditor.jobs.selling import deliveries
from auditor.tables.limits import Limits


@click.group()
def command() -> None:
    """List deliveries, and handle their receipts."""


@command.command("list")
@click.option("--buyer")
@options.common
def list_(buyer: str | None) -> None:
    """List the marked copies that were written."""
    shown = deliveries.list_deliveries(open_vault(), buyer)
    emit({"deliveries": shown}, delivery_table(shown))


@command.command()
@click.argument("delivery")
@click.argument("source", metavar="TABLE", type=options.TABLE)
@options.out("The copy, in the format that was delivered.")
@options.query
@options.limits
@options.common
def copy(delivery: str, source: str, out: Path, query: str | None, limits: Limits) -> None:
    """Write a delivery's file again, to the byte, from the table that it was made from."""
    from auditor.jobs.selling import copies  # lists need no writers
    from auditor.tables.databases import open_table
    from auditor.tables.origin import FileDestination

    records = open_vault()
    made = copies.copyable(records, delivery)
    limits = replace(limits, encoding=limits.encoding or made.encoding)
    with open_table(source, None if query else made.member, query, limits) as opened, progress("Marking") as advance:
        sale = copies.copy_again(records, made, opened, FileDestination(out), advance)
    document = {"path": out, "sha256": made.sha256, "deliveries": sale.deliveries}
    emit(document, [f"Wrote {out}, which has the SHA-256 of delivery {delivery}."], sale.warnings)


@command.command()
@click.argument("delivery", required=False)
@click.option("--all", "every", is_flag=True, help="Write each delivery's receipt into a folder, as ID.p7m.")
@options.out("A page to read (.pdf), or the signed data alone (.p7m).")
@options.common
def receipt(delivery: str | None, every: bool, out: Path) -> None:
    """Write a delivery's signed receipt, to hand to the buyer."""
    if (delivery is not None) == every:
        raise click.UsageError("give a delivery's id, or --all")
    if delivery:
        options.require_suffix(out, ".pdf", ".p7m")
        write_new(out, deliveries.receipt(open_vault(), delivery, as_pdf=out.suffix.lower() == ".pdf"))
        emit({"receipts": [out]}, [f"Wrote {out}"])
    else:
        written = deliveries.write_all_receipts(open_vault(), out)
        emit({"receipts": written}, [f"Wrote {len(written):,} receipt(s) into {out}"])


@command.command()
@click.argument("delivery")
@click.option("--by", required=True, help="Who acknowledged it for the buyer.")
@click.option("--note", help="How and when they did.")
@click.option("--file", type=options.PATH, help="Their message. Its hash is recorded.")
@options.common
def acknowledge(delivery: str, by: str, note: str | None, file: Path | None) -> None:
    """Record that the buyer acknowledged a receipt."""
    shown = deliveries.acknowledge(open_vault(), delivery, by, note, file)
    emit({"deliveries": [shown]}, [f"Delivery {delivery} is acknowledged."])


@command.command()
@click.argument("delivery")
@options.out("The list (.csv).")
@options.common
def changes(delivery: str, out: Path) -> None:
    """List a copy's changed cells, with their true values, and its decoys. This is secret, and its use is logged."""
    options.require_suffix(out, ".csv")
    count = deliveries.write_changes(open_vault(), delivery, out)
    warning = "whoever has this list can remove the copy's mark; give the buyer only the rows that they ask about"
    emit({"path": out, "changes": count}, [f"Wrote {count:,} change(s) to {out}"], [warning])


@command.command()
@click.argument("delivery")
@click.option("--reason")
@options.common
def void(delivery: str, reason: str | None) -> None:
    """Record that a copy was never sent. Scans still test it, and reports say so. A view is dropped."""
    shown, views = deliveries.void(open_vault(), delivery, reason)
    emit({"deliveries": [shown], "views": views}, [f"Delivery {delivery} is void. Scans still test it.", *views])


def delivery_table(shown: Sequence[deliveries.DeliveryView]) -> Iterator[str]:
    rows = ((d.id, d.at[:10], d.buyer, d.dataset, d.edition, d.rows, d.contract, _state(d), d.path) for d in shown)
    headings = ["Delivery", "Date", "Buyer", "Data set", "Edition", "Rows", "Contract", "Acknowledged", "File"]
    return table(headings, rows, "No deliveries.")


def _state(delivery: deliveries.DeliveryView) -> str:
    return "void" if delivery.void else "yes" if delivery.acknowledged else "no"

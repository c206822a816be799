"""`mark`"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from auditor.cli import options
from auditor.cli.output import emit, progress
from auditor.cli.unlock import open_vault
from auditor.jobs.sell import Order, Sale, sell, sell_to_all
from auditor.tables.limits import Limits
from auditor.tables.origin import FileDestination, from_file


@click.command()
@click.argument("dataset")
@click.argument("table", type=options.PATH)
@click.option("--buyer")
@click.option("--all-buyers", is_flag=True, help="Write a copy for each buyer. Run it again to resume.")
@options.out("The copy (.csv, .tsv, .xlsx, .parquet, .csv.gz); with --all-buyers, a folder.")
@click.option("--p-w", type=float, help="The strength of a key that is issued now.")
@click.option("--rows", type=click.IntRange(1), help="Deal each buyer this many rows, disjoint while they last.")
@click.option("--format", "suffix", help="With --all-buyers: the copies' extension. Default: the table's format.")
@click.option("--contract", help="A contract reference, for the receipt.")
@click.option("--overwrite", "--force", is_flag=True, help="Replace an existing copy.")
@options.member
@options.limits
@options.common
def command(
    table: Path,
    buyer: str | None,
    all_buyers: bool,
    out: Path,
    suffix: str | None,
    overwrite: bool,
    member: str | None,
    limits: Limits,
    **order: Any,
) -> None:
    """Write a buyer's marked copy of a table, and record it with a signed receipt."""
    options.require_one(buyer=buyer, all_buyers=all_buyers)
    if suffix and not all_buyers:
        raise click.UsageError("--format goes with --all-buyers; one copy's format follows its name")
    books = open_vault()
    with from_file(table, member, limits) as source, progress("Marking") as advance:
        if buyer is None:
            suffix = suffix and suffix.lstrip(".")
            sale = sell_to_all(books, Order(**order), source, out, suffix=suffix, overwrite=overwrite, advance=advance)
        else:
            sale = sell(books, Order(**order), source, buyer, FileDestination(out, overwrite), advance)
    emit(sale, _lines(sale), sale.warnings)


def _lines(sale: Sale) -> Iterator[str]:
    deliveries, resumed = sale.deliveries, sale.resumed
    for d in deliveries:
        yield f"{d.path}: {d.rows:,} rows for {d.buyer}, {'traceable' if d.traceable else 'NOT TRACEABLE'}"
        yield (
            f"  {d.cells_changed:,} cells changed ({d.cells_changed_share:.2%}), "
            f"{d.rows_withheld:,} rows withheld, {d.rows_unknown:,} rows with labels unknown to the reference, "
            f"largest marginal shift {max(d.marginal_shift.values(), default=0):.4f}"
        )
    if resumed:
        yield f"{resumed:,} of these were already written."
    which = f"{deliveries[0].id} --out receipt.pdf" if len(deliveries) == 1 else "--all --out DIR"
    yield f"Receipt to hand over: tabwitness delivery receipt {which}"

"""`mark`"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from auditor.cli import options
from auditor.cli.delivery import show_deliveries
from auditor.cli.key import check_one_of, chosen_buyers
from auditor.cli.output import emit, progress, warn
from auditor.cli.unlock import open_vault
from auditor.documents.receipts import Receipts
from auditor.jobs.sell import Order, selling
from auditor.signing.certificates import valid_signer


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
def command(dataset: str, buyer: str | None, all_buyers: bool, out: Path, suffix: str | None, **order: Any) -> None:
    """Write a buyer's marked copy of a table, and record it with a signed receipt."""
    check_one_of(buyer, all_buyers)
    if suffix and not all_buyers:
        raise click.UsageError("--format goes with --all-buyers; one copy's format follows its name")
    vault = open_vault()
    record, buyers = vault.datasets.require(dataset), chosen_buyers(vault, buyer)
    valid_signer(vault)
    receipts, deliveries, resumed = Receipts(vault), [], 0
    with selling(vault, record, Order(**order)) as seller, progress("Marking") as advance:
        if all_buyers:
            for delivery, was_done in seller.sell_to_all(buyers, out, suffix and suffix.lstrip(".")):
                deliveries.append(receipts.ensure(delivery))
                resumed += was_done
                advance(len(deliveries), len(buyers))
        else:
            deliveries.append(receipts.ensure(seller.sell(buyers[0], out, lambda done: advance(done, seller.rows))))
    warnings = list(seller.warnings)
    if receipts.stamper.failure:
        warnings.append(f"{receipts.stamper.failure}; run `tabwitness stamp` later")
    for warning in warnings:
        warn(warning)
    shown = show_deliveries(vault, deliveries)
    emit({"deliveries": shown, "resumed": resumed, "warnings": warnings}, _lines(shown, resumed))


def _lines(deliveries: list[dict[str, Any]], resumed: int) -> Iterator[str]:
    for d in deliveries:
        yield f"{d['path']}: {d['rows']:,} rows for {d['buyer']}, {'traceable' if d['traceable'] else 'NOT TRACEABLE'}"
        yield (
            f"  {d['cells_changed']:,} cells changed ({d['cells_changed_share']:.2%}), "
            f"{d['rows_withheld']:,} rows withheld, {d['rows_unknown']:,} rows with labels unknown to the reference, "
            f"largest marginal shift {max(d['marginal_shift'].values(), default=0):.4f}"
        )
    if resumed:
        yield f"{resumed:,} of these were already written."
    which = f"{deliveries[0]['id']} --out receipt.pdf" if len(deliveries) == 1 else "--all --out DIR"
    yield f"Receipt to hand over: tabwitness delivery receipt {which}"

"""`mark`"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from auditor.cli import damage, options
from auditor.cli.output import emit, note, progress
from auditor.cli.unlock import open_vault
from auditor.jobs.selling.damage import check_name, of_sale
from auditor.jobs.selling.sell import Extract, Order, Sale, sell, sell_to_all, sell_to_subscribers
from auditor.jobs.selling.views import sell_view
from auditor.tables.databases import open_table
from auditor.tables.limits import Limits
from auditor.tables.origin import FileDestination, TableSource


@click.command()
@click.argument("dataset")
@click.argument("table", type=options.TABLE)
@click.option("--buyer")
@click.option("--all-buyers", is_flag=True, help="Write a copy for each buyer. Run it again to resume.")
@click.option("--subscribers", is_flag=True, help="Write each subscriber's extract. Run it again to resume.")
@options.out(
    "The copy (.csv, .tsv, .xlsx, .parquet, .json, .jsonl, .sqlite, .duckdb, .csv.gz); for many buyers, a folder.",
    required=False,
)
@click.option("--view", metavar="NAME", help="In place of --out: a marked view, beside the table in PostgreSQL.")
@click.option("--grant", metavar="ROLE", help="The buyer's role, which may then read the view.")
@click.option("--p-w", type=float, help="The strength of a key that is issued now.")
@click.option("--rows", type=click.IntRange(1), help="Deal each buyer this many rows, disjoint while they last.")
@click.option("--format", "suffix", help="For many buyers: the copies' extension. Default: the table's, or csv.")
@click.option("--edition", help="The name of this edition, such as 2026-11.")
@options.extract
@options.columns("--keep", "More columns that are not edited, in this sale.")
@options.shuffle
@click.option("--contract", help="A contract reference, for the receipt.")
@click.option("--overwrite", "--force", is_flag=True, help="Replace an existing copy.")
@damage.option
@options.member
@options.query
@options.limits
@options.common
def command(
    table: str,
    buyer: str | None,
    all_buyers: bool,
    subscribers: bool,
    out: Path | None,
    view: str | None,
    grant: str | None,
    suffix: str | None,
    overwrite: bool,
    report: Path | None,
    member: str | None,
    query: str | None,
    limits: Limits,
    **asked: Any,
) -> int:
    """Write a buyer's marked copy of a table, and record it with a signed receipt."""
    options.require_one(buyer=buyer, all_buyers=all_buyers, subscribers=subscribers)
    options.require_one(out=out, view=view)
    if view is None and grant is not None:
        raise click.UsageError("--grant goes with --view")
    if view is not None and buyer is None:
        raise click.UsageError("--view goes with --buyer, since each buyer has a view of their own")
    if view is not None and query is not None:
        raise click.UsageError("--view goes with --member; make a view of your query, and name that")
    if suffix and buyer is not None:
        raise click.UsageError("--format goes with --all-buyers or --subscribers; one copy's format follows its name")
    if report:
        check_name(report, overwrite=overwrite)
    cut = Extract(asked.pop("columns"), asked.pop("where"), asked.pop("keep"))
    records, order = open_vault(), Order(**asked, cut=cut)

    def reported(source: TableSource, sale: Sale) -> list[str]:
        if not report or not sale.deliveries:
            return []
        with damage.after("the sale is made and recorded"):
            of_sale(records, source, sale.deliveries).save(report, overwrite=overwrite)
        return damage.written(report)

    if view is not None and buyer is not None:
        with progress("Marking") as advance:
            sale = sell_view(
                records, order, table, buyer, view, member=member, role=grant, limits=limits, advance=advance
            )
        lines = list(_lines(sale))
        if report:
            with open_table(table, member, None, limits) as source:
                lines += reported(source, sale)
        emit(sale, lines, sale.warnings)
        return 0
    assert out
    with open_table(table, member, query, limits) as source, progress("Marking") as advance:
        if buyer is None:
            send, suffix = sell_to_subscribers if subscribers else sell_to_all, suffix and suffix.lstrip(".")
            sale = send(records, order, source, out, suffix=suffix, overwrite=overwrite, advance=advance)
        else:
            sale = sell(records, order, source, buyer, FileDestination(out, overwrite), advance)
        lines = [*(_summary(sale, out) if subscribers else _lines(sale)), *reported(source, sale)]
    emit(sale, lines, sale.warnings)
    if sale.failed:
        note(f"tabwitness: {len(sale.failed):,} subscriber(s) got no copy; mend the causes and run this again")
    return int(bool(sale.failed))


def _lines(sale: Sale) -> Iterator[str]:
    for d in sale.deliveries:
        reach = f" from about {d.trace_rows:,} rows" if d.trace_rows else ""
        if d.trace_rows_in_order:
            reach = f" from about {d.trace_rows_in_order} rows in a row" + f", or in any order{reach}" * bool(reach)
        decoys = f" ({d.decoys:,} of them decoys)" * bool(d.decoys)
        state = f"traceable{reach}" if d.traceable else "NOT TRACEABLE"
        yield f"{d.path}: {d.rows:,} rows{decoys} for {d.buyer}, {state}"
        yield (
            f"  {d.cells_changed:,} cells changed ({d.cells_changed_share:.2%}), "
            f"{d.rows_withheld:,} rows withheld, {d.rows_unknown:,} rows with labels unknown to the reference, "
            f"largest marginal shift {max(d.marginal_shift.values(), default=0):.4f}"
        )
    if sale.resumed:
        yield f"{sale.resumed:,} of these were already written."
    which = f"{sale.deliveries[0].id} --out receipt.pdf" if len(sale.deliveries) == 1 else "--all --out DIR"
    yield f"Receipt to hand over: tabwitness delivery receipt {which}"


def _summary(sale: Sale, folder: Path) -> Iterator[str]:
    weak, written = sum(not d.traceable for d in sale.deliveries), len(sale.deliveries) - sale.resumed
    yield f"{folder}: {written:,} written, {sale.resumed:,} already there, {len(sale.failed):,} failed."
    if sale.deliveries:
        most = max(d.cells_changed_share for d in sale.deliveries)
        yield f"At most {most:.2%} of a copy's cells changed. Copies too weak to trace: {weak:,}."
        yield "Receipts to hand over: tabwitness delivery receipt --all --out DIR"
    yield from (f"FAILED {failure.buyer}: {failure.error}" for failure in sale.failed)

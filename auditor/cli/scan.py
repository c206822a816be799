"""`scan`"""

from collections.abc import Iterator, Sequence
from typing import Any

import click

from auditor.cli import options
from auditor.cli.output import emit, progress
from auditor.cli.unlock import open_vault
from auditor.jobs.scanning.verdicts import TableResult, gravest
from auditor.pdf.wording import LAWFUL_MAIL, odds, sent_by, stated_log
from auditor.tables.read.places import locate
from auditor.tables.scan.workers import warm_up

_EXIT_CODES = {"attributed": 3, "inconclusive": 4, "unreadable": 4}


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=options.SUSPECTS)
@click.option(
    "--reports",
    type=options.PATH,
    callback=options.on_this_machine,
    help="Write a signed report on each finding into this folder.",
)
@options.alpha
@click.option("--all-keys", is_flag=True, help="Give every key's score. This is secret, and its use is logged.")
@options.source
@click.option("--case", help="A case reference, for the record of custody.")
@click.option("--examiner", help="Who takes the files in.")
@click.option("--member", help="For PostgreSQL: the one table to read. Default: all. Files are examined whole.")
@options.query
@options.cluster
@options.limits
@options.common
def command(paths: tuple[str, ...], member: str | None, query: str | None, **chosen: Any) -> int:
    """Test files, folders and URLs such as s3://bucket/crawl or postgresql://host/db against every key.

    Exits 3 if a buyer is named, else 4 if a table was inconclusive or unreadable, else 0.
    """
    locations = list(map(locate, paths))
    if not chosen["cluster"]:
        warm_up()
    from auditor.jobs.scanning.recording import ScanOptions
    from auditor.jobs.scanning.scan import scan_paths  # loads while the readers start

    records = open_vault()
    with progress("Scanning") as advance:
        result = scan_paths(records, locations, ScanOptions(**chosen), advance, member=member, query=query)
    warnings = [warning for table in result.tables for warning in table.warnings()]
    if chosen["all_keys"]:
        warnings.append("with every key's score, someone could frame a buyer; show this output to no outsider")
    emit(result, lines(result.tables), warnings)
    worst = gravest(result.tables)
    return _EXIT_CODES.get(worst.verdict, 0) if worst else 0


def lines(tables: Sequence[TableResult]) -> Iterator[str]:
    if not tables:
        yield "No files were found, so nothing was examined."
    for table in tables:
        part = f"{len(table.parts)} parts together" if table.parts else table.member
        reason = f": {table.reason}" if table.reason else ""
        yield f"{table.verdict:<12}  {table.path}{f' [{part}]' if part else ''}{reason}"
        for match in table.matches:
            yield f"    {match.buyer} ({match.dataset}): by chance at most {odds(match.log10_p, table.keys_tested)}"
        if table.letter and table.matches:
            yield f"    a letter {sent_by(table.letter.sender, table.letter.date)}. {LAWFUL_MAIL}"
        if table.overlap:
            yield f"    {table.overlap}"
        if table.lead:
            yield f"    lead {table.lead}"
        if table.finding:
            yield f"    finding {table.finding}"
        yield from (f"    report {path}" for path in table.reports)
        yield from (f"    log10 p {stated_log(key.log10_p_single):>9}  {key.buyer}" for key in table.keys or ())

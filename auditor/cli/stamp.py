"""`stamp`"""

from pathlib import Path

import click

from auditor.cli import options
from auditor.cli.output import emit
from auditor.cli.unlock import open_vault
from auditor.files import write_new
from auditor.jobs.admin import signing


@click.command()
@click.argument("file", type=options.PATH, required=False)
@options.out("With FILE: where its stamped copy goes.", required=False)
@options.common
def command(file: Path | None, out: Path | None) -> None:
    """Time-stamp the log's head, and the receipts and reports that lack a stamp. With FILE, stamp that alone."""
    if (file is None) != (out is None):
        raise click.UsageError("FILE and --out go together")
    if file and out:
        write_new(out, signing.stamp_file(open_vault(), file))
        emit({"path": out}, [f"Wrote {out}"])
    else:
        done = signing.stamp_all(open_vault())
        emit(done, [f"Stamped {done.receipts} receipt(s), {done.reports} report(s) and the head {done.head}"])

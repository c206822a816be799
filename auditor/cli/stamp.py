"""`stamp`"""

from pathlib import Path

import click

from auditor.cli import options
from auditor.cli.output import emit
from auditor.cli.unlock import open_vault
from auditor.documents.stamping import Stamper
from auditor.errors import AuditorError
from auditor.files import new_file
from auditor.verify.steps import read_document


@click.command()
@click.argument("file", type=options.PATH, required=False)
@options.out("With FILE: where its stamped copy goes.", required=False)
@options.common
def command(file: Path | None, out: Path | None) -> None:
    """Time-stamp the log's head, and the receipts and reports that lack a stamp. With FILE, stamp that alone."""
    if (file is None) != (out is None):
        raise click.UsageError("FILE and --out go together")
    stamper = Stamper(open_vault())
    stamper.require_authority()
    if file and out:
        with new_file(out) as stream:
            stream.write(stamper.own_file(file, read_document(file)))
        emit({"path": out}, [f"Wrote {out}"])
        return
    done, head = stamper.catch_up(), stamper.log_head()
    if stamper.failure:
        raise AuditorError(stamper.failure)
    emit(
        {**done, "head": head},
        [f"Stamped {done['receipts']} receipt(s), {done['reports']} report(s) and the head {head}"],
    )

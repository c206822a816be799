"""`audit`"""

from datetime import datetime
from pathlib import Path

import click

from auditor.cli import options
from auditor.cli.output import emit, warn
from auditor.cli.unlock import open_vault
from auditor.documents.audit import make_audit
from auditor.documents.stamping import Stamper
from auditor.files import new_file, refuse_existing

_DAY = click.DateTime(["%Y-%m-%d"])


@click.command()
@click.option("--from", "first", type=_DAY, required=True, metavar="DATE", help="The first day, as YYYY-MM-DD (UTC).")
@click.option("--to", "last", type=_DAY, required=True, metavar="DATE", help="The last day, included.")
@options.out("The report (.pdf), with its CSV registers attached.")
@click.option("--registers", type=options.PATH, help="Also write the registers into this folder.")
@options.common
def command(first: datetime, last: datetime, out: Path, registers: Path | None) -> None:
    """Write a signed report on a period, for auditors."""
    options.require_suffix(out, ".pdf")
    refuse_existing(out)
    vault = open_vault()
    stamper = Stamper(vault)
    pdf, facts, files = make_audit(vault, first.date(), last.date(), stamper)
    outputs = {out: pdf, **({registers / name: data for name, data in files.items()} if registers else {})}
    for path in outputs:
        refuse_existing(path)
    for path, data in outputs.items():
        with new_file(path) as stream:
            stream.write(data)
    if stamper.failure:
        warn(f"{stamper.failure}; stamp the file later with `tabwitness stamp FILE`")
    for problem in facts["problems"]:
        warn(problem)
    emit({**facts, "path": out}, [f"Wrote {out}", f"Head of the log: {facts['log_head']}"])

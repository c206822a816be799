"""`audit`"""

from datetime import datetime
from pathlib import Path

import click

from auditor.cli import options
from auditor.cli.output import emit
from auditor.cli.unlock import open_vault
from auditor.files import refuse_existing, write_new
from auditor.jobs.cases.reports import audit
from auditor.stored import to_json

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
    made = audit(open_vault(), first.date(), last.date())
    outputs = {out: made.pdf, **{registers / name: data for name, data in made.registers.items() if registers}}
    for path in outputs:
        refuse_existing(path)
    for path, data in outputs.items():
        write_new(path, data)
    lines = [f"Wrote {out}", f"Head of the log: {made.facts.log_head}"]
    emit({**to_json(made.facts), "path": out}, lines, made.warnings)

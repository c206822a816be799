"""`notice`"""

from pathlib import Path

import click

from auditor.cli import options
from auditor.cli.output import emit
from auditor.cli.unlock import open_vault
from auditor.files import write_new
from auditor.jobs.cases.case_reports import ADDRESSEES, draft_notice


@click.command()
@click.argument("finding", metavar="FINDING|LEAD")
@click.option("--to", type=click.Choice(ADDRESSEES), help="Default: the buyer, or for a lead the marketplace.")
@options.out("The draft (.txt).")
@click.option("--buyer", help="Which one, if the finding names several.")
@options.common
def command(finding: str, to: str | None, out: Path, buyer: str | None) -> None:
    """Write an unsigned draft of a notice, with the facts filled in. A marketplace's names no buyer."""
    options.require_suffix(out, ".txt")
    draft = draft_notice(open_vault(), finding, to, buyer)
    write_new(out, draft.text.encode())
    emit({"path": out, "to": draft.to}, [f"Wrote {out}. Complete it, and have it signed."], draft.warnings)

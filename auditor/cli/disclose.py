"""`disclose`"""

from pathlib import Path

import click

from auditor.cli import options
from auditor.cli.output import emit
from auditor.cli.unlock import confirm, open_vault
from auditor.jobs.cases import reports


@click.command()
@click.argument("finding")
@options.out("The bundle (.zip).")
@click.option("--buyer", help="Whose key, if the finding names several.")
@click.option("--member-only", is_flag=True, help="Of an archive or workbook, hand over only the tables tested.")
@options.yes
@options.common
def command(finding: str, out: Path, buyer: str | None, member_only: bool, yes: bool) -> None:
    """Write a signed bundle from which others can recompute a finding. This reveals and retires a key."""
    options.require_suffix(out, ".zip")
    records = open_vault()
    confirm(reports.disclosure_warning(records, finding, buyer, member_only=member_only), yes)
    done = reports.disclose(records, finding, out, buyer, member_only=member_only)
    line = f"Wrote {out}. Key {done.key} is disclosed and retired."
    emit({"path": out, "buyer": done.buyer, "key": done.key}, [line], done.warnings)

"""`disclose`"""

from pathlib import Path

import click

from auditor.cli import options
from auditor.cli.output import emit, warn
from auditor.cli.unlock import confirm, open_vault
from auditor.documents import bundle
from auditor.records import findings


@click.command()
@click.argument("finding")
@options.out("The bundle (.zip).")
@click.option("--buyer", help="Whose key, if the finding names several.")
@options.yes
@options.common
def command(finding: str, out: Path, buyer: str | None, yes: bool) -> None:
    """Write a signed bundle from which others can recompute a finding. This reveals and retires a key."""
    options.require_suffix(out, ".zip")
    vault = open_vault()
    record = vault.findings.get(finding)
    named = findings.choose_buyer(vault, record, buyer)
    confirm(bundle.WARNING, yes)
    if failure := bundle.disclose(vault, record, named, out):
        warn(f"{failure}; the bundle has no time-stamp")
    key = findings.match_of(record, named)["key_id"]
    emit({"path": out, "buyer": named["name"], "key": key}, [f"Wrote {out}. Key {key} is disclosed and retired."])

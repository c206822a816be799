"""`erase`: buyer, exhibit"""

import click

from auditor.cli import options
from auditor.cli.output import emit
from auditor.cli.unlock import confirm, open_vault
from vault import erasure

_COPIES = "Backups, and reports already written out, still hold the data."


@click.group()
def command() -> None:
    """Erase a buyer or an exhibit. A legal hold forbids it."""


@command.command()
@click.argument("name")
@options.yes
@options.common
def buyer(name: str, yes: bool) -> None:
    """Erase a buyer's name, keys, deliveries and reports."""
    vault = open_vault()
    record = vault.buyers.require(name)
    confirm(f"This deletes the keys of {record['name']!r}. Their copies can never be traced again. {_COPIES}", yes)
    erased = erasure.erase_buyer(vault, record)
    emit({"erased": erased}, [f"Erased the buyer, with {', '.join(f'{n} {what}' for what, n in erased.items())}."])


@command.command()
@click.argument("finding")
@options.yes
@options.common
def exhibit(finding: str, yes: bool) -> None:
    """Erase the kept copy of a finding's file. The finding stays."""
    vault = open_vault()
    sha256 = vault.findings.get(finding)["sha256"]
    confirm(f"This deletes the exhibit, so no bundle can be made for finding {finding}. {_COPIES}", yes)
    erasure.erase_exhibit(vault, sha256)
    emit({"sha256": sha256}, ["Erased the exhibit."])

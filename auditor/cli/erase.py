"""`erase`: buyer, exhibit"""

import click

from auditor.cli import options
from auditor.cli.output import emit
from auditor.cli.unlock import confirm, open_vault
from auditor.jobs import erase


@click.group()
def command() -> None:
    """Erase a buyer or an exhibit. A legal hold forbids it."""


@command.command()
@click.argument("name")
@options.yes
@options.common
def buyer(name: str, yes: bool) -> None:
    """Erase a buyer's name, keys, deliveries and reports."""
    erased = erase.erase_buyer(open_vault(), name, lambda warning: confirm(warning, yes))
    emit({"erased": erased}, [f"Erased the buyer, with {', '.join(f'{n} {what}' for what, n in erased.items())}."])


@command.command()
@click.argument("finding")
@options.yes
@options.common
def exhibit(finding: str, yes: bool) -> None:
    """Erase the kept copy of a finding's file. The finding stays."""
    sha256 = erase.erase_exhibit(open_vault(), finding, lambda warning: confirm(warning, yes))
    emit({"sha256": sha256}, ["Erased the exhibit."])

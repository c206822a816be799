"""`erase`: buyer, exhibit"""

import click

from auditor.cli import options
from auditor.cli.output import emit
from auditor.cli.unlock import confirm, open_vault
from auditor.jobs.cases import erase


@click.group()
def command() -> None:
    """Erase a buyer or an exhibit. A legal hold forbids it."""


@command.command()
@click.argument("name")
@options.yes
@options.common
def buyer(name: str, yes: bool) -> None:
    """Erase a buyer's keys, deliveries and reports, and their name wherever it was typed."""
    done = erase.erase_buyer(open_vault(), name, lambda warning: confirm(warning, yes))
    lines = [
        f"Erased the buyer, with {', '.join(f'{n} {what}' for what, n in done.erased.items())}.",
        f"Took the name out of {done.records_cleared:,} other record(s).",
        *(f"An erased name must remain in {record}." for record in done.name_remains_in),
        *done.views,
        "Signed documents, exhibits and the tables that you sold are never rewritten.",
    ]
    emit(done, lines)


@command.command()
@click.argument("ids", metavar="FINDING...", nargs=-1, required=True)
@options.yes
@options.common
def exhibit(ids: tuple[str, ...], yes: bool) -> None:
    """Erase the kept files of findings or leads. A file that another has too stays, and so do the records."""
    done = erase.erase_exhibits(open_vault(), ids, lambda warning: confirm(warning, yes))
    shared = [f"The rest stay for {', '.join(done.kept_for)}."] if done.kept_for else []
    emit(done, [f"Erased {done.files_erased:,} file(s).", *shared])

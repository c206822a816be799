"""`lead`: list, show, review"""

from collections.abc import Iterator

import click

from auditor.cli import options
from auditor.cli.finding import history_lines, review_options, table_lines
from auditor.cli.output import emit, table
from auditor.cli.unlock import open_vault
from auditor.jobs.cases import leads
from auditor.jobs.cases.findings import STATUSES


@click.group()
def command() -> None:
    """List, show and review tables that hold your rows and name nobody."""


@command.command("list")
@click.option("--status", type=click.Choice(STATUSES))
@options.common
def list_(status: str | None) -> None:
    """List the leads."""
    shown = leads.list_leads(open_vault(), status)
    rows = ((x.id, x.at[:10], x.status, x.overlap and x.overlap.rows, x.why.replace("_", " "), x.path) for x in shown)
    emit({"leads": shown}, table(["Lead", "Date", "Status", "Our rows", "Why nobody", "File"], rows, "No leads."))


@command.command()
@click.argument("lead")
@options.common
def show(lead: str) -> None:
    """Show why a lead names nobody, and which buyers received its rows."""
    shown = leads.show_lead(open_vault(), lead)
    emit(shown, _lines(shown))


@command.command()
@click.argument("lead")
@review_options
@options.common
def review(lead: str, status: str, reason: str, reviewer: str | None) -> None:
    """Confirm, dismiss or reopen a lead. Earlier reviews stay on record."""
    emit(leads.review_lead(open_vault(), lead, status, reason, reviewer), [f"Lead {lead} is {status}."])


def _lines(shown: leads.LeadView) -> Iterator[str]:
    yield from table_lines("Lead", shown)
    yield f"{shown.reason[0].upper()}{shown.reason[1:]}."
    yield f"Buyers who received these rows: {', '.join(shown.buyers) or 'none'}. A lead accuses none of them."
    yield from history_lines(shown)

"""`case`"""

from pathlib import Path

import click

from auditor.cli import options
from auditor.cli.output import emit
from auditor.cli.unlock import open_vault
from auditor.files import refuse_existing, write_new
from auditor.jobs.cases.case_reports import case_report


@click.command()
@click.argument("buyer")
@click.argument("findings", metavar="[FINDING]...", nargs=-1)
@options.out("The report (.pdf).")
@click.option("--case", "reference", help="A case reference, for its heading.")
@options.common
def command(buyer: str, findings: tuple[str, ...], out: Path, reference: str | None) -> None:
    """Write one signed report on several findings of one buyer. By default, on all that are not dismissed."""
    options.require_suffix(out, ".pdf")
    refuse_existing(out)
    made = case_report(open_vault(), buyer, findings, reference)
    write_new(out, made.pdf)
    facts, ids = made.facts, [item.finding.id for item in made.facts.findings]
    emit(
        {
            "id": facts.id,
            "path": out,
            "buyer": facts.buyer,
            "findings": ids,
            "extent": facts.extent,
            "stamp": made.stamp,
        },
        [
            f"Wrote {out}: case report {facts.id}, on {len(ids):,} finding(s)",
            *(f"About {total.rows:,} different rows of {total.dataset}" for total in facts.extent if total.rows),
        ],
        made.warnings,
    )

"""`report`"""

from pathlib import Path

import click

from auditor.cli import options
from auditor.cli.output import emit
from auditor.cli.unlock import open_vault
from auditor.files import refuse_existing, write_new
from auditor.jobs.cases.reports import report


@click.command()
@click.argument("finding", metavar="FINDING|LEAD")
@options.out("The report (.pdf).")
@click.option("--buyer", help="Whom it is about, if the finding names several.")
@click.option("--reason", help="Why it replaces the earlier report.")
@click.option("--copy", is_flag=True, help="Write the latest report again, with any later time-stamp. Make no new one.")
@click.option("--evidence", type=options.PATH, help="Also write evidence.json to this file.")
@click.option("--declaration", "draft", type=options.PATH, help="Also write the draft declaration, as text.")
@options.common
def command(
    finding: str,
    out: Path,
    buyer: str | None,
    reason: str | None,
    copy: bool,
    evidence: Path | None,
    draft: Path | None,
) -> None:
    """Write a signed evidence report. A new report cites the one it replaces. A lead's names no buyer."""
    options.require_suffix(out, ".pdf")
    for path in filter(None, (out, evidence, draft)):
        refuse_existing(path)
    made = report(open_vault(), finding, buyer, reason=reason, copy=copy)
    for wanted, data in ((out, made.pdf), (evidence, made.evidence), (draft, made.declaration)):
        if wanted and data:
            write_new(wanted, data)
    replaces = f", which replaces report {made.replaces}" if made.replaces else ""
    emit(
        {"id": made.id, "path": out, "buyer": made.buyer, "replaces": made.replaces, "stamp": made.stamp},
        [f"Wrote {out}: report {made.id}{replaces}"],
        [*made.warnings, *["a lead has no declaration, so none was written"] * bool(draft and not made.declaration)],
    )

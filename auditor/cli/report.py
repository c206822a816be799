"""`report`"""

from pathlib import Path

import click

from auditor.cli import options
from auditor.cli.output import emit, warn
from auditor.cli.unlock import open_vault
from auditor.documents import declaration
from auditor.documents.evidence import make_report, write_report
from auditor.documents.stamping import Stamper
from auditor.errors import AuditorError
from auditor.files import new_file, refuse_existing
from auditor.records import findings
from auditor.signing import cms


@click.command()
@click.argument("finding")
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
    """Write a signed evidence report. A new report cites the one it replaces."""
    options.require_suffix(out, ".pdf")
    for path in filter(None, (out, evidence, draft)):
        refuse_existing(path)
    vault = open_vault()
    record, stamper = vault.findings.get(finding), Stamper(vault)
    named = findings.choose_buyer(vault, record, buyer)
    earlier = vault.reports.last(finding_id=record.id, buyer_id=named.id)
    report = earlier if copy else make_report(vault, record, named, stamper, reason)
    if report is None:
        raise AuditorError(f"finding {finding} has no report to copy")
    write_report(vault, report, out)
    text = declaration.as_text(report["facts"]).encode(errors="backslashreplace")
    for extra, data in ((evidence, cms.json_bytes(report["facts"])), (draft, text)):
        if extra:
            with new_file(extra) as stream:
                stream.write(data)
    if stamper.failure:
        warn(f"{stamper.failure}; run `tabwitness stamp` later, then this command with --copy")
    replaces = f", which replaces report {report['replaces']}" if report["replaces"] else ""
    emit(
        {
            "id": report.id,
            "path": out,
            "buyer": named["name"],
            "replaces": report["replaces"],
            "stamp": report["stamp"],
        },
        [f"Wrote {out}: report {report.id}{replaces}"],
    )

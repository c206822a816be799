"""`finding`: list, show, review, hold, release"""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import click

from auditor.cli import options
from auditor.cli.output import emit, table
from auditor.cli.unlock import open_vault
from auditor.jobs.cases import findings
from auditor.pdf.wording import LAWFUL_MAIL, basis, odds, sent_by, when
from auditor.stored import to_json

if TYPE_CHECKING:
    from auditor.jobs.cases.leads import LeadView
    from auditor.records.matches import Match


def review_options(function: options.Command) -> options.Command:
    status = click.option("--status", type=click.Choice(findings.STATUSES), required=True)
    reason, reviewer = (
        click.option("--reason", required=True),
        click.option("--reviewer", help="Your name. Default: TABWITNESS_OPERATOR."),
    )
    return status(reason(reviewer(function)))


@click.group()
def command() -> None:
    """List, show, review and hold findings."""


@command.command("list")
@click.option("--status", type=click.Choice(findings.STATUSES))
@options.common
def list_(status: str | None) -> None:
    """List the findings."""
    shown = findings.list_findings(open_vault(), status)
    rows = (
        (f.id, f.at[:10], f.status + ", held" * bool(f.hold), "; ".join(m.buyer for m in f.matches), f.path)
        for f in shown
    )
    emit({"findings": shown}, table(["Finding", "Date", "Status", "Buyers", "File"], rows, "No findings."))


@command.command()
@click.argument("finding")
@options.common
def show(finding: str) -> None:
    """Show a finding's figures, custody, mappings, sightings and reviews."""
    shown, matches = findings.show_finding(open_vault(), finding)
    whole = [{**to_json(named), **to_json(match)} for named, match in zip(shown.matches, matches, strict=True)]
    emit({**to_json(shown), "matches": whole}, _lines(shown, matches))


@command.command()
@click.argument("finding")
@review_options
@options.common
def review(finding: str, status: str, reason: str, reviewer: str | None) -> None:
    """Confirm, dismiss or reopen a finding. Earlier reviews stay on record."""
    shown = findings.review(open_vault(), finding, status, reason, reviewer)
    emit(shown, [f"Finding {finding} is {status}. New reports will say so."], findings.adoption_warnings(shown))


@command.command()
@click.argument("finding")
@click.option("--reason", required=True)
@options.common
def hold(finding: str, reason: str) -> None:
    """Put a finding on legal hold: its exhibit and its buyers cannot be erased."""
    emit(findings.hold(open_vault(), finding, reason), [f"Finding {finding} is on hold."])


@command.command()
@click.argument("finding")
@click.option("--hold", "number", type=int, help="Which hold, if several are in force. `finding show` numbers them.")
@click.option("--reason")
@options.common
def release(finding: str, number: int | None, reason: str | None) -> None:
    """Lift a legal hold. It stays on record."""
    shown = findings.release(open_vault(), finding, number, reason)
    emit(shown, [f"Finding {finding} is {'still under another hold' if shown.hold else 'released'}."])


def _lines(shown: findings.FindingView, matches: Sequence["Match"]) -> Iterator[str]:
    yield from table_lines("Finding", shown)
    for number, one in enumerate(shown.holds, 1):
        yield f"Legal hold {number}, set {when(one.at)} by {one.by}: {one.reason}"
        if end := one.released:
            yield f"  Released {when(end.at)} by {end.by}" + (f": {end.reason}" if end.reason else "")
    for named, match in zip(shown.matches, matches, strict=True):
        yield f"Names {named.buyer} ({named.dataset}): by chance at most {odds(match.log10_p, match.keys_tested)}"
        if named.after_disclosure:
            yield "  Taken in after this key was disclosed: the mark could be forged."
        if match.decoys and match.decoys.hits:
            yield f"  Decoys seen: {', '.join(hit.token for hit in match.decoys.hits)}"
        for layer in match.layers:
            yield f"  Layer {layer.layer}: {layer.rows_used:,} rows used, {layer.rows_set_aside:,} set aside"
        for column in (column for matching in match.matchings for column in matching["columns"]):
            if column["source"] != column["reference"] or column["labels"]:
                labels = "".join(f"; {m['source']!r} as {m['reference']!r}" for m in column["labels"])
                yield f"  Read {column['source']!r} as {column['reference']!r}{labels}"
    yield from history_lines(shown)
    yield from (f"Report {report.id} of {when(report.at)}" for report in shown.reports)


def table_lines(kind: str, shown: "findings.FindingView | LeadView") -> Iterator[str]:
    yield f"{kind} {shown.id}: {shown.status}, taken in {when(shown.at)}"
    yield f"SHA-256 {shown.sha256}; {shown.rows:,} rows; exhibit {'kept' if shown.exhibit_kept else 'erased'}"
    yield from (f"{name.capitalize()}: {value}" for name, value in to_json(shown.custody).items() if value)
    if shown.letter:
        yield f"A letter {sent_by(shown.letter.sender, shown.letter.date)}. {LAWFUL_MAIL}"
    if shown.pooling:
        yield f"Its rows came from {len(shown.exhibits):,} files, pooled by {shown.pooling.by}."
    for what, files in (("File", shown.files), ("Later file", shown.later_files)):
        yield from (f"{what} {file.sha256} ({file.rows:,} rows): {file.custody.path}" for file in files)
    if shown.overlap:
        yield f"Overlap: {shown.overlap}"


def history_lines(shown: "findings.FindingView | LeadView") -> Iterator[str]:
    for seen in shown.sightings:
        stated = "".join(f", {name} {value}" for name, value in (("from", seen.source), ("case", seen.case)) if value)
        yield f"Seen {when(seen.at)} as {seen.path}{stated}"
    yield from (
        f"Review {when(r.at)} by {r.reviewer} ({basis(r.signed_in)}): {r.status}, {r.reason}" for r in shown.reviews
    )

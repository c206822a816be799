"""`finding`: list, show, review, hold, release"""

from collections.abc import Iterator
from typing import Any

import click

from auditor.cli import options
from auditor.cli.output import emit, table
from auditor.cli.unlock import open_vault
from auditor.pdf.wording import one_in, when
from auditor.records import findings


@click.group()
def command() -> None:
    """List, show, review and hold findings."""


@command.command("list")
@click.option("--status", type=click.Choice(findings.STATUSES))
@options.common
def list_(status: str | None) -> None:
    """List the findings."""
    vault = open_vault()
    shown = [findings.show(vault, f, whole=False) for f in vault.findings.all() if status in (None, f["status"])]
    rows = (
        (
            f["id"],
            f["at"][:10],
            f["status"] + ", held" * bool(f["hold"]),
            "; ".join(m["buyer"] for m in f["matches"]),
            f["path"],
        )
        for f in shown
    )
    emit({"findings": shown}, table(["Finding", "Date", "Status", "Buyers", "File"], rows, "No findings."))


@command.command()
@click.argument("finding")
@options.common
def show(finding: str) -> None:
    """Show a finding's figures, custody, mappings, sightings and reviews."""
    vault = open_vault()
    shown = findings.show(vault, vault.findings.get(finding), whole=True)
    emit(shown, _lines(shown))


@command.command()
@click.argument("finding")
@click.option("--status", type=click.Choice(findings.STATUSES), required=True)
@click.option("--reason", required=True)
@click.option("--reviewer", help="Default: this account's name.")
@options.common
def review(finding: str, status: str, reason: str, reviewer: str | None) -> None:
    """Confirm, dismiss or reopen a finding. Earlier reviews stay on record."""
    vault = open_vault()
    record = findings.review(vault, finding, status, reason, reviewer)
    emit(findings.show(vault, record, whole=False), [f"Finding {finding} is {status}. New reports will say so."])


@command.command()
@click.argument("finding")
@click.option("--reason", required=True)
@options.common
def hold(finding: str, reason: str) -> None:
    """Put a finding on legal hold: its exhibit and its buyers cannot be erased."""
    vault = open_vault()
    emit(
        findings.show(vault, findings.set_hold(vault, finding, reason), whole=False), [f"Finding {finding} is on hold."]
    )


@command.command()
@click.argument("finding")
@options.common
def release(finding: str) -> None:
    """Lift a legal hold."""
    vault = open_vault()
    emit(
        findings.show(vault, findings.set_hold(vault, finding, None), whole=False), [f"Finding {finding} is released."]
    )


def _lines(shown: dict[str, Any]) -> Iterator[str]:
    yield f"Finding {shown['id']}: {shown['status']}, taken in {when(shown['at'])}"
    yield f"SHA-256 {shown['sha256']}; {shown['rows']:,} rows; exhibit {'kept' if shown['exhibit_kept'] else 'erased'}"
    yield from (f"{name.capitalize()}: {value}" for name, value in shown["custody"].items() if value)
    if shown["hold"]:
        yield f"On legal hold: {shown['hold']['reason']}"
    for match in shown["matches"]:
        yield f"Names {match['buyer']} ({match['dataset']}): by chance at most {one_in(match['log10_p'])}"
        if match["after_disclosure"]:
            yield "  Taken in after this key was disclosed: the mark could be forged."
        for layer in match["layers"]:
            yield f"  Layer {layer['layer']}: {layer['rows_used']:,} rows used, {layer['rows_set_aside']:,} set aside"
        for column in (column for matching in match["matchings"] for column in matching["columns"]):
            if column["source"] != column["reference"] or column["labels"]:
                labels = "".join(f"; {m['source']!r} as {m['reference']!r}" for m in column["labels"])
                yield f"  Read {column['source']!r} as {column['reference']!r}{labels}"
    yield from (f"Seen {when(s['at'])} as {s['path']}" for s in shown["sightings"])
    yield from (f"Review {when(r['at'])} by {r['reviewer']}: {r['status']}, {r['reason']}" for r in shown["reviews"])
    yield from (f"Report {r['id']} of {when(r['at'])}" for r in shown["reports"])

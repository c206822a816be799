"""What `buyer import` and `subscription import` share."""

import sys
from collections.abc import Iterator

import click

from auditor.cli import options
from auditor.cli.output import emit, note, warn
from auditor.cli.unlock import open_vault
from auditor.jobs.selling import importing


def sheet_options(command: options.Command) -> options.Command:
    column = click.option("--column", help="The column of buyers' names, if its heading does not show it.")
    dry_run = click.option("--dry-run", is_flag=True, help="Show what would change, and change nothing.")
    return column(options.member(options.encoding(dry_run(options.yes(command)))))


def run(work: importing.Import, dry_run: bool, yes: bool) -> None:
    """At a terminal, the changes are shown and asked about first."""
    records = open_vault()
    shown = importing.preview(records, work) if dry_run or (sys.stdin.isatty() and not yes) else None
    is_asked = bool(shown and shown.changes and not dry_run)
    if shown and is_asked:
        for line in _lines(shown):
            note(line)
        for warning in shown.warnings:
            warn(warning)
        click.confirm("Go on?", abort=True, err=True)
    outcome = shown if shown and dry_run else importing.apply(records, work, shown)
    counts = "".join(f"{n:,} {what}(s) {action}, " for (what, action), n in outcome.counts.items())
    summary = f"{'Would be' if dry_run else 'Imported'}: {counts}{outcome.unchanged:,} unchanged."
    document = {**outcome.result, "changes": outcome.changes, "dry_run": dry_run}
    emit(document, [*(() if is_asked else _lines(outcome)), summary], () if is_asked else outcome.warnings)


def _lines(outcome: importing.Imported) -> Iterator[str]:
    for change in outcome.changes:
        yield f"{change.buyer}: {change.what} {change.action}" + f" ({change.caution})" * bool(change.caution)
        yield from (f"  {side} {text}" for side, text in (("was", change.before), ("now", change.after)) if text)

"""`status`"""

from collections.abc import Iterator

import click

from auditor.cli import options
from auditor.cli.output import emit
from auditor.cli.unlock import open_vault
from auditor.jobs.admin.status import Status, status
from auditor.pdf.wording import when


@click.command()
@options.common
def command() -> int:
    """Show runs, open findings and exceptions. Exits 1 if a watch is not being scanned as it should be."""
    shown = status(open_vault())
    emit(shown, _lines(shown))
    return int(not shown.ok)


def _lines(shown: Status) -> Iterator[str]:
    yield f"Scheduler: {'not running' if shown.runner == 'absent' else shown.runner}. Watches: {len(shown.watches)}."
    for watch in shown.watches:
        last = watch.last_run
        yield f"Watch {watch.id}: {watch.folder}, {watch.schedule}"
        late = f", late ({last.missed:,} missed)" if last and last.late else ""
        yield (f"  last run: {when(last.at)}, {last.error or last.status}{late}" if last else "  last run: none")
        yield from (f"  next run: {when(due.isoformat())}" for due in watch.next_runs[:1])
        if watch.state in ("missing", "frozen", "stopped"):
            yield f"  {watch.state.upper()}: {watch.trouble}"
        if watch.overdue_since:
            yield f"  OVERDUE since {when(watch.overdue_since.isoformat())}"
    yield f"Open findings: {len(shown.open_findings)}. Open leads: {len(shown.open_leads)}."
    yield from (f"Exception: {exception.text}: {exception.count:,}" for exception in shown.exceptions)

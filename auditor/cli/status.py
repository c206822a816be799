"""`status`"""

from collections.abc import Iterator
from typing import Any

import click

from auditor.cli import options
from auditor.cli.output import emit
from auditor.cli.unlock import open_vault
from auditor.jobs import health
from auditor.jobs.watching import watches
from auditor.jobs.watching.runner import is_running
from auditor.pdf.wording import when


@click.command()
@options.common
def command() -> int:
    """Show runs, open findings and exceptions. Exits 1 if a scan is overdue or its last run failed."""
    vault = open_vault()
    running = is_running(vault)
    watched = [
        {**watches.show(vault, watch), "overdue_since": health.overdue_since(vault, watch, is_running=running)}
        for watch in watches.active(vault)
    ]
    overdue = any(watch["overdue_since"] for watch in watched)
    failed = any(watch["last_run"] and watch["last_run"]["status"] == "failed" for watch in watched)
    shown = {
        "ok": not (overdue or failed),
        "overdue": overdue,
        "running": running,
        "watches": watched,
        "open_findings": [finding.id for finding in vault.findings.all() if finding["status"] == "open"],
        "exceptions": health.exceptions(vault),
        "log_head": str(vault.log.head()),
    }
    emit(shown, _lines(shown))
    return int(overdue or failed)


def _lines(shown: dict[str, Any]) -> Iterator[str]:
    yield f"Scheduler: {'running' if shown['running'] else 'not running'}. Watches: {len(shown['watches'])}."
    for watch in shown["watches"]:
        last = watch["last_run"]
        yield f"Watch {watch['id']}: {watch['folder']}, {watch['schedule']}"
        late = f", late ({last['missed']:,} missed)" if last and last["late"] else ""
        yield (
            f"  last run: {when(last['at'])}, {last['error'] or last['status']}{late}" if last else "  last run: none"
        )
        yield from (f"  next run: {when(due.isoformat())}" for due in watch["next_runs"][:1])
        if watch["overdue_since"]:
            yield f"  OVERDUE since {when(watch['overdue_since'].isoformat())}"
    yield f"Open findings: {len(shown['open_findings'])}"
    yield from (f"Exception: {exception['text']}: {exception['count']:,}" for exception in shown["exceptions"])

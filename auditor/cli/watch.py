"""`watch`: add, list, remove, run"""

import signal
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from auditor.cli import options
from auditor.cli.output import emit, note, table, wants_json, warn
from auditor.cli.scan import lines, warn_about
from auditor.cli.unlock import open_vault
from auditor.errors import AuditorError
from auditor.jobs.watching import watches
from auditor.tables.limits import Limits
from vault.store import Record

_SECONDS_TO_FINISH_A_FILE = 10


class _Abandon(BaseException):
    """Ends a run that is stuck in one large file. The file is read again at the next start."""


@click.group()
def command() -> None:
    """Scan folders on a schedule."""


@command.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option("--every", help="An interval, such as 30s, 15m, 6h or 1d.")
@click.option("--cron", help="A cron expression of five fields, or @daily and the like.")
@click.option("--zone", "--timezone", default="UTC", show_default=True, help="The time zone of --cron.")
@click.option("--reports", type=options.PATH, help="Where reports go. Default: DIR-reports.")
@click.option(
    "--settle", type=click.FloatRange(0, 600), default=2.0, show_default=True, help="Seconds a file must rest."
)
@options.source
@options.alpha
@options.cluster
@options.limits
@options.common
def add(folder: Path, reports: Path | None, limits: Limits, **settings: Any) -> None:
    """Watch a folder. `watch run` does the scanning."""
    if (settings["every"] is None) == (settings["cron"] is None):
        raise click.UsageError("give one of --every and --cron")
    vault = open_vault()
    shown = watches.show(vault, watches.add(vault, folder, reports, {**settings, "limits": asdict(limits)}))
    emit(
        shown,
        [
            f"Watch {shown['id']}: {shown['folder']}, {shown['schedule']}; reports go to {shown['reports']}",
            "It is scanned as soon as `tabwitness watch run` is running, and then at:",
            *(f"  {due:%a %Y-%m-%d %H:%M:%S} UTC" for due in shown["next_runs"]),
        ],
    )


@command.command("list")
@options.common
def list_() -> None:
    """List the watches."""
    vault = open_vault()
    shown = [watches.show(vault, watch) for watch in watches.active(vault)]
    rows = ((w["id"], w["folder"], w["schedule"], next(iter(w["next_runs"]), None)) for w in shown)
    emit({"watches": shown}, table(["Watch", "Folder", "Schedule", "Next run (UTC)"], rows, "No watches."))


@command.command()
@click.argument("which", metavar="WATCH|DIR")
@options.common
def remove(which: str) -> None:
    """Stop watching a folder. Its findings and history stay."""
    watch = watches.remove(open_vault(), which)
    emit({"id": watch.id}, [f"Removed watch {watch.id}."])


@command.command()
@click.option("--last", type=click.IntRange(1), default=20, show_default=True, help="How many runs.")
@options.common
def history(last: int) -> None:
    """List the latest runs, with what was late, missed or failed."""
    from collections import deque

    vault = open_vault()
    runs = [_show_run(vault.runs.open(row)) for row in deque(vault.runs.rows(), last)]
    emit({"runs": runs}, map(_summary, runs) if runs else ["No runs."])


@command.command()
@click.option("--once", is_flag=True, help="Run every watch now, then exit: 1 if a run failed, else 0.")
@options.common
def run(once: bool) -> int:
    """Run the watches until stopped by SIGTERM or Ctrl-C."""
    from auditor.jobs.watching.runner import Runner

    vault = open_vault()
    if once and not watches.active(vault):
        raise AuditorError("there are no watches; see `tabwitness watch add`")
    runs: list[dict[str, Any]] = []
    tables: list[dict[str, Any]] = []

    def on_entries(entries: list[dict[str, Any]]) -> None:
        warn_about(entries)
        if once:
            tables.extend(entries)
        else:  # A service's log is no place for buyers' names.
            for entry in (entry for entry in entries if entry["finding"]):
                note(f"finding {entry['finding']}")

    def on_run(record: Record) -> None:
        if once:
            runs.append(_show_run(record))
        if not once or (record["error"] and wants_json()):
            note(_summary(_show_run(record)))

    runner = Runner(vault, on_run, warn, on_entries)
    _until_stopped(runner, once)
    emit({"runs": runs, "tables": tables}, [*(lines(tables) if tables else ()), *map(_summary, runs)])
    return int(once and (runner.stopping or any(run["status"] != "done" for run in runs)))


def _until_stopped(runner: Any, once: bool) -> None:
    def stop(number: int, frame: object) -> None:
        if runner.stopping:
            raise _Abandon
        runner.stopping = True
        signal.alarm(_SECONDS_TO_FINISH_A_FILE)

    earlier = {number: signal.signal(number, stop) for number in (signal.SIGTERM, signal.SIGINT, signal.SIGALRM)}
    try:
        runner.run_once() if once else runner.run_forever()
    except _Abandon:
        note("stopped in the middle of a file, which will be read again")
    finally:
        signal.alarm(0)
        for number, handler in earlier.items():
            signal.signal(number, handler)


def _show_run(record: Record) -> dict[str, Any]:
    return {"id": record.id, "at": record.at, "watch": record["watch_id"], **record.document}


def _summary(run: dict[str, Any]) -> str:
    files = ", ".join(f"{count:,} {what.replace('_', ' ')}" for what, count in run["files"].items() if count)
    late = f", late ({run['missed']:,} missed)" if run["late"] else ""
    outcome = run["error"] or f"files: {files or 'none'}; new findings: {len(run['new_findings'])}"
    return f"{run['at'][:19]}Z watch {run['watch']} {run['status']}{late}: {outcome}"

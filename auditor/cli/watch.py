"""`watch`: add, list, remove, run"""

from typing import TYPE_CHECKING, Any

import click

from auditor.cli import options
from auditor.cli.output import emit, note, table, wants_json, warn
from auditor.cli.scan import lines
from auditor.cli.unlock import open_vault
from auditor.isolation import Abandoned, stoppable
from auditor.jobs.scanning.verdicts import TableResult
from auditor.jobs.scanning.watching import watches
from auditor.jobs.scanning.watching.runner import Runner
from auditor.stored import Verbatim, to_json
from auditor.tables.read.places import locate

if TYPE_CHECKING:
    from auditor.records.watches import Run

_SECONDS_TO_FINISH_A_FILE = 10


@click.group()
def command() -> None:
    """Scan folders on a schedule."""


@command.command()
@click.argument("folder", metavar="DIR", type=options.SUSPECTS)
@click.option("--every", help="An interval, such as 30s, 15m, 6h or 1d.")
@click.option("--cron", help="A cron expression of five fields, or @daily and the like.")
@click.option("--zone", "--timezone", default="UTC", show_default=True, help="The time zone of --cron.")
@click.option(
    "--reports", type=options.PATH, callback=options.on_this_machine, help="Where reports go. Default: DIR-reports."
)
@click.option(
    "--settle", type=click.FloatRange(0, 600), default=2.0, show_default=True, help="Seconds a file must rest."
)
@options.source
@options.alpha
@options.cluster
@options.limits
@options.common
def add(folder: str, **asked: Any) -> None:
    """Watch a folder, or a URL such as s3://bucket/crawl. `watch run` does the scanning."""
    request = watches.WatchRequest(locate(folder), **asked)
    options.require_one(every=request.every, cron=request.cron)
    shown = watches.add_watch(open_vault(), request)
    emit(
        shown,
        [
            f"Watch {shown.id}: {shown.folder}, {shown.schedule}; reports go to {shown.reports}",
            "It is scanned as soon as `tabwitness watch run` is running, and then at:",
            *(f"  {due:%a %Y-%m-%d %H:%M:%S} UTC" for due in shown.next_runs),
        ],
    )


@command.command("list")
@options.common
def list_() -> None:
    """List the watches."""
    shown = watches.list_watches(open_vault())
    rows = ((w.id, w.folder, w.schedule, next(iter(w.next_runs), None)) for w in shown)
    emit({"watches": shown}, table(["Watch", "Folder", "Schedule", "Next run (UTC)"], rows, "No watches."))


@command.command()
@click.argument("which", metavar="WATCH|DIR")
@options.common
def remove(which: str) -> None:
    """Stop watching a folder. Its findings and history stay."""
    watch = watches.remove_watch(open_vault(), which)
    emit({"id": watch.id}, [f"Removed watch {watch.id}."])


@command.command()
@click.option("--last", type=click.IntRange(1), default=20, show_default=True, help="How many runs.")
@options.common
def history(last: int) -> None:
    """List the latest runs, with what was late, missed or failed."""
    runs = watches.history(open_vault(), last)
    emit({"runs": list(map(_show_run, runs))}, map(_summary, runs) if runs else ["No runs."])


@command.command()
@click.option("--once", is_flag=True, help="Run every watch now, then exit: 1 if a run failed, else 0.")
@options.common
def run(once: bool) -> int:
    """Run the watches until stopped by SIGTERM or Ctrl-C."""
    runs: list[Run] = []
    tables: list[TableResult] = []

    def on_tables(results: list[TableResult]) -> None:
        for result in results:
            for warning in result.warnings():
                warn(warning)
            if once:
                tables.append(result)
            elif result.finding:  # A service's log is no place for buyers' names.
                note(f"finding {result.finding}")

    def on_run(run: "Run") -> None:
        if once:
            runs.append(run)
        if not once or (run.error and wants_json()):
            note(_summary(run))

    runner = Runner(open_vault(), on_run, warn, on_tables)
    _until_stopped(runner, once)
    shown = [*(lines(tables) if tables else ()), *map(_summary, runs)]
    emit({"runs": list(map(_show_run, runs)), "tables": tables}, shown)
    return int(once and (runner.stopping or any(run.status != "done" for run in runs)))


def _until_stopped(runner: Runner, once: bool) -> None:
    def stop() -> None:
        runner.stopping = True

    try:
        with stoppable(stop, _SECONDS_TO_FINISH_A_FILE):
            runner.run_once() if once else runner.run_forever()
    except Abandoned:
        note("stopped in the middle of a file, which will be read again")


def _show_run(run: "Run") -> Verbatim:
    return {**to_json(run), "watch": run.watch_id, "new_leads": run.new_leads}


def _summary(run: "Run") -> str:
    files = ", ".join(f"{count:,} {what.replace('_', ' ')}" for what, count in run.files.items() if count)
    late = f", late ({run.missed:,} missed)" if run.late else ""
    outcome = (
        run.error or f"files: {files or 'none'}; new findings: {len(run.new_findings)}; new leads: {len(run.new_leads)}"
    )
    return f"{run.at[:19]}Z watch {run.watch_id} {run.status}{late}: {outcome}"

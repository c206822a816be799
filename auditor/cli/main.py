"""The `tabwitness` command. Each group is imported only when it is called, so `--help` is instant."""

import gc
import importlib
import json
import os
import sys
from pathlib import Path

import click

from auditor.version import VERSION

# command: (module, summary). Each module defines a click command or group named `command`.
COMMANDS = {
    "demo": ("demo", "Sell, leak, scan and report, in a folder of its own."),
    "init": ("init", "Make a vault, its signing certificates and a recovery key."),
    "dataset": ("dataset", "Plan and register the tables you sell."),
    "buyer": ("buyer", "Record buyers."),
    "key": ("key", "Issue, list and retire buyers' keys."),
    "mark": ("mark", "Write a buyer's marked copy of a table."),
    "subscription": ("subscription", "Record who gets each edition."),
    "delivery": ("delivery", "List deliveries, and handle their receipts."),
    "scan": ("scan", "Test files and folders against every key."),
    "finding": ("finding", "List, show, review and hold findings."),
    "lead": ("lead", "List, show and review tables that hold your rows and name nobody."),
    "report": ("report", "Write a signed evidence report."),
    "case": ("case", "Write one signed report on several findings of one buyer."),
    "notice": ("notice", "Draft a notice to the buyer or the marketplace."),
    "verify": ("verify", "Check a report, receipt or bundle, without the vault."),
    "disclose": ("disclose", "Write a bundle from which others can recompute a finding."),
    "audit": ("audit", "Write a signed report on a period."),
    "stamp": ("stamp", "Get time-stamps for the log's head and for what still lacks one."),
    "erase": ("erase", "Erase a buyer or an exhibit."),
    "watch": ("watch", "Scan folders on a schedule."),
    "alert": ("alert", "Choose where alerts and heartbeats go."),
    "status": ("status", "Show runs, open findings and exceptions."),
    "serve": ("serve", "Open the console in a browser."),
    "user": ("user", "Manage the console's accounts."),
    "doctor": ("doctor", "Check this installation."),
    "vault": ("vault", "Check, back up, restore and unlock the vault."),
    "signing": ("signing", "Choose the signing certificate and the time-stamp authority."),
    "validate": ("validate", "Measure false accusations and power on a data set."),
    "reproduce": ("reproduce", "Repeat the paper's experiments."),
}


class LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"auditor.cli.{COMMANDS[cmd_name][0]}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in COMMANDS.items()])


@click.group(cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, prog_name="tabwitness")
@click.option("--vault", type=click.Path(path_type=Path), help="The vault's folder.")
@click.pass_context
def cli(context: click.Context, vault: Path | None) -> None:
    """Tell which buyer leaked a table, with signed evidence."""
    if vault is not None:
        context.meta["vault"] = vault


def run(arguments: list[str]) -> int:
    """Run one command and return its exit code."""
    try:
        outcome = cli.main(arguments, prog_name="tabwitness", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        return _fail_in_json(arguments, error.format_message(), error.exit_code)
    except click.Abort:
        click.echo("tabwitness: stopped", err=True)
        return _fail_in_json(arguments, "stopped", 1)
    except Exception as error:
        from auditor.cli.output import printable
        from auditor.jobs.failures import explain

        if os.environ.get("TABWITNESS_TRACEBACK"):
            raise
        message = printable(explain(error))
        click.echo(f"tabwitness: {message}", err=True)
        return _fail_in_json(arguments, message, 1)
    return outcome if isinstance(outcome, int) else 0


def _fail_in_json(arguments: list[str], message: str, code: int) -> int:
    if "--json" in arguments:
        click.echo(json.dumps({"schema": 1, "error": message}))
    return code


def main() -> None:
    # The libraries' objects live to the end. Searching them for cycles would slow every start and exit.
    gc.set_threshold(50_000)
    code = run(sys.argv[1:])
    gc.freeze()
    sys.exit(code)

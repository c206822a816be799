"""`demo`"""

import shlex
import shutil
import sys
from pathlib import Path

import click

from auditor.cli import options, unlock
from auditor.cli.output import emit, note, printable, wants_json
from auditor.demo.play import play, stage


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option("--table", type=options.PATH, help="Use this table in place of a generated one.")
@options.common
def command(folder: Path, table: Path | None) -> None:
    """Sell, leak, scan and report, in a vault of its own under DIR."""
    folder, passphrase = stage(folder), unlock.from_environment(unlock.PASSPHRASE)
    result = play(folder, table, passphrase, note if wants_json() else lambda line: click.echo(printable(line)))
    report, trust, vault = (shlex.quote(str(path)) for path in (result.report, result.trust, result.vault))
    unlocking = "" if passphrase else f"{unlock.PASSPHRASE}_FILE={shlex.quote(str(folder / 'passphrase.txt'))} "
    program = "tabwitness" if shutil.which("tabwitness") else shlex.join([sys.executable, "-m", "auditor"])
    emit(
        result,
        [
            "",
            f"Report: {result.report}",
            f"Check it: {program} verify {report} --trust {trust}",
            f"Look around: {unlocking}{program} --vault {vault} finding list",
            f"Open it in a browser: {unlocking}{program} --vault {vault} serve",
        ],
    )

"""`serve`"""

import signal
import sys

import click

from auditor.cli import options
from auditor.cli.output import emit, note
from auditor.cli.unlock import open_vault
from auditor.tables.scan.workers import warm_up


@click.command()
@click.option("--port", type=click.IntRange(0, 65535), default=8765, show_default=True, help="0 picks a free one.")
@click.option("--read-only", is_flag=True, help="Refuse every change.")
@options.common
def command(port: int, read_only: bool) -> None:
    """Open the console in a browser, on this machine only. Runs until stopped by SIGTERM or Ctrl-C."""
    warm_up()
    from auditor.jobs.console.backend import Backend  # loads while the readers start
    from auditor.web.server import serve

    def announce(url: str) -> None:
        emit({"url": url}, [url])
        note(f"This link signs in{', to read only' if read_only else ''}. Keep it as secret as the passphrase.")

    backend = Backend(open_vault(), read_only=read_only)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    serve(backend, port, announce)

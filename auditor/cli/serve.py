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
@click.option("--public-url", metavar="https://HOST", help="Where a TLS proxy on this machine serves it.")
@options.common
def command(port: int, read_only: bool, public_url: str | None) -> None:
    """Open the console in a browser. It listens on 127.0.0.1 only. Runs until stopped by SIGTERM or Ctrl-C."""
    warm_up()
    from auditor.jobs.console.backend import Backend  # loads while the readers start
    from auditor.web.server import public_host, serve

    def announce(url: str, port: int) -> None:
        emit({"url": url, "port": port}, [url])
        if public_url:
            note(f"Let the proxy pass requests on to http://127.0.0.1:{port}.")
        if not backend.has_accounts:
            note(f"This link signs in{', to read only' if read_only else ''}. Keep it as secret as the passphrase.")
            note("For a team, give each person an account with `tabwitness user add`.")

    if public_url:
        public_host(public_url)  # refused before the passphrase is asked for
    backend = Backend(open_vault(), read_only=read_only)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    serve(backend, port, public_url, announce)

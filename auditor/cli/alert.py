"""`alert`: add, list, remove, test, heartbeat"""

import re
import sys

import click

from auditor.cli import options
from auditor.cli.output import emit, table
from auditor.cli.unlock import open_vault
from auditor.errors import AuditorError
from auditor.jobs.scanning import alerts


@click.group()
def command() -> None:
    """Choose where alerts and heartbeats go.

    An address that holds a password or token should be left out of the command: it is then asked for, or read
    from standard input.
    """


@command.command()
@click.argument("url", required=False)
@options.common
def add(url: str | None) -> None:
    """Send alerts to a webhook (https://...), to e-mail (mailtos://...) or to any other Apprise address."""
    target = alerts.add_target(open_vault(), _address(url))
    emit({"id": target}, [f"Added target {target}. Try it with `tabwitness alert test`."])


@command.command("list")
@options.common
def list_() -> None:
    """List the targets, without their secrets."""
    shown = alerts.list_targets(open_vault())
    listed = table(["Target", "Address"], ((target.id, target.address) for target in shown.targets), "No targets.")
    emit(shown, [*listed, f"Heartbeat: {shown.heartbeat or 'none'}. Alerts waiting: {shown.waiting}."])


@command.command()
@click.argument("target")
@options.common
def remove(target: str) -> None:
    """Remove a target."""
    alerts.remove_target(open_vault(), target)
    emit({"id": target}, [f"Removed target {target}."])


@command.command()
@options.common
def test() -> int:
    """Send a trial alert to every target."""
    sent = alerts.try_targets(open_vault())
    emit({"delivered": sent}, (f"{target}: {'delivered' if ok else 'FAILED'}" for target, ok in sent.items()))
    return int(not all(sent.values()))


@command.command()
@click.argument("url", required=False)
@click.option("--off", is_flag=True, help="Send no more heartbeats.")
@options.common
def heartbeat(url: str | None, off: bool) -> None:
    """Fetch an address after each run, as long as no watch is failing."""
    alerts.set_heartbeat(open_vault(), None if off else _address(url))
    emit({"heartbeat": not off}, [f"The heartbeat is {'off' if off else 'on'}."])


def _address(given: str | None) -> str:
    if given is None:
        return str(
            click.prompt("Address", hide_input=True, err=True) if sys.stdin.isatty() else sys.stdin.readline()
        ).strip()
    if re.search(r"://[^/?]*:[^/?]*@|[?&]pass(word)?=", given):
        raise AuditorError("other users can see a password in a command; give this address on standard input")
    return given

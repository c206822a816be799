"""`signing`: show, renew, certificate, authority"""

import sys
from pathlib import Path

import click

from auditor.cli import options, unlock
from auditor.cli.output import emit, warn
from auditor.jobs.admin import signing

_PASSWORD = "TABWITNESS_P12_PASSWORD"


@click.group()
def command() -> None:
    """Choose the signing certificate and the time-stamp authority."""


@command.command()
@options.common
def show() -> None:
    """Show who signs, and who time-stamps."""
    _show(signing.show_signing(unlock.open_vault()))


@command.command()
@options.common
def renew() -> None:
    """Issue a new signing certificate under the same root. Old reports still verify."""
    _show(signing.renew_certificate(unlock.open_vault()))


@command.command()
@click.argument("file", type=options.PATH, required=False)
@click.option("--own", is_flag=True, help="Go back to the vault's own certificate.")
@options.common
def certificate(file: Path | None, own: bool) -> None:
    """Sign with your firm's PKCS#12 file. Its password comes from a prompt or TABWITNESS_P12_PASSWORD(_FILE)."""
    if (file is not None) == own:
        raise click.UsageError("give a PKCS#12 file, or --own")
    records, password = unlock.open_vault(), unlock.from_environment(_PASSWORD)
    if file and password is None and sys.stdin.isatty():
        password = click.prompt("The file's password", default="", show_default=False, hide_input=True, err=True)
    _show(signing.use_certificate(records, file, (password or "").encode()))
    if file:
        warn("publish `tabwitness vault certificate` again: it now holds this certificate too")


@command.command()
@click.argument("url", required=False)
@click.option("--trust", type=options.PATH, help="The authority's root (PEM). Other tokens are then refused.")
@click.option("--off", is_flag=True, help="Use no authority.")
@options.common
def authority(url: str | None, trust: Path | None, off: bool) -> None:
    """Get RFC 3161 time-stamps from this address. It is sent hashes only."""
    if (url is not None) == off:
        raise click.UsageError("give the authority's URL, or --off")
    _show(signing.use_authority(unlock.open_vault(), url, trust))


def _show(shown: signing.Signing) -> None:
    signer = f"Signer: {shown.signer.subject}, until {shown.signer.expires_at[:10]}"
    unchecked = [
        f"whether this certificate is revoked is not checked at {at}" for at in shown.revocation_not_checked_at
    ]
    emit(shown, [signer, f"Time-stamp authority: {shown.authority or 'none'}"], unchecked)

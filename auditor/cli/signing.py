"""`signing`: show, renew, certificate, authority"""

import sys
from pathlib import Path
from urllib.parse import urlsplit

import click

from auditor.cli import options, unlock
from auditor.cli.output import emit, warn
from auditor.signing import certificates as identity
from auditor.signing.timestamps import configured_authority, set_authority
from vault import Vault

_PASSWORD = "TABWITNESS_P12_PASSWORD"


@click.group()
def command() -> None:
    """Choose the signing certificate and the time-stamp authority."""


@command.command()
@options.common
def show() -> None:
    """Show who signs, and who time-stamps."""
    _show(unlock.open_vault())


@command.command()
@options.common
def renew() -> None:
    """Issue a new signing certificate under the same root. Old reports still verify."""
    vault = unlock.open_vault()
    if vault.settings.get(identity.SETTING) is None:
        identity.create_identity(vault, "")
    else:
        identity.renew_certificate(vault)
    _show(vault)


@command.command()
@click.argument("file", type=options.PATH, required=False)
@click.option("--own", is_flag=True, help="Go back to the vault's own certificate.")
@options.common
def certificate(file: Path | None, own: bool) -> None:
    """Sign with your firm's PKCS#12 file. Its password comes from a prompt or TABWITNESS_P12_PASSWORD(_FILE)."""
    if (file is not None) == own:
        raise click.UsageError("give a PKCS#12 file, or --own")
    vault = unlock.open_vault()
    if file:
        password = unlock.from_environment(_PASSWORD)
        if password is None and sys.stdin.isatty():
            password = click.prompt("The file's password", default="", show_default=False, hide_input=True, err=True)
        identity.use_firm_certificate(vault, file, (password or "").encode())
        warn("publish `tabwitness vault certificate` again: it now holds this certificate too")
    else:
        identity.use_own_certificate(vault)
    _show(vault)


@command.command()
@click.argument("url", required=False)
@click.option("--trust", type=options.PATH, help="The authority's root (PEM). Other tokens are then refused.")
@click.option("--off", is_flag=True, help="Use no authority.")
@options.common
def authority(url: str | None, trust: Path | None, off: bool) -> None:
    """Get RFC 3161 time-stamps from this address. It is sent hashes only."""
    if (url is not None) == off:
        raise click.UsageError("give the authority's URL, or --off")
    vault = unlock.open_vault()
    set_authority(vault, url, trust)
    _show(vault)


def _show(vault: Vault) -> None:
    signer, chosen = identity.current_signer(vault).describe(), configured_authority(vault)
    host = urlsplit(chosen.url).netloc if chosen else None
    emit(
        {"signer": signer, "root_sha256": identity.root_fingerprint(vault), "authority": host},
        [f"Signer: {signer['subject']}, until {signer['expires_at'][:10]}", f"Time-stamp authority: {host or 'none'}"],
    )

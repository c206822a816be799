"""Finding the vault and getting secrets, which never come from an argument."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click
from platformdirs import user_data_path

from auditor.cli.output import warn
from auditor.errors import AuditorError

if TYPE_CHECKING:
    from auditor.records.vault import Records

PASSPHRASE, NEW_PASSPHRASE = "TABWITNESS_PASSPHRASE", "TABWITNESS_NEW_PASSPHRASE"
_LONGEST_SECRET = 4096


def vault_folder() -> Path:
    chosen = click.get_current_context().meta.get("vault") or os.environ.get("TABWITNESS_VAULT")
    return Path(chosen).expanduser() if chosen else user_data_path("tabwitness") / "vault"


def open_vault() -> Records:
    """The vault stays open until the command ends."""
    from auditor.jobs.admin import vaults  # the database loads only for a command that opens it

    folder = vault_folder()
    vaults.require_existing(folder)
    records = vaults.open_vault(folder, ask(PASSPHRASE, "Passphrase or recovery key"))
    return click.get_current_context().with_resource(records)


def from_environment(variable: str) -> str | None:
    value, file = os.environ.get(variable), os.environ.get(f"{variable}_FILE")
    if value and file:
        raise AuditorError(f"both {variable} and {variable}_FILE are set; keep one")
    if not file:
        return value or None
    try:
        with open(file, encoding="utf-8-sig") as stream:
            value = stream.read(_LONGEST_SECRET).rstrip("\r\n")
    except UnicodeDecodeError:
        raise AuditorError(f"{file}: is not UTF-8 text") from None
    if not value:
        raise AuditorError(f"{file}: is empty")
    return value


def ask(variable: str, prompt: str, *, twice: bool = False) -> str:
    if value := from_environment(variable):
        return value
    if not sys.stdin.isatty():
        raise AuditorError(f"there is no terminal to ask on; set {variable}_FILE or {variable}")
    return str(click.prompt(prompt, hide_input=True, confirmation_prompt=twice, err=True))


def confirm(warning: str, accepted: bool) -> None:
    warn(warning)
    if not accepted:
        if not sys.stdin.isatty():
            raise AuditorError("nothing was done; give --yes to accept this")
        click.confirm("Go on?", abort=True, err=True)

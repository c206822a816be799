"""`vault`: check, certificate, backup, restore, passwd, recovery-key"""

from pathlib import Path

import click

from auditor.cli import options, unlock
from auditor.cli.output import emit
from auditor.jobs.admin import vaults


@click.group()
def command() -> None:
    """Check, back up, restore and unlock the vault."""


@command.command()
@click.option("--head", help="A head printed earlier. The log must still extend it.")
@options.common
def check(head: str | None) -> int:
    """Check every record, exhibit and log entry."""
    result = vaults.check_vault(unlock.open_vault(), head)
    emit(
        {"ok": not result.problems, "head": str(result.head), "records": result.records, "problems": result.problems},
        result.problems
        or [f"{result.records:,} records and {result.head.seq:,} log entries are whole.", f"Head: {result.head}"],
    )
    return int(bool(result.problems))


@command.command()
@options.out("The certificate (.pem).")
@options.common
def certificate(out: Path) -> None:
    """Write the public certificate with which others verify your reports."""
    records = unlock.open_vault()
    vaults.write_certificate(records, out)
    sha256 = vaults.root_sha256(records)
    emit({"path": out, "sha256": sha256}, [f"Wrote {out}", f"SHA-256 fingerprint: {sha256}"])


@command.command()
@options.out("The backup.")
@options.common
def backup(out: Path) -> None:
    """Write an encrypted backup. The vault may be in use."""
    vaults.back_up(unlock.open_vault(), out)
    emit({"path": out}, [f"Wrote {out}. It opens with today's passphrase or recovery key."])


@command.command()
@click.argument("file", type=options.PATH)
@options.common
def restore(file: Path) -> None:
    """Restore a backup into a folder that holds no vault."""
    folder = unlock.vault_folder()
    result = vaults.restore(file, folder, unlock.ask(unlock.PASSPHRASE, "The backup's passphrase or recovery key"))
    emit(
        {"vault": folder, "head": str(result.head), "records": result.records},
        [f"Restored {result.records:,} records into {folder}"],
    )


@command.command()
@options.common
def passwd() -> None:
    """Change the passphrase. The new one comes from a prompt or TABWITNESS_NEW_PASSPHRASE(_FILE)."""
    vaults.change_passphrase(unlock.open_vault(), unlock.ask(unlock.NEW_PASSPHRASE, "New passphrase", twice=True))
    emit(
        {"changed": True}, ["The passphrase is changed. The recovery key stays; older backups keep the old passphrase."]
    )


@command.command("recovery-key")
@options.common
def recovery_key() -> None:
    """Replace the recovery key, and show the new one once."""
    key = vaults.new_recovery_key(unlock.open_vault())
    emit({"recovery_key": key}, [f"Recovery key: {key}", "The old one now opens only older backups."])

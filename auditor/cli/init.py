"""`init`"""

import click

from auditor.cli import options, unlock
from auditor.cli.output import emit
from auditor.jobs.admin import vaults


@click.command()
@click.option("--organisation", "--organization", default="", help="Your firm's name, for certificates and reports.")
@options.common
def command(organisation: str) -> None:
    """Make a vault, its signing certificates and a recovery key."""
    folder = unlock.vault_folder()
    vaults.refuse_existing(folder)
    passphrase = unlock.ask(unlock.PASSPHRASE, "New passphrase", twice=True)
    records, recovery_key = vaults.create_vault(folder, passphrase, organisation)
    with records:
        fingerprint = vaults.root_sha256(records)
    emit(
        {"vault": folder, "recovery_key": recovery_key, "root_sha256": fingerprint},
        [
            f"Made a vault in {folder}",
            f"Recovery key: {recovery_key}",
            "It opens the vault in place of the passphrase, and is shown only now. Keep it away from this machine.",
        ],
    )

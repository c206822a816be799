"""`init`"""

import click

from auditor.cli import options, unlock
from auditor.cli.output import emit
from auditor.signing.certificates import create_identity, root_fingerprint
from vault.core import Vault, refuse_existing


@click.command()
@click.option("--organisation", "--organization", default="", help="Your firm's name, for certificates and reports.")
@options.common
def command(organisation: str) -> None:
    """Make a vault, its signing certificates and a recovery key."""
    folder = unlock.vault_folder()
    refuse_existing(folder)
    passphrase = unlock.ask(unlock.PASSPHRASE, "New passphrase", twice=True)
    vault, recovery_key = Vault.create(folder, passphrase, furnish=lambda new: create_identity(new, organisation))
    with vault:
        fingerprint = root_fingerprint(vault)
    emit(
        {"vault": folder, "recovery_key": recovery_key, "root_sha256": fingerprint},
        [
            f"Made a vault in {folder}",
            f"Recovery key: {recovery_key}",
            "It opens the vault in place of the passphrase, and is shown only now. Keep it away from this machine.",
        ],
    )

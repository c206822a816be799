"""Making, opening, checking and backing up the vault, and changing its secrets."""

from datetime import UTC, datetime
from pathlib import Path

from auditor.files import new_file, write_new
from auditor.records.settings import LastBackup
from auditor.records.vault import Records
from auditor.signing.certificates import new_identity
from vault import backup, core
from vault.check import CheckResult, check
from vault.crypto import Cost
from vault.database import FILE_NAME
from vault.log import now

# For a front to call before it asks for a passphrase.
refuse_existing, require_existing = core.refuse_existing, core.require_existing


def create_vault(folder: Path, passphrase: str, organisation: str, cost: Cost | None = None) -> tuple[Records, str]:
    """The open vault and its recovery key, which is given only now."""
    identity = new_identity(organisation, datetime.now(UTC))
    vault, recovery_key = core.Vault.create(folder, passphrase, cost, lambda new: Records(new).signing.set(identity))
    return Records(vault), recovery_key


def exists(folder: Path) -> bool:
    return (folder / FILE_NAME).is_file()


def open_vault(folder: Path, passphrase: str) -> Records:
    return Records(core.Vault.open(folder, passphrase))


def check_vault(records: Records, head: str | None = None) -> CheckResult:
    return check(records.vault, head)


def root_sha256(records: Records) -> str:
    return records.identity().root_sha256


def write_certificate(records: Records, out: Path) -> None:
    write_new(out, records.identity().trust_list)


def back_up(records: Records, out: Path) -> None:
    began = LastBackup(now(), records.log.head().seq)
    with new_file(out, private=True) as stream:
        backup.write_backup(records.vault, stream)
    records.last_backup.set(began)


def restore(file: Path, folder: Path, passphrase: str) -> CheckResult:
    return backup.restore(file, folder, passphrase)


def change_passphrase(records: Records, passphrase: str) -> None:
    records.vault.change_passphrase(passphrase)


def new_recovery_key(records: Records) -> str:
    return records.vault.new_recovery_key()

"""`doctor`"""

import click

from auditor.cli import options, unlock
from auditor.cli.output import emit, warn
from auditor.jobs.doctor import examine
from auditor.jobs.vaults import require_existing
from vault.errors import VaultError


@click.command()
@options.common
def command() -> int:
    """Check this installation, and the vault if there is one. Exits with 1 if a check fails."""
    try:
        require_existing(unlock.vault_folder())
    except VaultError as error:
        warn(f"permissions and certificates were not checked: {error}")
        checks = examine(None)
    else:
        checks = examine(unlock.open_vault())
    ok = all(check.ok for check in checks)
    emit({"ok": ok, "checks": checks}, (f"{'ok' if c.ok else 'FAILED':6} {c.name}: {c.detail}" for c in checks))
    return int(not ok)

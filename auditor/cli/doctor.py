"""`doctor`"""

import click

from auditor.cli import options, unlock
from auditor.cli.output import emit, warn
from auditor.jobs.admin import vaults
from auditor.jobs.admin.doctor import examine


@click.command()
@options.common
def command() -> int:
    """Check this installation, and the vault if there is one. Exits with 1 if a check fails."""
    folder = unlock.vault_folder()
    if not vaults.exists(folder):
        warn(f"permissions and certificates were not checked: {folder}: holds no vault")
    checks = examine(unlock.open_vault() if vaults.exists(folder) else None)
    ok = all(check.ok for check in checks)
    emit({"ok": ok, "checks": checks}, (f"{'ok' if c.ok else 'FAILED':6} {c.name}: {c.detail}" for c in checks))
    return int(not ok)

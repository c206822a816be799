"""Checks of an installation: libraries, fonts, permissions, certificate dates and two planted tables."""

import os
import stat
from collections.abc import Callable
from datetime import UTC, datetime
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from auditor.errors import AuditorError
from auditor.jobs.failures import explain
from auditor.jobs.health import CERTIFICATE_NOTICE
from auditor.jobs.watching import watches
from auditor.pdf.render import check_renderer
from auditor.signing.certificates import certificate_expiry, valid_signer
from vault import Vault

_LIBRARIES = {
    "apprise": "apprise",
    "apscheduler": "apscheduler",
    "cryptography": "cryptography",
    "numpy": "numpy",
    "pyarrow": "pyarrow",
    "pyhanko": "pyhanko",
    "python-calamine": "python_calamine",
    "scipy": "scipy",
    "xlsxwriter": "xlsxwriter",
}
_PLANTED_ROWS = 12_000


def examine(vault: Vault | None) -> list[dict[str, Any]]:
    checks: dict[str, Callable[[], str]] = {"libraries": _libraries, "fonts": _renderer, "planted tables": _planted}
    if vault:
        checks |= {
            "permissions": lambda: _permissions(vault),
            "watched folders": lambda: _folders(vault),
            "certificate": lambda: _certificate(vault),
        }
    results = []
    for name, check in checks.items():
        try:
            results.append({"name": name, "ok": True, "detail": check()})
        except Exception as error:
            results.append({"name": name, "ok": False, "detail": explain(error)})
    if vault:
        vault.log.append("doctor", failed=[result["name"] for result in results if not result["ok"]])
    return results


def _libraries() -> str:
    for module in _LIBRARIES.values():
        import_module(module)
    return ", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES)


def _renderer() -> str:
    check_renderer()
    return "a PDF page was rendered"


def _planted() -> str:
    from auditor.api.without_vault import new_key, plan
    from auditor.demo.customers import customers

    watermark, table = plan(customers(_PLANTED_ROWS, 1), p_w=0.1), customers(_PLANTED_ROWS, 2)
    keys = {f"buyer {i}": new_key() for i in range(20)}
    if watermark.key_test(watermark.mark(table, keys["buyer 7"]), keys).buyers != ["buyer 7"]:
        raise AuditorError("a marked table did not name its buyer alone")
    if (verdict := watermark.key_test(table, keys).verdict) != "no_mark":
        raise AuditorError(f"an unmarked table was called {verdict}")
    return "a marked table named its buyer among 20, and an unmarked one nobody"


def _permissions(vault: Vault) -> str:
    for path in (vault.folder, *vault.folder.iterdir()):
        if stat.S_IMODE(path.stat().st_mode) & 0o077:
            raise AuditorError(f"{path}: other users have access; run chmod go-rwx on it")
    return "only the owner has access to the vault"


def _folders(vault: Vault) -> str:
    active = watches.active(vault)
    for watch in active:
        if not os.path.isdir(watch["folder"]) or not os.access(watch["folder"], os.R_OK | os.X_OK):
            raise AuditorError(f"{watch['folder']}: this watched folder cannot be read")
        reports = Path(watch["reports"])
        nearest = next(path for path in (reports, *reports.parents) if path.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise AuditorError(f"{reports}: reports cannot be written here")
    return f"{len(active)} can be read, and their reports written"


def _certificate(vault: Vault) -> str:
    valid_signer(vault)
    expiry = certificate_expiry(vault)
    if expiry < datetime.now(UTC) + CERTIFICATE_NOTICE:
        raise AuditorError(f"it ends on {expiry:%Y-%m-%d}; see `tabwitness signing renew`")
    return f"valid until {expiry:%Y-%m-%d}"

"""Checks of an installation: libraries, fonts, permissions, certificate dates and two planted tables."""

import os
import stat
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib import import_module, metadata
from pathlib import Path

from auditor.errors import AuditorError
from auditor.jobs.failures import explain
from auditor.pdf import fonts, render
from auditor.records.health import CERTIFICATE_NOTICE
from auditor.records.vault import Records
from auditor.tables.read.places import locate, require_readable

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
_PLANTED_LINE = "Northern region 48213 Standard"


@dataclass(frozen=True)
class Checked:
    name: str
    ok: bool
    detail: str


def examine(records: Records | None) -> list[Checked]:
    checks: dict[str, Callable[[], str]] = {
        "libraries": _libraries,
        "fonts": lambda: check_renderer(records),
        "archives": _archives,
        "pictures": _pictures,
        "planted tables": _planted,
    }
    if records:
        checks |= {
            "permissions": lambda: _permissions(records),
            "watched folders": lambda: _folders(records),
            "certificate": lambda: _certificate(records),
        }
    results = []
    for name, check in checks.items():
        try:
            results.append(Checked(name, True, check()))
        except Exception as error:
            results.append(Checked(name, False, explain(error)))
    if records:
        records.log.append("doctor", failed=[result.name for result in results if not result.ok])
    return results


def _libraries() -> str:
    for module in _LIBRARIES.values():
        import_module(module)
    return ", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES)


def check_renderer(records: Records | None = None) -> str:
    """A missing script is a fault only if a buyer's name needs it. Reports are written in any case."""
    letters = set("".join(records.buyers.names().values())) if records else set()
    missing = render.without_a_font(" ".join(sorted(letters | set(fonts.SAMPLES.values()))))
    remedy = f"such letters are printed as code points; install {fonts.SYSTEM_PACKAGES} (Debian, Ubuntu)"
    if needed := missing & letters:
        raise AuditorError(f"no font has {len(needed)} of the letters in buyers' names: {remedy}")
    if scripts := [script for script, letter in fonts.SAMPLES.items() if letter in missing]:
        return f"a PDF page was rendered, but there is no font for {', '.join(scripts)}: {remedy}"
    return f"a PDF page was rendered, also in {', '.join(fonts.SAMPLES)}"


def _archives() -> str:
    try:
        import_module("libarchive")
    except (OSError, TypeError, AttributeError):  # how its binding fails without the system's library
        raise AuditorError("the system library libarchive is missing, so 7z and RAR files are unreadable") from None
    return "7z and RAR can be read"


def _pictures() -> str:
    from PIL import Image, ImageDraw

    from auditor.tables.limits import Budget, Limits
    from auditor.tables.read.pictures.tesseract import recognise

    picture = Image.new("RGB", (600, 80), "white")
    ImageDraw.Draw(picture).text((20, 20), _PLANTED_LINE, "black", font_size=24)
    transcript = recognise(picture, Budget(Limits()))
    if transcript.text.split() != _PLANTED_LINE.split():
        raise AuditorError(f"{transcript.engine} misread a plain line of text")
    return f"{transcript.engine} read a line of text"


def _planted() -> str:
    # Imported here, so that a missing library is one failed check among the others.
    from auditor.jobs import own_keys
    from auditor.jobs.selling import planning
    from auditor.study.customers import customers
    from auditor.tables.frames import FrameSource
    from auditor.watermark.planning import PlanRequest

    planned = planning.plan(FrameSource(customers(_PLANTED_ROWS, 1)), PlanRequest(p_w=0.1))
    table, keys = customers(_PLANTED_ROWS, 2), {f"buyer {i}": own_keys.new_key() for i in range(20)}
    named = own_keys.key_test(planned, own_keys.mark(planned, table, keys["buyer 7"]), keys).matches
    if [score.key.buyer_id for score in named] != ["buyer 7"]:
        raise AuditorError("a marked table did not name its buyer alone")
    if (verdict := own_keys.key_test(planned, table, keys).verdict) != "no_mark":
        raise AuditorError(f"an unmarked table was called {verdict}")
    return "a marked table named its buyer among 20, and an unmarked one nobody"


def _permissions(records: Records) -> str:
    for path in (records.folder, *records.folder.iterdir()):
        if stat.S_IMODE(path.stat().st_mode) & 0o077:
            raise AuditorError(f"{path}: other users have access; run chmod go-rwx on it")
    return "only the owner has access to the vault"


def _folders(records: Records) -> str:
    active = records.active_watches()
    for watch in active:
        require_readable(locate(watch.folder))
        reports = Path(watch.reports)
        nearest = next(path for path in (reports, *reports.parents) if path.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise AuditorError(f"{reports}: reports cannot be written here")
    return f"{len(active)} can be read, and their reports written"


def _certificate(records: Records) -> str:
    expiry = records.identity().valid_signer().expiry
    if expiry < datetime.now(UTC) + CERTIFICATE_NOTICE:
        raise AuditorError(f"it ends on {expiry:%Y-%m-%d}; see `tabwitness signing renew`")
    return f"valid until {expiry:%Y-%m-%d}"

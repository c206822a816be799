"""Watches: a folder and its timetable, kept in the vault."""

import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from auditor.errors import AuditorError
from auditor.records.timetable import Timetable
from vault import Vault
from vault.log import now
from vault.store import Record


def add(vault: Vault, folder: Path, reports: Path | None, settings: dict[str, Any]) -> Record:
    """`settings` holds every, cron, zone, source, cluster, alpha, settle and limits."""
    from auditor.engine.judge import check_alpha  # an idle run has no use for the mathematics

    folder = folder.resolve()
    if not folder.is_dir():
        raise AuditorError(f"{folder}: is not a folder")
    reports = (reports or Path(f"{folder}-reports")).resolve()
    if reports == folder:
        raise AuditorError(f"{folder}: reports cannot go into the watched folder itself")
    Timetable(datetime.now(UTC), settings["every"], settings["cron"], settings["zone"])
    check_alpha(settings["alpha"])
    with vault.transaction():
        if same := next((watch for watch in active(vault) if watch["folder"] == str(folder)), None):
            raise AuditorError(f"{folder}: is already watched; remove watch {same.id} first")
        return vault.watches.add({"folder": str(folder), "reports": str(reports), **settings, "removed_at": None})


def active(vault: Vault) -> list[Record]:
    return [watch for watch in vault.watches.all() if not watch["removed_at"]]


def remove(vault: Vault, id_or_folder: str) -> Record:
    """The record stays, so that an audit can still say which scans were due."""
    with vault.transaction():
        for watch in active(vault):
            if watch.id == id_or_folder or watch["folder"] == os.path.realpath(id_or_folder):
                vault.seen.forget(watch.id, vault.seen.tokens(watch.id))
                return vault.watches.change(watch.id, "remove", removed_at=now())
    raise AuditorError(f"there is no watch {id_or_folder!r}; see `tabwitness watch list`")


def timetable(watch: Record) -> Timetable:
    return Timetable(datetime.fromisoformat(watch.at), watch["every"], watch["cron"], watch["zone"])


def is_due(vault: Vault, watch: Record) -> bool:
    """A new watch runs at once, and so does one whose last run was cut short."""
    last = vault.runs.last(watch_id=watch.id)
    if last is None or last["status"] in ("running", "interrupted"):
        return True
    upcoming = timetable(watch).upcoming(datetime.fromisoformat(last["served_until"]), 1)
    return bool(upcoming) and upcoming[0] <= datetime.now(UTC)


def show(vault: Vault, watch: Record) -> dict[str, Any]:
    last = vault.runs.last(watch_id=watch.id)
    return {
        "id": watch.id,
        **watch.document,
        "schedule": str(timetable(watch)),
        "next_runs": timetable(watch).upcoming(datetime.now(UTC)),
        "last_run": last and {"id": last.id, "at": last.at, **last.document},
    }

"""Plays the demo with the product's own parts, in a vault of its own."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from auditor.errors import AuditorError
from auditor.files import write_new
from auditor.jobs.admin import doctor, vaults
from auditor.jobs.cases.verifying import verify
from auditor.jobs.scanning.verdicts import TableResult
from auditor.jobs.scanning.watching.runner import Runner
from auditor.jobs.scanning.watching.watches import WatchRequest, add_watch
from auditor.jobs.selling import buyers, datasets, planning, sell
from auditor.study.customers import customers
from auditor.tables.frames import read_frame
from auditor.tables.origin import from_file
from auditor.watermark.planning import PlanRequest

if TYPE_CHECKING:
    from auditor.records.vault import Records

BUYERS = ("Alder Analytics", "Birch Insights", "Cedar Research", "Dogwood Labs")
_ROWS = 40_000
_MARKER = "ABOUT.txt"
_ABOUT = "Made by `tabwitness demo`. The vendor and its buyers are invented.\n"
_LEAKED_SHARE = 0.6
# The leak holds this many times the rows that trace 95 times in 100, so the demo all but never misses.
_MARGIN = 2.5
_PREVIEW_ROWS = 10
_REQUESTS = (PlanRequest(), PlanRequest(withhold=0.1), PlanRequest(p_w=0.3, withhold=0.5))

Say = Callable[[str], None]


@dataclass(frozen=True)
class Played:
    vault: Path
    report: Path
    trust: Path
    leaker: str
    verified: bool
    tables: list[TableResult]


def stage(folder: Path) -> Path:
    """An earlier demo is kept, and the new one goes into a folder inside it."""
    if folder.exists() and not folder.is_dir():
        raise AuditorError(f"{folder}: is not a folder")
    if not folder.exists() or not any(folder.iterdir()):
        return folder
    if not (folder / _MARKER).is_file():
        raise AuditorError(f"{folder}: is not empty; name a new folder")
    return next(path for n in range(2, 10**6) if not (path := folder / f"run-{n}").exists())


def play(folder: Path, table: Path | None, passphrase: str | None, say: Say) -> Played:
    doctor.check_renderer()
    frame = (read_frame(table) if table else customers(_ROWS)).sample(frac=1)
    half = len(frame) // 2
    write_new(folder / _MARKER, _ABOUT.encode())
    reference, sold = (_save(frame[:half], folder / "reference.csv"), _save(frame[half:], folder / "for-sale.csv"))
    planned = _plan(reference, table)
    if passphrase is None:
        passphrase = secrets.token_urlsafe(18)
        (folder / "passphrase.txt").touch(0o600)
        (folder / "passphrase.txt").write_text(passphrase + "\n")
    records, _ = vaults.create_vault(folder / "vault", passphrase, "Demo Vendor")
    with records:
        with from_file(reference) as source:
            registered, _ = datasets.register(records, "customers", source, planned)
        say(f"1. Registered a reference of {half:,} rows, and planned its mark.")
        copies = _sell(records, sold, folder / "copies")
        say(f"2. Sold a marked copy to each of {', '.join(BUYERS)}.")

        leaker = secrets.choice(BUYERS)
        leak = read_frame(copies[leaker]).sample(frac=_LEAKED_SHARE)
        _save(leak, folder / "watched" / "listing-1.csv")
        _save(frame[half:].sample(frac=_LEAKED_SHARE), folder / "watched" / "listing-2.csv")
        _save(frame[:half].sample(frac=_LEAKED_SHARE), folder / "watched" / "listing-3.csv")
        say(f"3. Put in a watched folder {len(leak):,} rows of {leaker}'s copy, unmarked stock, and rows never sold.")
        needed = registered.outlook.trace_rows_in_order
        if has_preview := bool(needed and needed < _PREVIEW_ROWS):
            write_new(folder / "watched" / "listing-4.html", _listing(read_frame(copies[leaker])[:_PREVIEW_ROWS]))
            say(f"   Beside them is a marketplace's page that previews only the copy's first {_PREVIEW_ROWS} rows.")

        tables = _watch(records, folder, say)
        vaults.write_certificate(records, folder / "ROOT.pem")
    for entry in tables:
        named = "".join(f": {match.buyer}" for match in entry.matches)
        say(f"4. Scanned {Path(entry.path).name}: {entry.verdict}{named}{', a lead' if entry.lead else ''}")
    reports = [Path(report) for entry in tables for report in entry.reports]
    if [match.buyer for entry in tables for match in entry.matches] != [leaker] * (1 + has_preview) or not reports:
        raise AuditorError(f"{folder}: the scan did not end in a report on each planted leak")
    verification = verify(reports[0], folder / "ROOT.pem")
    if not verification.ok:
        raise AuditorError(f"{reports[0]}: {'; '.join(verification.problems)}")
    say("5. Verified the signed report, without the vault.")
    return Played(folder / "vault", reports[0], folder / "ROOT.pem", leaker, verification.ok, tables)


def _plan(reference: Path, origin: Path | None) -> planning.Planned:
    """The default plan with shuffled rows, or a stronger one if the table is small."""
    for request in _REQUESTS:
        with from_file(reference) as source:
            planned = planning.plan(source, replace(request, shuffle=True))
        rows = planned.outlook().trace_rows
        if rows and rows * _MARGIN <= planned.reference.rows * _LEAKED_SHARE * (1 - request.withhold):
            return planned
    raise AuditorError(f"{origin}: has too few distinct rows for the demo, which sells half and leaks a part of that")


def _sell(records: "Records", table: Path, folder: Path) -> dict[str, Path]:
    buyers.add_buyers(records, BUYERS)
    with from_file(table) as source:
        sale = sell.sell_to_all(records, sell.Order("customers", contract="DEMO-1"), source, folder)
    return {delivery.buyer: Path(delivery.path) for delivery in sale.deliveries}


def _watch(records: "Records", folder: Path, say: Say) -> list[TableResult]:
    source = "the demo's marketplace"
    add_watch(records, WatchRequest(folder / "watched", "1h", reports=folder / "reports", settle=0, source=source))
    tables: list[TableResult] = []
    Runner(records, lambda run: say(run.error) if run.error else None, say, tables.extend).run_once()
    return sorted(tables, key=lambda entry: entry.path)


def _listing(preview: pd.DataFrame) -> bytes:
    heading = '<!doctype html><meta charset="utf-8"><title>For sale</title><h1>Customer records</h1><h2>Preview</h2>'
    return (heading + preview.to_html(index=False)).encode()


def _save(frame: pd.DataFrame, path: Path) -> Path:
    return write_new(path, frame.to_csv(index=False).encode())

"""Plays the demo with the product's own parts, in a vault of its own."""

import secrets
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from auditor.demo.customers import customers
from auditor.documents.receipts import Receipts
from auditor.errors import AuditorError
from auditor.files import new_file
from auditor.jobs.register import Planned, plan_file
from auditor.jobs.sell import Order, selling
from auditor.jobs.watching import watches
from auditor.jobs.watching.runner import Runner
from auditor.pdf.render import check_renderer
from auditor.signing.certificates import create_identity, root_certificate
from auditor.tables.frames import read_frame
from auditor.tables.limits import Limits
from auditor.verify.steps import verify_file
from auditor.watermark.planning import PlanRequest
from auditor.watermark.power import DEFAULT_ALPHA
from vault import Vault

BUYERS = ("Alder Analytics", "Birch Insights", "Cedar Research", "Dogwood Labs")
_ROWS = 40_000
_MARKER = "ABOUT.txt"
_ABOUT = "Made by `tabwitness demo`. The vendor and its buyers are invented.\n"
_LEAKED_SHARE = 0.6
# The leak holds this many times the rows that trace 95 times in 100, so the demo all but never misses.
_MARGIN = 2.5
_REQUESTS = (PlanRequest(), PlanRequest(withhold=0.1), PlanRequest(p_w=0.3, withhold=0.5))

Say = Callable[[str], None]


def stage(folder: Path) -> Path:
    """An earlier demo is kept, and the new one goes into a folder inside it."""
    if folder.exists() and not folder.is_dir():
        raise AuditorError(f"{folder}: is not a folder")
    if not folder.exists() or not any(folder.iterdir()):
        return folder
    if not (folder / _MARKER).is_file():
        raise AuditorError(f"{folder}: is not empty; name a new folder")
    return next(path for n in range(2, 10**6) if not (path := folder / f"run-{n}").exists())


def play(folder: Path, table: Path | None, passphrase: str | None, say: Say) -> dict[str, Any]:
    check_renderer()
    frame = (read_frame(table) if table else customers(_ROWS)).sample(frac=1)
    half = len(frame) // 2
    _write(folder / _MARKER, _ABOUT.encode())
    reference, sold = (_save(frame[:half], folder / "reference.csv"), _save(frame[half:], folder / "for-sale.csv"))
    planned = _plan(reference, table)
    if passphrase is None:
        passphrase = secrets.token_urlsafe(18)
        (folder / "passphrase.txt").touch(0o600)
        (folder / "passphrase.txt").write_text(passphrase + "\n")
    vault, _ = Vault.create(folder / "vault", passphrase, furnish=lambda new: create_identity(new, "Demo Vendor"))
    with vault:
        say(f"1. Registered a reference of {half:,} rows, and planned its mark.")
        copies = _sell(vault, planned, sold, folder / "copies")
        say(f"2. Sold a marked copy to each of {', '.join(BUYERS)}.")

        leaker = secrets.choice(BUYERS)
        leak = read_frame(copies[leaker]).sample(frac=_LEAKED_SHARE)
        _save(leak, folder / "watched" / "listing-1.csv")
        _save(frame[half:].sample(frac=_LEAKED_SHARE), folder / "watched" / "listing-2.csv")
        say(f"3. Put {len(leak):,} shuffled rows of {leaker}'s copy, and an unmarked table, in a watched folder.")

        tables = _watch(vault, folder, say)
        _write(folder / "ROOT.pem", root_certificate(vault))
    for entry in tables:
        named = "".join(f": {match['buyer']}" for match in entry["matches"])
        say(f"4. Scanned {Path(entry['path']).name}: {entry['verdict']}{named}")
    reports = [Path(report) for entry in tables for report in entry["reports"]]
    if [match["buyer"] for entry in tables for match in entry["matches"]] != [leaker] or not reports:
        raise AuditorError(f"{folder}: the scan did not end in one report on the planted leak")
    verification = verify_file(reports[0], folder / "ROOT.pem")
    if not verification.ok:
        raise AuditorError(f"{reports[0]}: {'; '.join(verification.problems)}")
    say("5. Verified the signed report, without the vault.")
    paths = {"vault": folder / "vault", "report": reports[0], "trust": folder / "ROOT.pem"}
    return {**paths, "leaker": leaker, "verified": verification.ok, "tables": tables}


def _plan(reference: Path, origin: Path | None) -> Planned:
    """The default plan, or a stronger one if the table is small."""
    for request in _REQUESTS:
        planned = plan_file(reference, request, None, Limits())
        rows = planned.outlook.trace_rows
        if rows and rows * _MARGIN <= planned.reference.rows * _LEAKED_SHARE * (1 - request.withhold):
            return planned
    raise AuditorError(f"{origin}: has too few distinct rows for the demo, which sells half and leaks a part of that")


def _sell(vault: Vault, planned: Planned, table: Path, folder: Path) -> dict[str, Path]:
    dataset, receipts = planned.register(vault, "customers"), Receipts(vault)
    vault.buyers.ensure({name: {} for name in BUYERS})
    buyers = [vault.buyers.require(name) for name in BUYERS]
    with selling(vault, dataset, Order(table, contract="DEMO-1")) as seller:
        deliveries = [receipts.ensure(delivery) for delivery, _ in seller.sell_to_all(buyers, folder, "csv")]
    return {name: Path(delivery["path"]) for name, delivery in zip(BUYERS, deliveries, strict=True)}


def _watch(vault: Vault, folder: Path, say: Say) -> list[dict[str, Any]]:
    settings = {"every": "1h", "cron": None, "zone": "UTC", "source": "the demo's marketplace", "cluster": None}
    reading = {"alpha": DEFAULT_ALPHA, "settle": 0.0, "limits": asdict(Limits())}
    watches.add(vault, folder / "watched", folder / "reports", settings | reading)
    tables: list[dict[str, Any]] = []
    Runner(vault, lambda run: say(run["error"]) if run["error"] else None, say, tables.extend).run_once()
    return sorted(tables, key=lambda entry: entry["path"])


def _save(frame: pd.DataFrame, path: Path) -> Path:
    return _write(path, frame.to_csv(index=False).encode())


def _write(path: Path, data: bytes) -> Path:
    with new_file(path) as stream:
        stream.write(data)
    return path

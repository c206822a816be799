"""Findings: one for each table that names a buyer, however often and under whatever name it is seen."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from auditor.errors import AuditorError
from auditor.jobs import alerts
from auditor.stored import to_json
from auditor.tables.limits import Limits, TableError
from auditor.tables.walk import read_sidecar
from auditor.version import METHOD, VERSION
from vault.exhibits import ExhibitChanged
from vault.log import now, operator

if TYPE_CHECKING:
    from auditor.engine.judge import Judge, Verdict
    from auditor.tables.survey import FileSurvey, TableSurvey
    from vault import Vault
    from vault.store import Record

ERASED = "(erased)"
STATUSES = ("open", "confirmed", "dismissed")


def custody(survey: FileSurvey, source: str | None, case: str | None, examiner: str | None) -> dict[str, Any]:
    return {
        "path": os.path.abspath(survey.path),
        "size": survey.size,
        "source": source,
        "case": case,
        "examiner": examiner,
        "operator": operator(),
        "sidecar": read_sidecar(survey.path),
    }


def keep_exhibit(vault: Vault, survey: FileSurvey, custody: Mapping[str, Any]) -> None:
    from auditor.tables.source import Source

    assert survey.sha256
    try:
        source = Source(Path(survey.path), Limits())
    except (OSError, TableError):
        raise ExhibitChanged("the file vanished between its test and its intake") from None
    with source:
        vault.exhibits.keep(survey.sha256, source.pieces(), custody)


def describe(
    judge: Judge, survey: FileSurvey, table: TableSurvey, verdict: Verdict, limits: Mapping[str, int]
) -> dict[str, Any]:
    from auditor.engine import figures as explain

    matches = []
    for score in verdict.matches:
        key, reading = score.key, score.reading
        inputs = judge.datasets[key.dataset_id].model, reading.summary, key.secret, key.p_w
        matches.append(
            {
                **to_json(explain.figures(*inputs)),
                "log10_p": score.log10_p,
                "chart": to_json(explain.chart(*inputs)),
                "key_id": key.id,
                "buyer_id": key.buyer_id,
                "dataset_id": key.dataset_id,
                "p_w": key.p_w,
                "alpha": verdict.alpha,
                "keys_tested": verdict.keys_tested,
                "tests": verdict.tests,
                "effective_rows": reading.effective_rows,
                "matchings": reading.matchings,
                "tested_at": now(),
                "version": VERSION,
                "method": METHOD,
                "limits": limits,
            }
        )
    about = {"member": table.member, "parts": table.parts, "format": table.format, "rows": table.rows}
    return {"sha256": survey.sha256, **about, "notes": table.notes, "matches": matches}


def record(
    vault: Vault, document: Mapping[str, Any], custody: Mapping[str, Any], *, alert: bool
) -> tuple[Record, bool]:
    """Also says whether the finding, or a key named in it, is new. Figures once recorded never change."""
    identity = json.dumps([document["sha256"], document["member"], document["parts"]])
    with vault.transaction():
        finding = vault.findings.first(lookup=identity)
        if finding is None:
            fresh: dict[str, Any] = {**document, "custody": custody, "status": "open", "reviews": [], "hold": None}
            finding = vault.findings.add(fresh, lookup=identity)
        else:
            known = {match["key_id"] for match in finding["matches"]}
            added = [match for match in document["matches"] if match["key_id"] not in known]
            if not added:
                return finding, False
            finding = vault.findings.change(finding.id, "extend", matches=finding["matches"] + added, status="open")
        if alert:
            alerts.enqueue(vault, "finding", f"New finding {finding.id}. See `tabwitness finding show {finding.id}`.")
    return finding, True


def review(vault: Vault, finding_id: str, status: str, reason: str, reviewer: str | None) -> Record:
    if not reason.strip():
        raise AuditorError("a review needs a reason")
    entry = {"status": status, "reason": reason, "reviewer": reviewer or operator(), "at": now()}
    with vault.transaction():
        reviews = [*vault.findings.get(finding_id)["reviews"], entry]
        return vault.findings.change(finding_id, "review", status=status, reviews=reviews)


def set_hold(vault: Vault, finding_id: str, reason: str | None) -> Record:
    """A hold with no reason is a release."""
    hold = None if reason is None else {"reason": reason, "by": operator(), "at": now()}
    return vault.findings.change(finding_id, "hold" if hold else "release", hold=hold)


def named_buyers(vault: Vault, finding: Record) -> list[Record]:
    """Strongest first. Erased buyers are left out."""
    buyers = (vault.buyers.first(id=i) for i in dict.fromkeys(match["buyer_id"] for match in finding["matches"]))
    return [buyer for buyer in buyers if buyer]


def choose_buyer(vault: Vault, finding: Record, name: str | None) -> Record:
    buyers = named_buyers(vault, finding)
    wanted = vault.buyers.require(name).id if name else None
    chosen = [buyer for buyer in buyers if wanted in (None, buyer.id)]
    if len(chosen) == 1:
        return chosen[0]
    if not buyers:
        raise AuditorError(f"the buyer named in finding {finding.id} has been erased")
    listed = ", ".join(repr(buyer["name"]) for buyer in buyers)
    raise AuditorError(f"finding {finding.id} names {listed}; choose one with --buyer")


def match_of(finding: Record, buyer: Record) -> dict[str, Any]:
    matches: list[dict[str, Any]] = [match for match in finding["matches"] if match["buyer_id"] == buyer.id]
    return min(matches, key=lambda match: match["log10_p"])


def is_after_disclosure(key: Record | None, finding: Record) -> bool:
    """Once a key is out, anyone who has it can forge its mark."""
    return bool(key and key["disclosed_at"] and key["disclosed_at"] < finding.at)


def show(vault: Vault, finding: Record, *, whole: bool) -> dict[str, Any]:
    matches = []
    for match in finding["matches"]:
        buyer = vault.buyers.first(id=match["buyer_id"])
        matches.append(
            {
                "buyer": buyer["name"] if buyer else ERASED,
                "dataset": vault.datasets.get(match["dataset_id"])["name"],
                "after_disclosure": is_after_disclosure(vault.keys.first(id=match["key_id"]), finding),
                **{k: v for k, v in match.items() if whole or k in ("log10_p", "log10_p_single", "inverse")},
            }
        )
    shown = {
        "id": finding.id,
        "at": finding.at,
        "path": finding["custody"]["path"],
        **finding.document,
        "matches": matches,
    }
    scans = vault.scans.all(lookup=finding["sha256"])
    seen = {scan["path"]: scan for scan in reversed(scans)}
    return {
        **shown,
        "exhibit_kept": bool(vault.exhibits.count(lookup=finding["sha256"])),
        "sightings": [
            {"path": s["path"], "at": s.at, "source": s["source"]} for s in sorted(seen.values(), key=lambda s: s.at)
        ],
        "reports": [
            {"id": r.id, "at": r.at, "replaces": r["replaces"]} for r in vault.reports.all(finding_id=finding.id)
        ],
    }

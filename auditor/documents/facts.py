"""Everything that a report states about one finding and one buyer. This is `evidence.json`."""

import math
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from auditor.documents.redact import Redactor
from auditor.engine.dataset import describe_plan
from auditor.engine.judge import upward
from auditor.records import findings
from auditor.signing.certificates import root_fingerprint, valid_signer
from auditor.signing.timestamps import without_token
from auditor.version import VERSION
from auditor.watermark.plan import Plan
from auditor.watermark.power import DEFAULT_ALPHA
from vault import Vault
from vault.log import now
from vault.store import Record, new_id

EVIDENCE_FORMAT = 1
_NOT_RESULTS = ("key_id", "buyer_id", "dataset_id", "matchings", "limits", "p_w")


def gather(vault: Vault, finding: Record, buyer: Record, reason: str | None) -> dict[str, Any]:
    """`reason` says why an earlier report is replaced."""
    signer = valid_signer(vault)
    with vault.transaction(writes=False):
        match = findings.match_of(finding, buyer)
        key, dataset = vault.keys.get(match["key_id"]), vault.datasets.get(match["dataset_id"])
        earlier = vault.reports.last(finding_id=finding.id, buyer_id=buyer.id)
        scans, deliveries = _scans(vault, finding), vault.deliveries.all(key_id=key.id)
        first_seen = min([finding.at, *(scan["at"] for scan in scans)])
        tables = max(vault.scans.total("tables"), 1)
        typed = {
            "replaces": earlier and {"id": earlier.id, "at": earlier.at, "sha256": earlier["sha256"], "reason": reason},
            "finding": {
                "id": finding.id,
                "at": finding.at,
                **{name: finding[name] for name in ("status", "reviews", "hold")},
                "other_buyers_named": len({m["buyer_id"] for m in finding["matches"]}) - 1,
            },
            "exhibit": _exhibit(vault, finding, first_seen),
            "dataset": {
                "name": dataset["name"],
                "registered_at": dataset.at,
                **{f"{part}_sha256": value for part, value in dataset["fingerprint"].items()},
                "plan": describe_plan(Plan.from_json(dataset["plan"])),
            },
            "key": _key(vault, key, finding, deliveries, first_seen),
            "deliveries": list(map(_delivery, deliveries)),
            "result": {
                **{name: value for name, value in match.items() if name not in _NOT_RESULTS},
                "alpha_is_default": match["alpha"] == DEFAULT_ALPHA,
                "tables_tried": tables,
                "log10_p_all_tables": upward(min(match["log10_p"] + math.log10(tables), 0)),
            },
            "matchings": match["matchings"],
            "scans": scans,
            "all_keys_scans": sum(1 for _ in vault.log.rows('"action": "scan.all_keys"')),
            "validation": vault.settings.get(f"validation {dataset.id}"),
        }
        names, head = vault.buyers.names().values(), vault.log.head()
        return {
            "kind": "evidence",
            "format": EVIDENCE_FORMAT,
            "id": new_id(),
            "created_at": now(),
            "version": VERSION,
            "organisation": signer.organisation,
            "signer": {**signer.describe(), "root_sha256": root_fingerprint(vault)},
            "log_head": str(head),
            "buyer": buyer["name"],
            **Redactor(names).document(typed, buyer["name"]),
        }


def _exhibit(vault: Vault, finding: Record, first_seen: str) -> dict[str, Any]:
    return {
        **{name: finding[name] for name in ("sha256", "member", "parts", "format", "rows", "notes")},
        **finding["custody"],
        "first_seen_at": first_seen,
        "taken_in_at": finding.at,
        "kept": bool(vault.exhibits.count(lookup=finding["sha256"])),
    }


def _key(vault: Vault, key: Record, finding: Record, deliveries: list[Record], first_seen: str) -> dict[str, Any]:
    events = [entry for entry in vault.log.entries(key.id) if entry.get("record") == key.id]
    stamps = [s for s in _stamps(vault, events[0]["seq"], deliveries) if _moment(s["at"]) < _moment(first_seen)]
    return {
        "id": key.id,
        "issued_at": key.at,
        **{name: key[name] for name in ("commitment", "p_w", "retired_at", "disclosed_at")},
        "keys_of_this_buyer": vault.keys.count(buyer_id=key["buyer_id"], dataset_id=key["dataset_id"]),
        "older_than_intake": key.at < first_seen,
        "vouched": min(stamps, key=lambda stamp: _moment(stamp["at"]), default=None),
        "after_disclosure": findings.is_after_disclosure(key, finding),
        "events": [{"at": e["at"], "kind": e["action"].partition(".")[2], "operator": e["by"]} for e in events],
    }


def _stamps(vault: Vault, issued_seq: int, deliveries: list[Record]) -> Iterator[dict[str, Any]]:
    """Outside time-stamps that cover the key's commitment."""
    for delivery in deliveries:
        if delivery.get("stamp"):
            yield {**delivery["stamp"], "kind": "receipt"}
    for record in vault.stamps.all():
        if record["seq"] >= issued_seq:
            yield {**(without_token(record["stamp"]) or {}), "kind": "log"}


def _delivery(delivery: Record) -> dict[str, Any]:
    return {
        "id": delivery.id,
        "at": delivery.at,
        **{name: delivery[name] for name in ("sha256", "rows", "contract", "acknowledged")},
        "has_receipt": bool(delivery.get("blob_sha256")),
        "stamp": delivery.get("stamp"),
    }


def _scans(vault: Vault, finding: Record) -> list[dict[str, Any]]:
    """Every scan of these bytes, the negative ones too."""
    listed = []
    for scan in vault.scans.all(lookup=finding["sha256"]):
        own = [result for result in scan["results"] if result["member"] == finding["member"]]
        result = (own or scan["results"])[-1]
        about = {name: scan[name] for name in ("path", "source", "alpha", "all_keys", "version")}
        listed.append({"at": scan.at, **about, "verdict": result["verdict"], "keys_tested": result["keys_tested"]})
    return listed


def _moment(text: str) -> datetime:
    return datetime.fromisoformat(text)

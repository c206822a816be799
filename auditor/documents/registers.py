"""The registers of an audit, as rows and as CSV. An audit is for the vendor's own auditor, and names every buyer."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from auditor.files import spreadsheet_csv
from auditor.records.findings import ERASED, Finding, SuspectRecord
from auditor.records.health import exceptions_then
from auditor.records.past import Past
from auditor.records.sales import Delivery, KeyEntry
from auditor.records.vault import Records
from auditor.records.watches import Run
from vault.log import SIGNED_IN


@dataclass(frozen=True)
class Register:
    columns: Sequence[str]
    rows: list[dict[str, Any]]

    @classmethod
    def of(cls, columns: str, rows: Iterable[Sequence[Any]]) -> "Register":
        names = columns.split()
        return cls(names, [dict(zip(names, row, strict=True)) for row in rows])

    def as_csv(self) -> bytes:
        return spreadsheet_csv([self.columns, *(row.values() for row in self.rows)])


def gather(past: Past, start: str) -> dict[str, Register]:
    """Buyers and keys are those that existed by the end. The other registers cover the period."""
    records, end = past.records, past.end
    names, sets = records.buyers.names(), records.datasets.names()
    keys = {key.id: key for key in records.keys.all()}
    runs = list(records.runs.between(start, end))
    watches = Register.of("id folder schedule due served missed runs failed", _watches(past, runs, start))
    exceptions = exceptions_then(past, start, [watch["id"] for watch in watches.rows if watch["missed"]])

    def owner(key: KeyEntry) -> tuple[str, str]:
        return names[key.buyer_id], sets[key.dataset_id]

    return {
        "buyers": Register.of("id added_at name", ((b.id, b.at, b.name) for b in records.buyers.between("", end))),
        "keys": Register.of(
            "id issued_at buyer dataset commitment retired_at disclosed_at",
            ((k.id, k.at, *owner(k), k.commitment, k.retired_at, k.disclosed_at) for k in past.keys),
        ),
        "deliveries": Register.of(
            "id at buyer dataset key rows sha256 contract receipt stamped_at acknowledged_at edition stock voided_at",
            ((d.id, d.at, *owner(keys[d.key_id]), *_delivery(d)) for d in past.deliveries if d.at >= start),
        ),
        "watches": watches,
        "runs": Register.of("id watch started_at due_at status late missed_before files_read error", map(_run, runs)),
        "not_examined": Register.of("at path member verdict reason", _not_examined(records, start, end)),
        "findings": Register.of(
            "id at sha256 buyers status reviewer reviewed_at reason on_hold",
            (
                (*_finding(finding, names), finding.id in past.held)
                for finding in past.findings
                if _concerns(finding, start) or finding.id in past.held
            ),
        ),
        "leads": Register.of(
            "id at sha256 dataset why status reviewer reviewed_at reason on_hold",
            (
                (lead.id, lead.at, lead.sha256, sets[lead.dataset_id], lead.why, *_standing(lead), False)
                for lead in past.leads
                if _concerns(lead, start)
            ),
        ),
        "exceptions": Register.of("kind id text", ((e.kind, i, e.text) for e in exceptions for i in e.ids)),
        "erased": Register.of("kind id added_at erased_at", past.erased(start)),
        "log": Register.of("seq at action operator record signed_in", _notable(records, start, end)),
    }


def _delivery(d: Delivery) -> tuple[Any, ...]:
    times = (event.at if event else None for event in (d.stamp, d.acknowledged))
    return (
        d.key_id,
        d.rows,
        d.sha256,
        d.contract,
        d.has_receipt,
        *times,
        d.edition,
        d.stock,
        d.void.at if d.void else None,
    )


def _run(run: Run) -> tuple[Any, ...]:
    read = run.files.get("read", 0)
    return run.id, run.watch_id, run.at, run.due_at, run.status, run.late, run.missed, read, run.error


def _watches(past: Past, runs: list[Run], start: str) -> Iterator[tuple[Any, ...]]:
    """Due times come from the timetable and not from the runs, so that a dead scheduler shows as a gap."""
    # A scan that is due in the period's last moments may begin, on time, just after it.
    on_time = [run for run in past.records.runs.between(past.end, "9") if run.due_at and not run.late]
    for watch in past.watches:
        stop = watch.removed_at or past.end
        if stop < start:
            continue
        timetable, own = watch.timetable, [run for run in runs if run.watch_id == watch.id]
        since, until = (
            datetime.fromisoformat(edge) - timedelta(microseconds=1) for edge in (max(start, watch.at), stop)
        )
        since = max(since, timetable.start)
        due = timetable.due_between(since, until)[0]
        times = _served(run for run in (*own, *on_time) if run.watch_id == watch.id)
        served = sum(since < datetime.fromisoformat(time) <= until for time in times)
        failed = sum(run.status in ("failed", "interrupted") for run in own)
        yield watch.id, watch.folder, str(timetable), due, served, due - served, len(own), failed


def _served(runs: Iterable[Run]) -> set[str]:
    """The due times whose run, or a retry before the next, was done. A clock that is set back may repeat one."""
    served, owed = set(), None
    for run in runs:
        owed = run.due_at or owed
        if owed and run.status == "done":
            served.add(owed)
    return served


def _not_examined(records: Records, start: str, end: str) -> Iterator[tuple[Any, ...]]:
    """Each file and cause once, with the last time that it was met."""
    last = {
        (scan.path, result.member, result.verdict, result.reason): scan.at
        for scan in records.scans.between(start, end)
        for result in scan.results
        if result.verdict in ("unreadable", "inconclusive")
    }
    return ((at, *what) for what, at in last.items())


def _concerns(finding: SuspectRecord, start: str) -> bool:
    return finding.status == "open" or any(at >= start for at in (finding.at, *(r.at for r in finding.reviews)))


def _finding(finding: Finding, names: dict[str, str]) -> tuple[Any, ...]:
    buyers = "; ".join(dict.fromkeys(names.get(match.buyer_id, ERASED) for match in finding.matches))
    return finding.id, finding.at, finding.sha256, buyers, *_standing(finding)


def _standing(finding: SuspectRecord) -> tuple[Any, ...]:
    review = finding.reviews[-1] if finding.reviews else None
    reviewed = (review.reviewer, review.at, review.reason) if review else (None, None, None)
    return finding.status, *reviewed


def _notable(records: Records, start: str, end: str) -> Iterator[tuple[Any, ...]]:
    """Routine scans and runs have registers of their own."""
    for entry in records.log.entries():
        if start <= entry["at"] < end and not entry["action"].startswith(("scan.add", "run.", "alert.")):
            yield (
                entry["seq"],
                entry["at"],
                entry["action"],
                entry["by"],
                entry.get("record"),
                entry["basis"] == SIGNED_IN,
            )

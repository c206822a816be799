"""Records as they stood at a past moment. What has no time of its own is dated by the log."""

import json
from collections.abc import Iterator
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from msgspec.structs import replace

from auditor.records.findings import Finding, Lead, ReportEntry, SuspectRecord
from auditor.records.sales import Delivery, KeyEntry
from auditor.records.settings import LastBackup
from auditor.records.vault import Records
from auditor.records.watches import Run, Watch
from auditor.signing.timestamps import Stamp

S = TypeVar("S", bound=SuspectRecord)


class Erased(NamedTuple):
    kind: str
    id: str
    added_at: str
    erased_at: str


class Past:
    """All that happened before `end`, and nothing later."""

    def __init__(self, records: Records, end: str) -> None:
        self.records, self.end = records, end

    @cached_property
    def keys(self) -> list[KeyEntry]:
        return [
            replace(key, retired_at=self._time(key.retired_at), disclosed_at=self._time(key.disclosed_at))
            for key in self.records.keys.between("", self.end)
        ]

    @cached_property
    def deliveries(self) -> list[Delivery]:
        signed_later = {entry["record"] for entry in self._logged("delivery.receipt") if entry["at"] >= self.end}
        return [
            replace(
                d,
                blob_sha256=None if d.id in signed_later else d.blob_sha256,
                stamp=self._stamp(d.stamp),
                acknowledged=d.acknowledged if d.acknowledged and d.acknowledged.at < self.end else None,
                void=d.void if d.void and d.void.at < self.end else None,
            )
            for d in self.records.deliveries.between("", self.end)
        ]

    @cached_property
    def reports(self) -> list[ReportEntry]:
        return [replace(r, stamp=self._stamp(r.stamp)) for r in self.records.report_entries.between("", self.end)]

    @cached_property
    def findings(self) -> list[Finding]:
        findings = []
        for finding in map(self._reviewed, self.records.findings.between("", self.end)):
            matches = tuple(match for match in finding.matches if match.tested_at < self.end)
            # A buyer who is named after a review opens the finding again.
            is_reopened = finding.reviews and any(match.tested_at > finding.reviews[-1].at for match in matches)
            findings.append(replace(finding, matches=matches, status="open" if is_reopened else finding.status))
        return findings

    @cached_property
    def leads(self) -> list[Lead]:
        return list(map(self._reviewed, self.records.leads.between("", self.end)))

    @cached_property
    def held(self) -> set[str]:
        """The findings on hold. The log also knows the holds that were released before format 3."""
        entries = [entry for action in ("finding.hold", "finding.release") for entry in self._before(action)]
        last = {entry["record"]: entry["action"] for entry in sorted(entries, key=lambda entry: entry["seq"])}
        return {finding for finding, action in last.items() if action == "finding.hold"}

    @cached_property
    def watches(self) -> list[Watch]:
        return [replace(w, removed_at=self._time(w.removed_at)) for w in self.records.watches.between("", self.end)]

    @cached_property
    def last_runs(self) -> dict[str, Run]:
        """By watch. A run belongs, with its outcome, to the moment when it began."""
        last = {row["watch_id"]: row["id"] for row in self.records.runs.clear_rows() if row["at"] < self.end}
        return {run.watch_id: run for run in self.records.runs.by_id(last.values()).values()}

    @cached_property
    def alerts(self) -> list[str]:
        """Those that were waiting."""
        delivered = {entry["record"] for entry in self._before("alert.deliver") if entry["digest"] is None}
        return [entry["record"] for entry in self._before("alert.add") if entry["record"] not in delivered]

    @cached_property
    def backup(self) -> LastBackup | None:
        made = self._changes_of(self.records.last_backup.record_id())
        earlier = [entry for entry in made if entry["at"] < self.end]
        if earlier == made:
            return self.records.last_backup.get()
        return LastBackup(earlier[-1]["at"], earlier[-1]["seq"]) if earlier else None

    @property
    def has_todays_certificate(self) -> bool:
        return all(entry["at"] < self.end for entry in self._changes_of(self.records.signing.record_id()))

    def erased(self, start: str) -> list[Erased]:
        """The records that existed at some time from `start` to the end, and are gone today."""
        entries = (json.loads(row["entry"]) for row in self.records.log.rows('.erase"'))
        gone = {(e["action"].partition(".")[0], e["record"]): e["at"] for e in entries if e["at"] >= start}
        return [
            Erased(kind, entry["record"], entry["at"], gone[kind, entry["record"]])
            for kind in sorted({kind for kind, _ in gone})
            for entry in self._before(f"{kind}.add")
            if (kind, entry["record"]) in gone
        ]

    def _reviewed(self, table: S) -> S:
        reviews = tuple(review for review in table.reviews if review.at < self.end)
        return replace(table, reviews=reviews, status=reviews[-1].status if reviews else "open")

    def _time(self, at: str | None) -> str | None:
        return at if at and at < self.end else None

    def _stamp(self, stamp: Stamp | None) -> Stamp | None:
        return stamp if stamp and datetime.fromisoformat(stamp.at) < datetime.fromisoformat(self.end) else None

    def _changes_of(self, record_id: str | None) -> list[dict[str, Any]]:
        return list(self.records.log.entries(f'"record": "{record_id}"'))

    def _logged(self, action: str) -> Iterator[dict[str, Any]]:
        return (json.loads(row["entry"]) for row in self.records.log.rows(f'"action": "{action}"'))

    def _before(self, action: str) -> Iterator[dict[str, Any]]:
        return (entry for entry in self._logged(action) if entry["at"] < self.end)

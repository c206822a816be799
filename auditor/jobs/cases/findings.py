"""Listing, showing, reviewing and holding findings."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

from msgspec.structs import replace

from auditor.errors import AuditorError
from auditor.records.findings import ERASED, STATUSES, Finding, Hold, Release, Review, SuspectRecord
from auditor.records.vault import Records
from auditor.stored import Stored
from vault.log import Actor, actor, now, operator

if TYPE_CHECKING:
    from auditor.records.matches import Match

__all__ = ["STATUSES", "FindingView", "hold", "list_findings", "release", "review", "show_finding", "view_findings"]


class NamingView(Stored, frozen=True, kw_only=True):
    buyer: str
    dataset: str
    after_disclosure: bool
    log10_p: float
    log10_p_single: float
    inverse: dict[str, float | bool] | None


class Sighting(Stored, frozen=True):
    path: str
    at: str
    source: str | None
    case: str | None = None


class ReportRow(Stored, frozen=True):
    id: str
    at: str
    replaces: str | None


class FindingView(SuspectRecord, frozen=True, kw_only=True):
    path: str
    matches: tuple[NamingView, ...]
    exhibit_kept: bool
    sightings: tuple[Sighting, ...]
    reports: tuple[ReportRow, ...]


def list_findings(records: Records, status: str | None = None) -> list[FindingView]:
    return view_findings(records, [finding for finding in records.findings.all() if status in (None, finding.status)])


def show_finding(records: Records, finding_id: str) -> tuple[FindingView, tuple["Match", ...]]:
    """The finding, and each of its matches in full."""
    from auditor.records.matches import matches_of  # lists need none of the mathematics

    with records.transaction(writes=False):
        finding = records.findings.get(finding_id)
        return view_findings(records, [finding])[0], matches_of(records, finding)


def review(
    records: Records, finding_id: str, status: str, reason: str, reviewer: str | None = None, seen: int | None = None
) -> FindingView:
    with records.transaction():
        reviews = with_review(records.findings.get(finding_id), status, reason, reviewer, seen)
        reviewed = records.findings.change(finding_id, "review", status=status, reviews=reviews)
        return view_findings(records, [reviewed])[0]


def with_review(table: SuspectRecord, status: str, reason: str, reviewer: str | None, seen: int | None) -> list[Review]:
    """Earlier reviews stay on record. `seen` is how many of them the reviewer was shown."""
    if status not in STATUSES:
        raise AuditorError(f"a status is one of {', '.join(STATUSES)}")
    if not reason.strip():
        raise AuditorError("a review needs a reason")
    if seen is not None and seen < len(table.reviews):
        last = table.reviews[-1]
        raise AuditorError(
            f"your decision was not recorded, because {last.reviewer} has set this to {last.status} since you opened "
            "the page; read their reason, and decide again if you still want to"
        )
    who = Actor(reviewer) if reviewer else actor()
    return [*table.reviews, Review(status, reason, who.name, now(), who.basis)]


def adoption_warnings(table: SuspectRecord) -> list[str]:
    """After a review."""
    if table.status != "confirmed" or table.reviews[-1].is_by_a_person:
        return []
    return ["no person is named, so reports will say that nobody adopted this; confirm it again with --reviewer"]


def hold(records: Records, finding_id: str, reason: str) -> FindingView:
    """Each hold stands until it is itself released. Asking again for one that is in force adds nothing."""
    new = Hold(reason, operator(), now())
    with records.transaction():
        finding = records.findings.get(finding_id)
        if not any(replace(old, at=new.at) == new for old in finding.every_hold):
            holds = [*finding.every_hold, new]
            finding = records.findings.change(finding_id, "hold", holds=holds, hold=finding.hold or new)
        return view_findings(records, [finding])[0]


def release(records: Records, finding_id: str, number: int | None = None, reason: str | None = None) -> FindingView:
    """Lift the hold of that number, counted from 1, or else the only one in force. It stays on record."""
    with records.transaction():
        finding = records.findings.get(finding_id)
        holds = dict(enumerate(finding.every_hold, 1))
        in_force = [n for n, one in holds.items() if not one.released]
        if number is None and len(in_force) > 1:
            listed = ", ".join(f"{n} ({holds[n].reason!r})" for n in in_force)
            raise AuditorError(f"finding {finding_id} has the holds {listed}; choose one with --hold")
        if number is not None and number not in in_force:
            raise AuditorError(f"finding {finding_id} has no hold {number} in force")
        if in_force:
            number = number or in_force[0]
            holds[number] = replace(holds[number], released=Release(reason, operator(), now()))
            earliest = next((one for one in holds.values() if not one.released), None)
            action = "release_one" if earliest else "release"  # so the log alone says when a finding was held
            finding = records.findings.change(finding_id, action, holds=list(holds.values()), hold=earliest)
        return view_findings(records, [finding])[0]


def view_findings(records: Records, findings: Sequence[Finding]) -> list[FindingView]:
    """A few queries serve any number of findings."""
    named, hashes = [match for f in findings for match in f.matches], {finding.sha256 for finding in findings}
    files = {sha256 for finding in findings for sha256 in finding.exhibits}
    buyers = {i: buyer.name for i, buyer in records.buyers.by_id(match.buyer_id for match in named).items()}
    datasets = records.datasets.by_id(match.dataset_id for match in named)
    keys = records.keys.by_id(match.key_id for match in named)
    kept, sightings = records.vault.exhibits.present("lookup", files), sightings_of(records, hashes)
    reports = _reports_of(records, {finding.id for finding in findings})
    return [
        FindingView(
            **{name: getattr(finding, name) for name in SuspectRecord.__struct_fields__ if name != "holds"},
            holds=finding.every_hold,
            path=finding.custody.path,
            matches=tuple(
                NamingView(
                    buyer=buyers.get(match.buyer_id, ERASED),
                    dataset=datasets[match.dataset_id].name,
                    after_disclosure=match.key_id in keys and keys[match.key_id].was_disclosed_before(finding.at),
                    log10_p=match.log10_p,
                    log10_p_single=match.log10_p_single,
                    inverse=match.inverse,
                )
                for match in finding.matches
            ),
            exhibit_kept=finding.exhibits <= kept,
            sightings=tuple(sightings[finding.sha256].values()),
            reports=tuple(reports[finding.id]),
        )
        for finding in findings
    ]


def sightings_of(records: Records, hashes: set[str]) -> dict[str | None, dict[object, Sighting]]:
    """For each file, its first scan under each path, source and case."""
    seen: dict[str | None, dict[object, Sighting]] = defaultdict(dict)
    for scan in records.scans.among("lookup", hashes):
        sighting = Sighting(scan.path, scan.at, scan.source, scan.case)
        seen[scan.sha256].setdefault((scan.path, scan.source, scan.case), sighting)
    return seen


def _reports_of(records: Records, finding_ids: set[str]) -> dict[str, list[ReportRow]]:
    """A report always replaces the last on its finding and buyer, so no report need be decrypted."""
    reports, last = defaultdict(list), dict[tuple[str, str], str]()
    for row in records.reports.clear_rows():
        if row["finding_id"] in finding_ids:
            subject = row["finding_id"], row["buyer_id"]
            reports[row["finding_id"]].append(ReportRow(row["id"], row["at"], last.get(subject)))
            last[subject] = row["id"]
    return reports

"""All that is known of one finding or lead, for its page."""

import base64
from collections.abc import Iterator
from dataclasses import dataclass

from msgspec.structs import replace

from auditor.documents.case import cautions
from auditor.documents.comparison import comparison_of
from auditor.documents.comparison.shown import Comparison
from auditor.documents.facts import observe
from auditor.documents.pictures import drawings
from auditor.documents.statements import DeliveryFacts, PictureFacts
from auditor.jobs.cases.findings import FindingView, NamingView, show_finding
from auditor.jobs.cases.leads import LeadView, show_lead
from auditor.jobs.console.backend import NotFound
from auditor.pdf import chart
from auditor.records.findings import Extent
from auditor.records.matches import Match
from auditor.records.sales import Delivery, KeyEntry
from auditor.records.vault import Records
from auditor.stored import Verbatim


@dataclass(frozen=True)
class Event:
    at: str
    kind: str
    buyer: str | None = None
    about: object = None


@dataclass(frozen=True)
class Named:
    """One match. The key and the deliveries are gone if the buyer was erased."""

    naming: NamingView
    match: Match
    is_erased: bool
    chart: Verbatim
    cautions: tuple[str, ...]
    fitting: list[DeliveryFacts]  # the deliveries that the table could have come from
    overlap: Extent | None = None  # with this buyer's holdings
    comparison: Comparison | None = None
    pictures: tuple[PictureFacts, ...] = ()


@dataclass(frozen=True)
class ReportState:
    id: str
    at: str
    buyer_id: str
    buyer: str
    is_replaced: bool
    is_behind: bool  # the finding was reviewed after it


@dataclass(frozen=True)
class Dossier:
    finding: FindingView
    named: list[Named]
    timeline: list[Event]
    reports: list[ReportState]  # newest first

    @property
    def buyers(self) -> dict[str, str]:
        """Names by id, of those who are not erased."""
        return {one.match.buyer_id: one.naming.buyer for one in self.named if not one.is_erased}

    @property
    def disclosures(self) -> list[Event]:
        return [event for event in self.timeline if event.kind == "disclosed"]

    def current_report(self, buyer_id: str) -> ReportState | None:
        latest = next((report for report in self.reports if report.buyer_id == buyer_id), None)
        return None if latest is None or latest.is_behind else latest


def dossier(records: Records, finding_id: str) -> Dossier:
    with records.transaction(writes=False):
        if not records.findings.count(id=finding_id):
            raise NotFound("there is no such finding")
        finding, matches = show_finding(records, finding_id)
        named, events = [], list(_of_the_file(finding))
        for naming, match in sorted(zip(finding.matches, matches, strict=True), key=lambda pair: pair[1].log10_p):
            key, deliveries = records.keys.first(id=match.key_id), records.deliveries.all(key_id=match.key_id)
            events += _of_the_key(key, deliveries, naming.buyer) if key else ()
            named.append(_named(records, finding_id, naming, match))
        reports = _reports(records, finding)
    events += (Event(report.at, "report", report.buyer, report) for report in reports)
    return Dossier(finding, named, sorted(events, key=lambda event: event.at), reports)


def picture(records: Records, finding_id: str, buyer_id: str, place: int) -> bytes:
    """A JPEG, as in the report: drawn anew, with its rows framed. A stranger's own bytes never reach a browser."""
    finding, buyer = records.findings.first(id=finding_id), records.buyers.first(id=buyer_id)
    facts = observe(records, finding, buyer, None).pictures if finding and buyer else ()
    if not (buyer and place < len(facts) and facts[place].shown):
        raise NotFound("there is no such picture")
    alone = [one if index == place else replace(one, shown=()) for index, one in enumerate(facts)]
    return base64.b64decode(drawings(records, finding_id, buyer, alone)[place] or "")


def lead(records: Records, lead_id: str) -> LeadView:
    if not records.leads.count(id=lead_id):
        raise NotFound("there is no such lead")
    return show_lead(records, lead_id)


def _named(records: Records, finding_id: str, naming: NamingView, match: Match) -> Named:
    """With the cautions that a report made now would give."""
    drawn, buyer = chart.layout(match.chart.score, match.chart.decoys), records.buyers.first(id=match.buyer_id)
    if buyer is None:
        return Named(naming, match, True, drawn, (), [])
    finding = records.findings.get(finding_id)
    facts = observe(records, finding, buyer, None)
    return Named(
        naming,
        match,
        False,
        drawn,
        tuple(cautions(facts)),
        [d for d in facts.deliveries if d.fits],
        facts.exhibit.overlap,
        comparison_of(records, finding, match),
        facts.pictures,
    )


def _of_the_file(finding: FindingView) -> Iterator[Event]:
    yield Event(finding.at, "intake", about=finding.custody)
    for seen in finding.sightings:
        first = finding.custody
        if (
            seen.at < finding.at
            or (seen.path, seen.source) != (first.path, first.source)
            or seen.case not in (None, first.case)
        ):
            yield Event(seen.at, "sighting", about=seen)
    yield from (Event(review.at, "review", about=review) for review in finding.reviews)
    for hold in finding.holds:
        yield Event(hold.at, "hold", about=hold)
        if hold.released:
            yield Event(hold.released.at, "release", about=hold)


def _of_the_key(key: KeyEntry, deliveries: list[Delivery], buyer: str) -> Iterator[Event]:
    yield Event(key.at, "key", buyer)
    for delivery in deliveries:
        yield Event(delivery.at, "delivery", buyer, delivery)
        if delivery.void:
            yield Event(delivery.void.at, "void", buyer, delivery.void)
        if delivery.acknowledged:
            yield Event(delivery.acknowledged.at, "acknowledged", buyer, delivery.acknowledged)
    if key.retired_at and key.retired_at != key.disclosed_at:
        yield Event(key.retired_at, "retired", buyer)
    if key.disclosed_at:
        yield Event(key.disclosed_at, "disclosed", buyer)


def _reports(records: Records, finding: FindingView) -> list[ReportState]:
    entries = records.report_entries.all(finding_id=finding.id)
    replaced, reviewed = {entry.replaces for entry in entries}, max((r.at for r in finding.reviews), default="")
    return [
        ReportState(e.id, e.at, e.buyer_id, records.buyers.get(e.buyer_id).name, e.id in replaced, e.at < reviewed)
        for e in reversed(entries)
    ]

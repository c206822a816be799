"""A finding's matches in full. Their types load the mathematics, so lists of findings do without them."""

from collections.abc import Sequence

from auditor.engine.figures import Chart, Figures
from auditor.errors import AuditorError
from auditor.records.findings import Extent, Finding, SuspectRecord
from auditor.records.holdings import keep_observation
from auditor.records.sales import Buyer, Delivery
from auditor.records.store import RecordStore
from auditor.records.vault import Records
from auditor.stored import Verbatim, fields_of
from auditor.tables.read.pictures.transcript import ReadPicture
from auditor.watermark.marks import linked_marks


class Result(Figures, frozen=True, kw_only=True):
    """One key's figures, and the scan that gave them."""

    log10_p: float
    chart: Chart
    alpha: float
    keys_tested: int
    tests: int
    effective_rows: int
    tested_at: str
    version: str
    method: int
    tests_passed: tuple[str, ...] = ()


class Match(Result, frozen=True, kw_only=True):
    key_id: str
    buyer_id: str
    dataset_id: str
    p_w: float
    matchings: tuple[Verbatim, ...]
    limits: Verbatim
    # Since format 3: the deliveries that fit, and of the rows examined, those among this buyer's holdings.
    deliveries: tuple[str, ...] | None = None
    overlap: tuple[int, int] | None = None


class _WholeFinding(SuspectRecord, frozen=True, kw_only=True):
    matches: tuple[Match, ...]


def record(
    records: Records, table: SuspectRecord, found: Sequence[tuple[Match, bytes]], pictures: Sequence[ReadPicture]
) -> tuple[Finding, bool]:
    """Each match comes with its observation. Also says whether any is new: figures once recorded never change."""
    store, lookup = _store(records), table.lookup
    with records.transaction():
        known = store.first(lookup=lookup)
        named = {match.key_id for match in known.matches} if known else set()
        added = {match.key_id: (match, observation) for match, observation in found if match.key_id not in named}
        new = tuple(match for match, _ in added.values())
        if known is None:
            known = store.add(_WholeFinding(**fields_of(table), matches=new), lookup=lookup)
        elif new:
            store.change(known.id, "extend", matches=[*known.matches, *new], status="open")
        for key_id, (_, observation) in added.items():
            keep_observation(records, known.id, key_id, observation, pictures)
        return records.findings.get(known.id), bool(new)


def matches_of(records: Records, finding: Finding) -> tuple[Match, ...]:
    return _store(records).get(finding.id).matches


def match_of(records: Records, finding: Finding, buyer: Buyer) -> Match:
    return min((m for m in matches_of(records, finding) if m.buyer_id == buyer.id), key=lambda match: match.log10_p)


def fitting_deliveries(deliveries: Sequence[Delivery], finding: Finding, match: Match) -> list[Delivery]:
    """Of a key's deliveries, those that the table could have come from. Only its hash or its rows tell them apart."""
    if same := [delivery for delivery in deliveries if delivery.sha256 == finding.sha256]:
        return same
    earlier = [delivery for delivery in deliveries if delivery.at <= match.tested_at] or list(deliveries)
    if match.decoys and match.decoys.hits and not match.deliveries:
        return [delivery for delivery in earlier if delivery.decoys] or earlier
    if not match.deliveries:  # An older finding names one stock of several that may fit equally.
        return earlier
    by_rows = any(mark.test_name in match.tests_passed for mark in linked_marks())
    return [d for d in earlier if d.id in match.deliveries or not (d.stock or by_rows)] or earlier


def extent_of(match: Match, dataset: str, fitting: Sequence[Delivery]) -> Extent | None:
    """The table's rows that this buyer received. Before format 3, all rows of their stocks were counted."""
    counted = match.overlap
    if match.deliveries is None and match.rows and match.rows.overlap:
        counted = match.rows.overlap, match.rows.rows_examined
    return counted and Extent.of(dataset, [delivery.edition for delivery in fitting if delivery.edition], *counted)


def named_buyers(records: Records, finding: Finding) -> list[Buyer]:
    """Strongest first. Erased buyers are left out."""
    buyers = (records.buyers.first(id=i) for i in dict.fromkeys(match.buyer_id for match in finding.matches))
    return [buyer for buyer in buyers if buyer]


def choose_buyer(records: Records, finding: Finding, name: str | None) -> Buyer:
    buyers = named_buyers(records, finding)
    wanted = records.buyers.require(name).id if name else None
    chosen = [buyer for buyer in buyers if wanted in (None, buyer.id)]
    if len(chosen) == 1:
        return chosen[0]
    if not buyers:
        raise AuditorError(f"the buyer named in finding {finding.id} has been erased")
    listed = ", ".join(repr(buyer.name) for buyer in buyers)
    raise AuditorError(f"finding {finding.id} names {listed}; choose one with --buyer")


def _store(records: Records) -> RecordStore[_WholeFinding]:
    return RecordStore(_WholeFinding, records.vault.findings)

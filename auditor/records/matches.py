"""A finding's matches in full. Their types load the mathematics, so lists of findings do without them."""

from collections.abc import Sequence

from auditor.engine.figures import Chart, Figures
from auditor.errors import AuditorError
from auditor.records.books import Books
from auditor.records.findings import Finding, Sighted
from auditor.records.sales import Buyer
from auditor.records.shelf import Shelf
from auditor.stored import Verbatim, fields_of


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


class _WholeFinding(Sighted, frozen=True, kw_only=True):
    matches: tuple[Match, ...]


def record(books: Books, table: Sighted, matches: Sequence[Match]) -> tuple[Finding, bool]:
    """Also says whether the finding, or a key named in it, is new. Figures once recorded never change."""
    shelf, lookup = _shelf(books), table.lookup
    with books.transaction():
        known = shelf.first(lookup=lookup)
        if known is None:
            shelf.add(_WholeFinding(**fields_of(table), matches=tuple(matches)), lookup=lookup)
            return books.findings.get(table.id), True
        named = {match.key_id for match in known.matches}
        if added := [match for match in matches if match.key_id not in named]:
            shelf.change(known.id, "extend", matches=[*known.matches, *added], status="open")
        return books.findings.get(known.id), bool(added)


def matches_of(books: Books, finding: Finding) -> tuple[Match, ...]:
    return _shelf(books).get(finding.id).matches


def match_of(books: Books, finding: Finding, buyer: Buyer) -> Match:
    return min((m for m in matches_of(books, finding) if m.buyer_id == buyer.id), key=lambda match: match.log10_p)


def named_buyers(books: Books, finding: Finding) -> list[Buyer]:
    """Strongest first. Erased buyers are left out."""
    buyers = (books.buyers.first(id=i) for i in dict.fromkeys(match.buyer_id for match in finding.matches))
    return [buyer for buyer in buyers if buyer]


def choose_buyer(books: Books, finding: Finding, name: str | None) -> Buyer:
    buyers = named_buyers(books, finding)
    wanted = books.buyers.require(name).id if name else None
    chosen = [buyer for buyer in buyers if wanted in (None, buyer.id)]
    if len(chosen) == 1:
        return chosen[0]
    if not buyers:
        raise AuditorError(f"the buyer named in finding {finding.id} has been erased")
    listed = ", ".join(repr(buyer.name) for buyer in buyers)
    raise AuditorError(f"finding {finding.id} names {listed}; choose one with --buyer")


def _shelf(books: Books) -> Shelf[_WholeFinding]:
    return Shelf(_WholeFinding, books.vault.findings)

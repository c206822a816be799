"""What a scan says of each table. These types are the scan's JSON."""

from collections.abc import Iterable, Iterator

from auditor.records.findings import Extent
from auditor.stored import Stored
from auditor.tables.letters import Letter

ORDER = ("attributed", "inconclusive", "unreadable", "no_mark", "unrelated")  # the gravest first


class InverseScore(Stored, frozen=True):
    distance: float
    p_value: float
    rejects: bool


class KeyScore(Stored, frozen=True, kw_only=True):
    buyer: str
    dataset: str
    key: str
    log10_p: float
    log10_p_single: float
    inverse: InverseScore | None
    tests_passed: tuple[str, ...]


class Named(KeyScore, frozen=True, kw_only=True):
    after_disclosure: bool
    rows_received: int | None  # of the table's rows, those that this buyer was sold


class TableResult(Stored, frozen=True, kw_only=True):
    path: str
    member: str | None
    sha256: str | None
    rows: int | None
    verdict: str
    reason: str | None
    datasets: tuple[str, ...]
    keys_tested: int
    finding: str | None
    reports: tuple[str, ...]
    matches: tuple[Named, ...]
    format: str | None
    tests: int
    notes: tuple[str, ...]
    overlap: Extent | None
    lead: str | None
    parts: tuple[str, ...] | None = None
    keys: tuple[KeyScore, ...] | None = None
    letter: Letter | None = None
    allowed: bool = False  # a letter from a sender that a subscription allows
    stamp_error: str | None = None
    report_error: str | None = None

    def warnings(self) -> Iterator[str]:
        if self.report_error:
            yield f"finding {self.finding} is recorded, but its report was not written: {self.report_error}"
        if self.stamp_error:
            yield f"{self.stamp_error}; run `tabwitness stamp` later"
        if any(match.after_disclosure for match in self.matches):
            yield f"finding {self.finding} was taken in after its key was disclosed, so its mark could be forged"


def gravest(results: Iterable[TableResult]) -> TableResult | None:
    return min(results, key=lambda result: (ORDER.index(result.verdict), not result.parts), default=None)

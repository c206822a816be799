"""Scans: each examination of a file, whatever it found."""

from auditor.records.store import Entry
from auditor.stored import Stored


class Outcome(Stored, frozen=True):
    member: str | None
    rows: int | None
    verdict: str
    reason: str | None
    keys_tested: int
    tests: int
    finding: str | None
    lead: str | None = None


class Scan(Entry, frozen=True, kw_only=True):
    """Found by the file's hash. `tables` counts those that were examined."""

    tables: int
    path: str
    sha256: str | None
    source: str | None
    run: str | None
    state: str | None
    alpha: float
    all_keys: bool
    version: str
    method: int
    results: tuple[Outcome, ...]
    case: str | None = None

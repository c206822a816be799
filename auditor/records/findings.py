"""Findings: one for each table that names a buyer, however often and under whatever name it is seen."""

import json
from collections.abc import Iterable

from auditor.records.store import Entry, WithBlob
from auditor.signing.timestamps import Stamp
from auditor.stored import Stored, Verbatim
from auditor.tables.letters import Letter
from vault.log import SELF_DECLARED, SIGNED_IN
from vault.named import name_key

ERASED = "(erased)"
STATUSES = ("open", "confirmed", "dismissed")
NOBODYS_NAMES = ("root", "unknown", "")  # what a machine calls whoever runs it


class Custody(Stored, frozen=True, kw_only=True):
    path: str
    size: int | None
    source: str | None
    case: str | None
    examiner: str | None
    operator: str
    sidecar: dict[str, str] | None


class Review(Stored, frozen=True):
    status: str
    reason: str
    reviewer: str
    at: str
    basis: str = SELF_DECLARED

    @property
    def signed_in(self) -> bool:
        return self.basis == SIGNED_IN

    @property
    def is_by_a_person(self) -> bool:
        """Only then can it adopt a report."""
        return self.basis in (SIGNED_IN, SELF_DECLARED) and name_key(self.reviewer) not in NOBODYS_NAMES


class Release(Stored, frozen=True):
    reason: str | None
    by: str
    at: str


class Hold(Stored, frozen=True):
    reason: str
    by: str
    at: str
    released: Release | None = None


class Naming(Stored, frozen=True, kw_only=True):
    """Who a match names, and how surely. `records.matches` gives the whole match."""

    key_id: str
    buyer_id: str
    dataset_id: str
    log10_p: float
    log10_p_single: float
    inverse: dict[str, float | bool] | None
    keys_tested: int
    tested_at: str


class Extent(Stored, frozen=True):
    """Of the `examined` rows of a table, `rows` are rows that we sold, net of what agrees by chance."""

    dataset: str
    edition: str | None  # that fits best, unless several do
    rows: int
    examined: int
    editions: tuple[str, ...] = ()  # those several

    @classmethod
    def of(cls, dataset: str, editions: Iterable[str], rows: int, examined: int) -> "Extent":
        names = tuple(dict.fromkeys(editions))
        return cls(dataset, names[0] if len(names) == 1 else None, rows, examined, names if len(names) > 1 else ())

    @property
    def fitting(self) -> str:
        """The editions, in words."""
        return self.edition or " or ".join(self.editions[:3]) + ", …" * bool(self.editions[3:])

    def __str__(self) -> str:
        edition = f", edition {self.fitting}" if self.fitting else ""
        return f"about {self.rows:,} of {self.examined:,} rows examined are rows of {self.dataset}{edition}"


class PooledFile(Stored, frozen=True, kw_only=True):
    """One of the tables that were tested together. Its file is an exhibit of its own."""

    sha256: str
    member: str | None
    rows: int
    notes: tuple[str, ...]
    custody: Custody
    taken_in_at: str


class Pooling(Stored, frozen=True):
    by: str  # folder or seller
    look: int  # it was this pool's k-th test
    weight: int  # so each of its tests counted this many times


class SuspectRecord(Entry, frozen=True, kw_only=True):
    """A table that is kept for someone to review."""

    sha256: str
    member: str | None
    parts: tuple[str, ...]
    format: str | None
    rows: int | None
    notes: tuple[str, ...]
    custody: Custody
    status: str
    reviews: tuple[Review, ...]
    hold: Hold | None  # the earliest in force
    holds: tuple[Hold, ...] = ()  # all, oldest first; read them through `every_hold`
    overlap: Extent | None = None
    # If several files were tested together, `sha256` is that of the list of their hashes.
    pooling: Pooling | None = None
    files: tuple[PooledFile, ...] = ()
    later_files: tuple[PooledFile, ...] = ()  # they joined its pool afterwards, and the figures owe them nothing
    letter: Letter | None = None  # in which a decoy's address came

    @property
    def every_hold(self) -> tuple[Hold, ...]:
        """Before format 3, only the hold in force was stored."""
        return self.holds or ((self.hold,) if self.hold else ())

    @property
    def exhibits(self) -> set[str]:
        """The hashes of the files that were tested."""
        return {file.sha256 for file in self.files} or {self.sha256}

    @property
    def every_exhibit(self) -> set[str]:
        return self.exhibits | {file.sha256 for file in self.later_files}

    @property
    def lookup(self) -> str:
        if self.letter and self.letter.id:
            return self.letter.id
        return json.dumps([self.sha256, self.member, sorted(file.member or "" for file in self.files) or self.parts])


class Lead(SuspectRecord, frozen=True, kw_only=True):
    """A table that holds our rows and names nobody. It accuses nobody."""

    dataset_id: str
    why: str  # few_rows, columns, unmarked, removed or erased
    reason: str
    receivers: tuple[str, ...]  # the keys whose copies held these rows


class Finding(SuspectRecord, frozen=True, kw_only=True):
    matches: tuple[Naming, ...]


class ReportEntry(WithBlob, frozen=True, kw_only=True):
    """Its blob is the signed PDF."""

    finding_id: str
    buyer_id: str
    sha256: str
    replaces: str | None
    stamp: Stamp | None


class Report(ReportEntry, frozen=True, kw_only=True):
    facts: Verbatim  # the attached evidence.json

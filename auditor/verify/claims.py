"""What verifying reads of signed JSON. These types must take every released format, so a new field has a default."""

import fnmatch
import glob
from itertools import groupby
from typing import Annotated, Literal, Self, TypeVar
from urllib.parse import unquote

from msgspec import Meta

from auditor.errors import AuditorError
from auditor.signing.timestamps import Stamp
from auditor.stored import Stored, Verbatim, from_json
from auditor.tables.limits import Limits
from auditor.verify.answers import Failed

BUNDLE_FORMAT = 3
EXHIBIT = "exhibit"
MASK = "[withheld]"  # stands in a document for another buyer's name

T = TypeVar("T")
Count = Annotated[int, Meta(ge=1)]


def claimed(kind: type[T], document: object, check: str, name: str) -> T:
    try:
        return from_json(kind, document)
    except AuditorError as error:
        raise Failed(check, f"not readable: {name} is {str(error).partition(' is ')[2]}") from None


def is_shown_as(text: str, shown: str) -> bool:
    """Whether a document that withholds names could show `text` so."""
    if MASK not in shown:
        return text == shown
    pattern = "?*".join(map(glob.escape, shown.split(MASK)))
    return any(fnmatch.fnmatchcase(form, pattern) for form in (text, unquote(text)))


class Listed(Stored, frozen=True):
    sha256: str
    size: int


class Manifest(Stored, frozen=True, kw_only=True):
    kind: str
    format: int
    id: str  # the report's
    created_at: str
    finding_id: str
    files: dict[str, Listed]

    @classmethod
    def of(cls, document: Verbatim) -> Self:
        if document.get("kind") != "bundle" or document.get("format") not in range(1, BUNDLE_FORMAT + 1):
            raise Failed("unchanged", "not readable: its manifest is not a bundle's, or comes from a newer release")
        return claimed(cls, document, "unchanged", "its manifest")


class Opening(Stored, frozen=True, forbid_unknown_fields=True):
    """All that a key's commitment covers."""

    secret: Annotated[str, Meta(pattern="^[0-9a-f]{64}$")]
    buyer: str
    p_w: float
    fingerprint: dict[str, str]

    def __repr__(self) -> str:
        return "Opening(...)"


class ClaimedReading(Stored, frozen=True, forbid_unknown_fields=True):
    """One member and one matching for each table tested."""

    members: tuple[str | None, ...]
    matchings: tuple[Verbatim, ...]
    limits: Limits
    extracts: tuple[str, ...] = ()  # the bundle's files that hold those tables, if it lacks the exhibit


class Finding(Stored, frozen=True):
    id: str


class Custody(Stored, frozen=True):
    path: str
    size: int | None


class PooledFile(Stored, frozen=True):
    sha256: str
    member: str | None
    notes: tuple[str, ...]
    custody: Custody


class Origin(Stored, frozen=True):
    """An examined file, with its name in a bundle and the tables that were tested."""

    name: str
    sha256: str
    size: int
    members: tuple[str | None, ...]
    notes: tuple[str, ...]


class Exhibit(Stored, frozen=True):
    sha256: str
    size: int | None
    member: str | None
    parts: tuple[str, ...]
    rows: int
    notes: tuple[str, ...]
    files: tuple[PooledFile, ...] = ()  # if it pools several

    @property
    def origins(self) -> list[Origin]:
        if not self.files:
            return [Origin(EXHIBIT, self.sha256, self.size or 0, self.parts or (self.member,), self.notes)]
        runs = (list(run) for _, run in groupby(self.files, lambda file: (file.sha256, file.custody)))
        return [
            Origin(f"exhibits/{f.sha256}", f.sha256, f.custody.size or 0, tuple(one.member for one in run), f.notes)
            for run in runs
            for f in run[:1]
        ]

    @property
    def members(self) -> tuple[str | None, ...]:
        return tuple(member for origin in self.origins for member in origin.members)


class Dataset(Stored, frozen=True):
    name: str
    plan_sha256: str
    reference_sha256: str
    counts_sha256: str
    plan: Verbatim


class Key(Stored, frozen=True):
    id: str
    issued_at: str
    commitment: str
    p_w: float


class Delivery(Stored, frozen=True):
    id: str
    at: str
    sha256: str
    rows: int
    contract: str | None
    stamp: Stamp | None
    stock: str | None = None
    edition: str | None = None
    extract: str | None = None
    decoys: int | None = None


class Linked(Stored, frozen=True):
    stocks: tuple[str, ...]


class Givens(Stored, frozen=True):
    """The part of a result that the correction and the tests are given."""

    alpha: Annotated[float, Meta(gt=0)]
    keys_tested: Count
    tests: Count
    tables_tried: Count
    method: int
    log10_p_single: float
    tests_per_key: int
    rows: Linked | None = None


class Report(Stored, frozen=True):
    kind: Literal["evidence"]
    id: str
    buyer: str
    finding: Finding
    exhibit: Exhibit
    dataset: Dataset
    key: Key
    deliveries: tuple[Delivery, ...]
    matchings: tuple[Verbatim, ...]
    result: Verbatim
    enclosed: dict[str, str] | None = None  # the hashes of its bundle's other files

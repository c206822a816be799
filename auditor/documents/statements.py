"""What an evidence report states: the types of `evidence.json`."""

from auditor.documents.comparison.shown import Comparison
from auditor.records.findings import Custody, Extent, PooledFile, Pooling
from auditor.records.matches import Result
from auditor.records.settings import Validated
from auditor.signing.certificates import SignerFacts
from auditor.signing.timestamps import Stamp
from auditor.stored import Stored, Verbatim
from auditor.tables.letters import Letter
from auditor.tables.read.pictures.transcript import Box

EVIDENCE_FORMAT = 1


class Signed(SignerFacts, frozen=True):
    root_sha256: str


class Replaced(Stored, frozen=True):
    id: str
    at: str
    sha256: str
    reason: str | None


class Adoption(Stored, frozen=True):
    reviewer: str
    at: str
    signed_in: bool = False  # otherwise the name is self-declared


class ReviewFacts(Stored, frozen=True):
    """The reasons for a review, a hold or a voiding are the vendor's own notes. No document for others has them."""

    status: str
    reviewer: str
    at: str
    signed_in: bool = False


class HoldFacts(Stored, frozen=True):
    at: str


class AcknowledgementFacts(Stored, frozen=True):
    person: str
    at: str


class VoidingFacts(Stored, frozen=True):
    by: str
    at: str


class FindingFacts(Stored, frozen=True, kw_only=True):
    id: str
    at: str
    status: str
    reviews: tuple[ReviewFacts, ...]
    hold: HoldFacts | None
    other_buyers_named: int
    adopted: Adoption | None = None  # by the review that confirmed it, while that stands


class ExhibitFacts(Custody, frozen=True, kw_only=True):
    sha256: str
    member: str | None
    parts: tuple[str, ...]
    format: str | None
    rows: int | None
    notes: tuple[str, ...]
    first_seen_at: str
    taken_in_at: str
    kept: bool
    overlap: Extent | None = None  # with this buyer's holdings
    pooling: Pooling | None = None
    files: tuple[PooledFile, ...] = ()  # if it pools several; `sha256` is then that of their list
    letter: Letter | None = None


class DatasetFacts(Stored, frozen=True, kw_only=True):
    name: str
    registered_at: str
    plan_sha256: str
    reference_sha256: str
    counts_sha256: str
    plan: Verbatim


class Vouching(Stamp, frozen=True):
    kind: str  # what was stamped: a receipt, or the log


class KeyEvent(Stored, frozen=True):
    at: str
    kind: str
    operator: str


class KeyFacts(Stored, frozen=True, kw_only=True):
    id: str
    issued_at: str
    commitment: str
    p_w: float
    retired_at: str | None
    disclosed_at: str | None
    keys_of_this_buyer: int
    older_than_intake: bool
    vouched: Vouching | None
    after_disclosure: bool
    events: tuple[KeyEvent, ...]


class DeliveryFacts(Stored, frozen=True, kw_only=True):
    id: str
    at: str
    sha256: str
    rows: int
    contract: str | None
    acknowledged: AcknowledgementFacts | None
    has_receipt: bool
    stamp: Stamp | None
    stock: str | None = None
    edition: str | None = None
    extract: str | None = None
    void: VoidingFacts | None = None
    fits: bool = True  # among this key's deliveries, it is one that the exhibit could have come from
    decoys: int = 0


class ResultFacts(Result, frozen=True, kw_only=True):
    alpha_is_default: bool
    tables_tried: int
    log10_p_all_tables: float
    log10_p_stated: float | None = None  # with the chance of guessing a key, as the pages give it


class ScanFacts(Stored, frozen=True, kw_only=True):
    at: str
    path: str
    source: str | None
    alpha: float
    all_keys: bool
    version: str
    verdict: str
    keys_tested: int


class PictureFacts(Stored, frozen=True, kw_only=True):
    member: str | None
    engine: str
    text_sha256: str  # of its transcript
    rows: int
    shown: tuple[Box, ...]  # the rows that the report frames


class Observed(Stored, frozen=True, kw_only=True):
    """The part that can hold what someone typed, and so another buyer's name."""

    replaces: Replaced | None
    finding: FindingFacts
    exhibit: ExhibitFacts
    dataset: DatasetFacts
    key: KeyFacts
    deliveries: tuple[DeliveryFacts, ...]
    result: ResultFacts
    matchings: tuple[Verbatim, ...]
    scans: tuple[ScanFacts, ...]
    all_keys_scans: int
    validation: Validated | None
    comparison: Comparison | None = None
    pictures: tuple[PictureFacts, ...] = ()


class Evidence(Observed, frozen=True, kw_only=True):
    kind: str
    format: int
    id: str
    created_at: str
    version: str
    organisation: str
    signer: Signed
    log_head: str
    buyer: str
    date_remarks: tuple[str, ...] = ()
    enclosed: dict[str, str] | None = None  # in a bundle: the hashes of its other files

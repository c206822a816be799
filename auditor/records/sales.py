"""What is sold, to whom, and under which key."""

from collections.abc import Sequence

from msgspec import field

from auditor.errors import AuditorError
from auditor.records.shelf import Entry, NamedShelf, Shelf, WithBlob
from auditor.signing.timestamps import Stamp
from auditor.stored import Stored, Verbatim, to_json
from vault import Vault


class Fingerprint(Stored, frozen=True):
    plan: str
    reference: str
    counts: str


class DatasetEntry(WithBlob, frozen=True, kw_only=True):
    """`records.datasets` turns this into a reference and a model."""

    name: str
    rows: int
    columns: tuple[str, ...]
    plan: Verbatim
    outlook: Verbatim
    fingerprint: Fingerprint
    reference_bytes: int


class Buyer(Entry, frozen=True, kw_only=True):
    name: str
    details: dict[str, str] = field(default_factory=dict)


class KeyEntry(Entry, frozen=True, kw_only=True):
    dataset_id: str
    buyer_id: str
    secret: str
    p_w: float
    commitment: str
    retired_at: str | None
    disclosed_at: str | None

    def __repr__(self) -> str:
        return f"KeyEntry({self.id})"

    def was_disclosed_before(self, moment: str) -> bool:
        """Once a key is out, anyone who has it can forge its mark."""
        return self.disclosed_at is not None and self.disclosed_at < moment


class Deal(Stored, frozen=True):
    """A stretch of one shuffle of the table."""

    start: int
    rows: int


class Acknowledgement(Stored, frozen=True):
    person: str
    note: str | None
    sha256: str | None
    at: str
    operator: str


class Copy(Entry, frozen=True, kw_only=True):
    """A marked copy: what it was made from, and what the mark cost."""

    path: str
    sha256: str
    source_sha256: str
    member: str | None
    contract: str | None
    acknowledged: Acknowledgement | None
    log10_p_single: float
    traceable: bool
    rows: int
    rows_changed: int
    rows_withheld: int
    rows_unknown: int
    cells_changed: int
    cells_changed_share: float
    realised_share: float
    marginal_shift: dict[str, float]
    largest_label_growth: float


class Delivery(Copy, frozen=True, kw_only=True):
    key_id: str
    deal: Deal | None
    blob_sha256: str | None = None  # of the signed receipt
    content_sha256: str | None = None  # of a copy too weak to trace, whatever its format and order
    shared: bool = False  # the vendor has been told that others hold these rows
    stamp: Stamp | None = None

    @property
    def has_receipt(self) -> bool:
        return self.blob_sha256 is not None


class Buyers(NamedShelf[Buyer]):
    def __init__(self, vault: Vault) -> None:
        super().__init__(Buyer, vault.buyers)

    def ensure(self, details: dict[str, dict[str, str]]) -> list[Buyer]:
        """Add the names that are new, and return those buyers."""
        return list(map(self.typed, self._named.ensure({name: {"details": own} for name, own in details.items()})))


class Keys(Shelf[KeyEntry]):
    def __init__(self, vault: Vault) -> None:
        super().__init__(KeyEntry, vault.keys)
        self._keys = vault.keys

    def active(self, dataset: DatasetEntry, buyer: Buyer) -> KeyEntry | None:
        return next((key for key in self.all(buyer_id=buyer.id, dataset_id=dataset.id) if not key.retired_at), None)

    def issue(self, dataset: DatasetEntry, buyers: Sequence[Buyer], p_w: float | None) -> list[KeyEntry]:
        """Give a key to each buyer who has no active one, and return the new keys."""
        strength, names = dataset.plan["p_w"] if p_w is None else p_w, {buyer.id: buyer.name for buyer in buyers}
        return list(map(self.typed, self._keys.issue(dataset.id, to_json(dataset.fingerprint), names, strength)))

    def ensure(self, dataset: DatasetEntry, buyer: Buyer, p_w: float | None) -> KeyEntry:
        """The buyer's key, issued now if there is none. It is stored before anything is marked with it."""
        with self._keys.transaction():
            key = self.active(dataset, buyer) or self.issue(dataset, [buyer], p_w)[0]
        if p_w is not None and key.p_w != p_w:
            raise AuditorError(
                f"the key of {buyer.name!r} has p_w {key.p_w:g}, which never changes; "
                f"leave out --p-w, or retire key {key.id} first"
            )
        return key

    def retire(self, key_id: str, *, disclosed: bool = False) -> KeyEntry:
        return self.typed(self._keys.retire(key_id, disclosed=disclosed))

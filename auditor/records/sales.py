"""What is sold, to whom, and under which key."""

from collections.abc import Iterable, Sequence
from typing import Literal

from msgspec import field

from auditor.errors import AuditorError
from auditor.records.store import Entry, NamedRecordStore, RecordStore, WithBlob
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
    biases: dict[str, str] = field(default_factory=dict)  # the secrets that the plan's seals commit to
    order: tuple[str, ...] | None = None  # if shuffling was taken up after the plan: the columns to sort by first

    def __repr__(self) -> str:
        return f"DatasetEntry({self.id})"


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

    @property
    def secret_bytes(self) -> bytes:
        return bytes.fromhex(self.secret)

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


class Voiding(Stored, frozen=True):
    reason: str | None
    by: str
    at: str


class Extract(Stored, frozen=True):
    """An extract's columns and rows, and the columns that this sale must not edit. Empty means no restriction."""

    columns: tuple[str, ...] = ()
    where: tuple[tuple[str, str], ...] = ()
    keep: tuple[str, ...] = ()

    @property
    def conditions(self) -> tuple[str, ...]:
        return tuple(f"{column}={label}" for column, label in self.where)

    def is_within(self, other: "Extract") -> bool:
        """Whether it gives no column and no row that `other` withholds."""

        def plain(texts: Iterable[str]) -> set[str]:
            return {text.strip().casefold() for text in texts}

        def labels(cut: Extract, column: str) -> set[str]:
            return plain(label for name, label in cut.where if plain([name]) == plain([column]))

        has_columns = not other.columns or set() < plain(self.columns) <= plain(other.columns)
        return has_columns and all(set() < labels(self, column) <= labels(other, column) for column, _ in other.where)


WHOLE = Extract()


class Outlet(Stored, frozen=True):
    """How a copy that is no file reaches its buyer. The fields after `kind` say where a view is."""

    kind: Literal["view", "feed"]
    url: str = ""
    schema: str = ""
    name: str = ""
    token: str = ""  # in the names of the view's parts


class StockEntry(Entry, frozen=True, kw_only=True):
    """`records.stocks` keeps and loads its rows."""

    dataset_id: str
    sha256: str
    rows: int
    base: str | None  # the stock that holds its unchanged rows
    depth: int


class Subscription(Entry, frozen=True, kw_only=True):
    dataset_id: str
    buyer_id: str
    cut: Extract
    format: str | None
    contract: str | None
    ended_at: str | None
    senders: tuple[str, ...] = ()  # addresses and domains that may write to this buyer's decoys


class Shipment(Entry, frozen=True, kw_only=True):
    """The little of a delivery that every scan needs."""

    key_id: str
    sha256: str
    cells_changed: int
    rows_withheld: int
    content_sha256: str | None = None
    stock: str | None = None
    edition: str | None = None
    resold: bool = False
    void: Voiding | None = None
    deal: Deal | None = None
    cut: Extract = WHOLE
    holding: str | None = None
    columns: tuple[str, ...] | None = None
    order: tuple[str, ...] | None = None


class Copy(Entry, frozen=True, kw_only=True):
    """A marked copy: what it was made from, and what the mark cost."""

    path: str
    sha256: str
    source_sha256: str
    member: str | None
    contract: str | None
    acknowledged: Acknowledgement | None
    log10_p_single: float  # of the copy, or of the start of a large one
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
    decoys: int = 0  # among its rows


class Delivery(Copy, frozen=True, kw_only=True):
    key_id: str
    deal: Deal | None
    blob_sha256: str | None = None  # of the signed receipt
    content_sha256: str | None = None  # of a copy too weak to trace, whatever its format and order
    stock: str | None = None  # its hash; a delivery of format 1 has none
    resold: bool = False  # the table already carried this buyer's own mark
    edition: str | None = None
    cut: Extract = WHOLE
    trace_rows: int | None = None
    void: Voiding | None = None  # the copy was never sent
    stamp: Stamp | None = None
    outlet: Outlet | None = None
    encoding: str | None = None  # of the table, if the user named it
    header: str | None = None  # the file's first bytes in hex, if its format draws them at random
    holding: str | None = None  # the hash of the rows and columns that it gave; before format 3 there is none
    columns: tuple[str, ...] | None = None  # of the stock, unless it gave all
    order: tuple[str, ...] | None = None  # if it was shuffled: the columns that it was sorted by first
    trace_rows_in_order: int | None = None

    @property
    def is_extract(self) -> bool:
        return bool(self.deal or self.cut.columns or self.cut.where)

    @property
    def committed(self) -> str | None:
        """The hash that its receipt gives as `stock`."""
        return self.holding or self.stock

    @property
    def has_receipt(self) -> bool:
        return self.blob_sha256 is not None


class SentDecoys(Stored, frozen=True):
    rows: tuple[dict[str, str], ...]  # with every column of the table, for later extracts
    shown: tuple[str, ...]  # the columns of this copy


class EditList(WithBlob, frozen=True, kw_only=True):
    """Its blob is the cells that one copy changed, as compressed CSV."""

    delivery_id: str
    rows: str | None  # which of the stock's rows the copy was cut from, unless all
    decoys: SentDecoys | None = None


class ObservationEntry(WithBlob, frozen=True, kw_only=True):
    """Its blob is what one key's tests were given of a finding's table, as compressed JSON."""

    finding_id: str
    key_id: str


class Buyers(NamedRecordStore[Buyer]):
    def __init__(self, vault: Vault) -> None:
        super().__init__(Buyer, vault.buyers)

    def ensure(self, details: dict[str, dict[str, str]]) -> list[Buyer]:
        """Add the names that are new, and return those buyers."""
        return list(map(self.typed, self._named.ensure({name: {"details": own} for name, own in details.items()})))


class Keys(RecordStore[KeyEntry]):
    def __init__(self, vault: Vault) -> None:
        super().__init__(KeyEntry, vault.keys)
        self._keys = vault.keys

    def active(self, dataset: DatasetEntry, buyer: Buyer) -> KeyEntry | None:
        return next((key for key in self.all(buyer_id=buyer.id, dataset_id=dataset.id) if not key.retired_at), None)

    def issue(self, dataset: DatasetEntry, buyers: Sequence[Buyer], p_w: float | None) -> list[KeyEntry]:
        """Give a key to each buyer who has no active one, and return the new keys."""
        strength, names = dataset.plan["p_w"] if p_w is None else p_w, {buyer.id: buyer.name for buyer in buyers}
        issued = self._keys.issue(dataset.id, to_json(dataset.fingerprint), names, strength, inherit=p_w is None)
        return list(map(self.typed, issued))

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

"""An open vault, with a type for each of its records."""

from typing import Self

from auditor.errors import AuditorError
from auditor.records.findings import Finding, Lead, Report, ReportEntry
from auditor.records.sales import (
    Buyers,
    DatasetEntry,
    Delivery,
    EditList,
    Keys,
    ObservationEntry,
    Shipment,
    StockEntry,
    Subscription,
)
from auditor.records.scans import Scan
from auditor.records.settings import (
    AlertTargets,
    AllowedLetters,
    AuthorityChoice,
    ErasedHoldings,
    ErasedNames,
    LastBackup,
    Setting,
    Validated,
)
from auditor.records.store import Entry, NamedRecordStore, RecordStore
from auditor.records.users import User
from auditor.records.watches import Alert, Run, Watch
from auditor.signing.certificates import Identity
from auditor.signing.timestamps import Authority, Token
from vault import Vault


class StampedHead(Entry, frozen=True, kw_only=True):
    """An outside time-stamp on the log's head."""

    seq: int
    head: str
    stamp: Token


class Records:
    def __init__(self, vault: Vault) -> None:
        self.vault, self.folder, self.transaction, self.log = vault, vault.folder, vault.transaction, vault.log
        self.datasets, self.buyers, self.keys = (
            NamedRecordStore(DatasetEntry, vault.datasets),
            Buyers(vault),
            Keys(vault),
        )
        self.deliveries, self.scans = RecordStore(Delivery, vault.deliveries), RecordStore(Scan, vault.scans)
        self.findings, self.reports = RecordStore(Finding, vault.findings), RecordStore(Report, vault.reports)
        self.report_entries = RecordStore(ReportEntry, vault.reports)  # without their facts, for lists
        self.shipments, self.stocks = RecordStore(Shipment, vault.deliveries), RecordStore(StockEntry, vault.stocks)
        self.edit_lists, self.subscriptions = (
            RecordStore(EditList, vault.edit_lists),
            RecordStore(Subscription, vault.subscriptions),
        )
        self.leads, self.observations = (
            RecordStore(Lead, vault.leads),
            RecordStore(ObservationEntry, vault.observations),
        )
        self.watches, self.runs = RecordStore(Watch, vault.watches), RecordStore(Run, vault.runs)
        self.alerts, self.stamps = RecordStore(Alert, vault.alerts), RecordStore(StampedHead, vault.stamps)
        self.users = NamedRecordStore(User, vault.users)
        self.signing = Setting(vault, "signing_identity", Identity)
        self.clock = Setting(vault, "timestamp_authority", AuthorityChoice)
        self.alert_targets = Setting(vault, "alerts", AlertTargets)
        self.erased_names = Setting(vault, "erased names", ErasedNames)
        self.erased_holdings = Setting(vault, "erased holdings", ErasedHoldings)
        self.last_backup = Setting(vault, "backup", LastBackup)

    def validation(self, dataset_id: str) -> Setting[Validated]:
        return Setting(self.vault, f"validation {dataset_id}", Validated)

    def allowed_letters(self, subscription_id: str) -> Setting[AllowedLetters]:
        return Setting(self.vault, f"allowed letters {subscription_id}", AllowedLetters)

    def identity(self) -> Identity:
        identity = self.signing.get()
        if identity is None:
            raise AuditorError("this vault has no signing identity; run `tabwitness signing renew` to make one")
        return identity

    def authority(self) -> Authority | None:
        chosen = self.clock.get()
        return Authority(chosen.url, chosen.roots) if chosen and chosen.url else None

    def links(self, dataset: str | None, buyer: str | None) -> dict[str, str]:
        """The columns that choose the records of a data set, of a buyer, or of both, given by name."""
        links = {"dataset_id": self.datasets.require(dataset).id} if dataset else {}
        return links | ({"buyer_id": self.buyers.require(buyer).id} if buyer else {})

    def active_watches(self) -> list[Watch]:
        return [watch for watch in self.watches.all() if not watch.removed_at]

    def keeps_exhibit(self, sha256: str) -> bool:
        return bool(self.vault.exhibits.count(lookup=sha256))

    def close(self) -> None:
        self.vault.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

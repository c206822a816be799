"""Erasing a buyer or an exhibit. `confirm` is shown what will be lost, and raises an error to stop."""

from collections.abc import Callable, Sequence

from auditor.documents.redact import is_erased, remember_erased
from auditor.jobs.cases.erased_names import Cleared, clear_erased_names
from auditor.jobs.selling.views import drop_views
from auditor.records.sales import Delivery
from auditor.records.settings import ErasedHoldings
from auditor.records.vault import Records
from auditor.stored import Stored
from vault import erasure
from vault.log import now
from vault.store import Record

Confirm = Callable[[str], None]
_COPIES = "Backups, and reports already written out, still hold the data."


class ErasedBuyer(Stored, frozen=True):
    erased: dict[str, int]  # how many records of each kind went with the buyer
    records_cleared: int  # the others, from which the name was taken
    name_remains_in: list[str]
    views: list[str]  # what became of each, or how to drop it


class ErasedExhibit(Stored, frozen=True):
    sha256: str  # of the first exhibit asked for
    files_erased: int
    kept_for: list[str]  # the other findings and leads, whose files stay


def erase_buyer(records: Records, name: str, confirm: Confirm) -> ErasedBuyer:
    """For a buyer who is already erased, it takes the name from records that had to keep it then, or came later."""
    if not records.buyers.named(name) and is_erased(records, name):
        confirm(f"This takes the name {name!r} out of the vault's paths and notes. {_COPIES}")
        cleared = clear_erased_names(records)
        records.vault.scrub()
        return ErasedBuyer(dict.fromkeys(erasure.WITH_A_BUYER, 0), *cleared, [])

    def forget(deliveries: Sequence[Record]) -> Cleared:
        known = records.erased_holdings.get() or ErasedHoldings(began, ())
        received = {*known.stocks, *filter(None, (delivery.get("stock") for delivery in deliveries))}
        records.erased_holdings.set(ErasedHoldings(known.since, tuple(sorted(received))))
        gone.extend(map(records.deliveries.typed, deliveries))
        remember_erased(records, buyer.name)
        return clear_erased_names(records)

    buyer, began, gone = records.buyers.require(name), now(), list[Delivery]()
    confirm(f"This deletes the keys of {buyer.name!r}. Their copies can never be traced again. {_COPIES}")
    counts, cleared = erasure.erase_buyer(records.vault, buyer.id, forget)
    return ErasedBuyer(counts, *cleared, drop_views(gone))


def erase_exhibits(records: Records, ids: Sequence[str], confirm: Confirm) -> ErasedExhibit:
    """Of findings or leads, with every file of a pooled one."""
    kept = [records.leads.first(id=one) or records.findings.get(one) for one in ids]
    files = {sha256 for one in kept for sha256 in one.every_exhibit}
    what = f"up to {len(files):,} kept files" if len(files) > 1 else "the exhibit"
    confirm(f"This deletes {what}, so {', '.join(ids)} can never be disclosed or tested again. {_COPIES}")
    return ErasedExhibit(kept[0].sha256, *erasure.erase_exhibits(records.vault, ids))

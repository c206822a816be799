"""Erasing a buyer or an exhibit. A legal hold forbids it, and the log stays verifiable."""

from collections.abc import Callable, Iterable

from vault.core import Vault
from vault.errors import VaultError
from vault.store import Record


def erase_buyer(vault: Vault, buyer_id: str, alongside: Callable[[], None] = lambda: None) -> dict[str, int]:
    """Delete the buyer's name, keys, deliveries, receipts and reports. Their copies can no longer be traced.

    `alongside` is done in the same transaction.
    """
    with vault.lock("selling"), vault.transaction():
        vault.buyers.get(buyer_id)  # another command may have been first
        _refuse_holds(f for f in vault.findings.all() if any(m["buyer_id"] == buyer_id for m in f["matches"]))
        keys, reports = vault.keys.all(buyer_id=buyer_id), vault.reports.all(buyer_id=buyer_id)
        deliveries = [delivery for key in keys for delivery in vault.deliveries.all(key_id=key.id)]
        for store, records in (
            (vault.edit_lists, [listed for d in deliveries for listed in vault.edit_lists.all(delivery_id=d.id)]),
            (vault.subscriptions, vault.subscriptions.all(buyer_id=buyer_id)),
            (vault.reports, reports),
            (vault.deliveries, deliveries),
            (vault.keys, keys),
        ):
            for record in records:
                store.remove(record.id)
        vault.buyers.remove(buyer_id)
        alongside()
        stocks = _remove_unsold_stocks(vault)
    for stock in stocks:
        vault.stocks.path(stock.id).unlink(missing_ok=True)
    vault.scrub()
    return {"keys": len(keys), "deliveries": len(deliveries), "reports": len(reports), "stocks": len(stocks)}


def erase_exhibit(vault: Vault, *hashes: str) -> None:
    """Delete the kept files and their keys, all or none. The findings stay, and can no longer be disclosed."""
    with vault.transaction():
        exhibits = [exhibit for sha256 in set(hashes) if (exhibit := vault.exhibits.first(lookup=sha256))]
        if not exhibits:
            raise VaultError("that exhibit is not kept: it has already been erased")
        _refuse_holds(finding for finding in vault.findings.all() if _files_of(finding).intersection(hashes))
        for exhibit in exhibits:
            vault.exhibits.remove(exhibit.id)
    for exhibit in exhibits:
        vault.exhibits.path(exhibit.id).unlink(missing_ok=True)
    vault.scrub()


def _files_of(finding: Record) -> set[str]:
    pooled = (*finding.get("files", ()), *finding.get("later_files", ()))
    return {finding["sha256"], *(file["sha256"] for file in pooled)}


def _remove_unsold_stocks(vault: Vault) -> list[Record]:
    """A stock stays while a delivery was made from it, or from a later edition that shares its rows."""
    needed, removed = {delivery.get("stock") for delivery in vault.deliveries.all()}, []
    for stock in reversed(vault.stocks.all()):
        if stock["sha256"] in needed:
            needed.add(stock["base"])
        else:
            vault.stocks.remove(stock.id)
            removed.append(stock)
    return removed


def _refuse_holds(findings: Iterable[Record]) -> None:
    if held := [finding.id for finding in findings if finding["hold"]]:
        raise VaultError(f"nothing was erased: finding {', '.join(held)} is on legal hold")

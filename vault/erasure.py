"""Erasing a buyer or an exhibit. A legal hold forbids it, and the log stays verifiable."""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import TypeVar

from vault.core import Vault
from vault.errors import VaultError
from vault.store import Record

T = TypeVar("T")
WITH_A_BUYER = ("keys", "deliveries", "reports", "stocks")


def erase_buyer(vault: Vault, buyer_id: str, alongside: Callable[[Sequence[Record]], T]) -> tuple[dict[str, int], T]:
    """Delete the buyer's name, keys, deliveries, receipts and reports. Their copies can no longer be traced.

    `alongside` is given the deliveries, in the same transaction. Gives the numbers deleted, and its result.
    """
    with vault.lock("selling"), vault.transaction():
        vault.buyers.get(buyer_id)  # another command may have been first
        _refuse_holds(f for f in vault.findings.all() if any(m["buyer_id"] == buyer_id for m in f["matches"]))
        keys, reports = vault.keys.all(buyer_id=buyer_id), vault.reports.all(buyer_id=buyer_id)
        deliveries = [delivery for key in keys for delivery in vault.deliveries.all(key_id=key.id)]
        for store, records in (
            (vault.edit_lists, [listed for d in deliveries for listed in vault.edit_lists.all(delivery_id=d.id)]),
            (vault.observations, [seen for key in keys for seen in vault.observations.all(key_id=key.id)]),
            (vault.subscriptions, vault.subscriptions.all(buyer_id=buyer_id)),
            (vault.reports, reports),
            (vault.deliveries, deliveries),
            (vault.keys, keys),
        ):
            for record in records:
                store.remove(record.id)
        vault.buyers.remove(buyer_id)
        stocks, result = _remove_unsold_stocks(vault), alongside(deliveries)
    for stock in stocks:
        vault.stocks.path(stock.id).unlink(missing_ok=True)
    vault.scrub()
    return dict(zip(WITH_A_BUYER, map(len, (keys, deliveries, reports, stocks)), strict=True)), result


def erase_exhibits(vault: Vault, ids: Collection[str]) -> tuple[int, list[str]]:
    """Delete the files of these findings and leads, except those that another has too. The records stay.

    Gives the number of files deleted, and the others for which files stay.
    """
    with vault.transaction():
        records = [(store.name, record) for store in (vault.findings, vault.leads) for record in store.all()]
        named = {sha256 for _, record in records if record.id in ids for sha256 in files_of(record)}
        if not (kept := vault.exhibits.present("lookup", named)):
            raise VaultError("that exhibit is not kept: it has already been erased")
        sharing = [(kind, record) for kind, record in records if files_of(record) & kept]
        _refuse_holds(record for _, record in sharing)
        others = {f"{kind} {record.id}": files_of(record) for kind, record in sharing if record.id not in ids}
        unshared = kept.difference(*others.values())
        if not (exhibits := list(map(vault.exhibits.open, vault.exhibits.rows_among("lookup", unshared)))):
            raise VaultError(
                f"nothing was erased: it is also the exhibit of {', '.join(others)}; give all the ids to erase it"
            )
        for exhibit in exhibits:
            vault.exhibits.remove(exhibit.id)
        for _, record in sharing:  # an observation holds cells of its exhibit
            for seen in vault.observations.all(finding_id=record.id) if files_of(record) & unshared else ():
                vault.observations.remove(seen.id)
    for exhibit in exhibits:
        vault.exhibits.path(exhibit.id).unlink(missing_ok=True)
    vault.scrub()
    return len(exhibits), list(others)


def files_of(finding: Record) -> set[str]:
    """The hashes of the files of a finding or a lead."""
    pooled = (*finding.get("files", ()), *finding.get("later_files", ()))
    return {finding["sha256"], *(file["sha256"] for file in pooled)}


def _remove_unsold_stocks(vault: Vault) -> list[Record]:
    """A data set's stocks stay while any buyer has a delivery of it. One of them may clear that buyer."""
    sold = {vault.keys.get(key)["dataset_id"] for key in {row["key_id"] for row in vault.deliveries.clear_rows()}}
    needed, removed = {delivery.get("stock") for delivery in vault.deliveries.all()}, []
    for stock in reversed(vault.stocks.all()):
        if stock["dataset_id"] in sold or stock["sha256"] in needed:
            needed.add(stock["base"])
        else:
            vault.stocks.remove(stock.id)
            removed.append(stock)
    return removed


def _refuse_holds(findings: Iterable[Record]) -> None:
    if held := [finding.id for finding in findings if finding["hold"]]:
        raise VaultError(f"nothing was erased: finding {', '.join(held)} is on legal hold")

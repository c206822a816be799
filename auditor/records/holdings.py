"""A buyer's holdings, worked out from their deliveries, and what a scan observed of them."""

import zlib
from collections.abc import Iterable, Sequence
from functools import cache, partial

from auditor.engine.holdings import Holding, union
from auditor.errors import AuditorError
from auditor.records.sales import ObservationEntry, Shipment
from auditor.records.stocks import Stocks
from auditor.records.store import RecordStore
from auditor.records.vault import Records
from auditor.tables.read.pictures.transcript import ReadPicture
from auditor.watermark.stock import Stock


class _WholeObservation(ObservationEntry, frozen=True, kw_only=True):
    pictures: tuple[ReadPicture, ...] = ()  # that the table was read from; they are erased with its exhibit


def holdings_of(records: Records, deliveries: Iterable[Shipment]) -> tuple[Holding, ...]:
    """A delivery of format 1 has no stock, and so none."""
    return tuple(
        Holding(
            delivery_id=delivery.id,
            stock=delivery.stock,
            committed=delivery.holding or delivery.stock,
            rows=cache(partial(_rows, records, delivery.id)) if delivery.deal or delivery.cut.where else None,
            columns=delivery.columns,
            edition=delivery.edition,
            is_void=delivery.void is not None,
            is_resold=delivery.resold,
        )
        for delivery in deliveries
        if delivery.stock
    )


def committed_holdings(records: Records, key_id: str, hashes: Sequence[str]) -> dict[str, list[Holding]]:
    """For each hash in some receipt under this key, the holdings that it stands for."""
    held = holdings_of(records, records.shipments.all(key_id=key_id))
    found = {name: [each for each in held if each.committed == name] for name in hashes}
    if lost := [name for name in hashes if not found[name]]:
        raise AuditorError(f"no delivery under key {key_id} commits to the stock {lost[0][:16]}")
    return found


def as_committed(holding: Holding, stocks: Stocks) -> Stock:
    """The rows and columns whose hash is in its receipt."""
    stock = stocks.load(holding.stock)
    return stock if holding.committed == holding.stock else holding.of(stock)


def as_held(records: Records, key_id: str, hashes: Sequence[str], stocks: Stocks) -> Stock:
    return union([each for held in committed_holdings(records, key_id, hashes).values() for each in held], stocks.load)


def received_by_erased(records: Records) -> set[str]:
    """The stocks that an erased buyer received. Before format 3 that was not recorded, so it may be any older one."""
    recorded = records.erased_holdings.get()
    entries = records.log.entries("delivery.remove")
    unrecorded = [
        e["at"] for e in entries if e["action"] == "delivery.remove" and (not recorded or e["at"] < recorded.since)
    ]
    older = {entry.sha256 for entry in records.stocks.all() if entry.at < max(unrecorded, default="")}
    return older.union(recorded.stocks if recorded else ())


def keep_observation(
    records: Records, finding_id: str, key_id: str, data: bytes, pictures: Sequence[ReadPicture]
) -> None:
    entry = _WholeObservation(finding_id=finding_id, key_id=key_id, pictures=tuple(pictures))
    records.observations.add(entry, blob=zlib.compress(data, 1))


def pictures_of(records: Records, finding_id: str, key_id: str) -> tuple[ReadPicture, ...]:
    entry = RecordStore(_WholeObservation, records.vault.observations).first(finding_id=finding_id, key_id=key_id)
    return entry.pictures if entry else ()


def observation_of(records: Records, finding_id: str, key_id: str) -> bytes | None:
    """A finding from before format 3 has none."""
    entry = records.observations.first(finding_id=finding_id, key_id=key_id)
    return zlib.decompress(records.observations.blob(entry)) if entry else None


def _rows(records: Records, delivery_id: str) -> str | None:
    listed = records.edit_lists.first(delivery_id=delivery_id)
    return listed.rows if listed else None

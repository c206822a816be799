"""Adding, importing and showing buyers."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from auditor.jobs.selling.deliveries import DeliveryView, list_deliveries
from auditor.jobs.selling.keys import KeyView, list_keys
from auditor.records.vault import Records
from auditor.stored import Stored
from auditor.tables.limits import Limits


@dataclass(frozen=True)
class Added:
    added: list[str]
    existing: list[str]
    warnings: list[str]


class BuyerRow(Stored, frozen=True):
    id: str
    name: str
    at: str
    keys: int


class BuyerView(Stored, frozen=True):
    id: str
    name: str
    details: dict[str, str]
    keys: list[KeyView]
    deliveries: list[DeliveryView]


def add_buyers(records: Records, names: Iterable[str]) -> Added:
    return _add(records, {name: {} for name in names}, [])


def import_buyers(
    records: Records, path: Path, column: str | None = None, member: str | None = None, limits: Limits | None = None
) -> Added:
    from auditor.jobs.selling.buyer_list import read_rows  # only importing needs the readers

    rows, warnings = read_rows(path, column, member, limits)
    details: dict[str, dict[str, str]] = {}
    for name, own in rows:
        details.setdefault(name, own)
    return _add(records, details, warnings)


def list_buyers(records: Records) -> list[BuyerRow]:
    keys = Counter(row["buyer_id"] for row in records.keys.clear_rows())
    return [BuyerRow(buyer.id, buyer.name, buyer.at, keys[buyer.id]) for buyer in records.buyers.all()]


def show_buyer(records: Records, name: str) -> BuyerView:
    buyer = records.buyers.require(name)
    return BuyerView(
        buyer.id, buyer.name, buyer.details, list_keys(records, buyer=name), list_deliveries(records, name)
    )


def _add(records: Records, details: dict[str, dict[str, str]], warnings: list[str]) -> Added:
    added = [buyer.name for buyer in records.buyers.ensure(details)]
    return Added(added, sorted(details.keys() - set(added)), warnings)

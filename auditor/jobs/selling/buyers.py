"""Adding, importing and showing buyers."""

import difflib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from auditor.jobs.selling.deliveries import DeliveryView, list_deliveries
from auditor.jobs.selling.importing import Change, Imported, in_words
from auditor.jobs.selling.keys import KeyView, list_keys
from auditor.records.sales import Buyer
from auditor.records.vault import Records
from auditor.stored import Stored
from vault.named import name_key

if TYPE_CHECKING:
    from auditor.jobs.selling.buyer_list import Sheet  # only importing needs the readers

_MOST_PAIRS_COMPARED = 100_000


@dataclass(frozen=True)
class Added:
    added: list[str]
    existing: list[str]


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
    asked: dict[str, dict[str, str]] = {name: {} for name in names}
    added = [buyer.name for buyer in records.buyers.ensure(asked)]
    return Added(added, sorted(asked.keys() - set(added)))


def import_buyers(records: Records, sheet: "Sheet") -> Imported:
    """A known buyer's details follow the sheet's columns, blank ones too. Those that it has no column for stay."""
    rows: dict[str, tuple[str, dict[str, str]]] = {}
    for name, cells in sheet.rows:
        rows.setdefault(name_key(name), (name, cells))
    known = {name_key(buyer.name): buyer for buyer in records.buyers.all()}
    added = records.buyers.ensure({name: _filled(cells) for name, cells in rows.values()})
    changes = new_buyers(added, known.values())
    existing = {name: known[key] for key, (name, _) in rows.items() if key in known}
    for name, buyer in existing.items():
        if (details := _filled(buyer.details | rows[name_key(name)][1])) != buyer.details:
            records.buyers.change(buyer.id, "change", details=details)
            differing = [h for h in buyer.details | details if buyer.details.get(h) != details.get(h)]
            before, after = (in_words((h, side.get(h)) for h in differing) for side in (buyer.details, details))
            changes.append(Change(buyer.name, "buyer", "changed", before, after, None))
    repeated = len(sheet.rows) - len(rows)
    warnings = [*sheet.warnings, *[f"{repeated:,} row(s) repeat a name, and were left out"] * bool(repeated)]
    result: dict[str, object] = {"added": [buyer.name for buyer in added], "existing": sorted(existing)}
    return Imported(changes, len(rows) - len(changes), [f"{sheet.name}: {text}" for text in warnings], result)


def new_buyers(added: Sequence[Buyer], known: Iterable[Buyer]) -> list[Change]:
    """A new name that is much like a known one may be a slip, which would split one firm's evidence."""
    names = {buyer.name.casefold(): buyer.name for buyer in known}
    compared = list(names) if len(names) * len(added) <= _MOST_PAIRS_COMPARED else []
    changes = []
    for buyer in added:
        alike = difflib.get_close_matches(buyer.name.casefold(), compared, 1, 0.85)
        caution = f"much like the known buyer {names[alike[0]]!r}" if alike else None
        changes.append(Change(buyer.name, "buyer", "added", None, in_words(buyer.details.items()), caution))
    return changes


def list_buyers(records: Records) -> list[BuyerRow]:
    keys = Counter(row["buyer_id"] for row in records.keys.clear_rows())
    return [BuyerRow(buyer.id, buyer.name, buyer.at, keys[buyer.id]) for buyer in records.buyers.all()]


def show_buyer(records: Records, name: str) -> BuyerView:
    buyer = records.buyers.require(name)
    return BuyerView(
        buyer.id, buyer.name, buyer.details, list_keys(records, buyer=name), list_deliveries(records, name)
    )


def _filled(cells: dict[str, str]) -> dict[str, str]:
    return {heading: cell for heading, cell in cells.items() if cell}

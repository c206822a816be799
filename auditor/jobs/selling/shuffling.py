"""Taking up shuffled rows after a data set's plan was fixed: for one sale, or for all later ones."""

from collections.abc import Sequence

from auditor.errors import AuditorError
from auditor.records import datasets
from auditor.records.keyring import Keyring
from auditor.records.sales import DatasetEntry
from auditor.records.vault import Records
from auditor.tables.extract import place_of
from auditor.tables.limits import TableError
from auditor.watermark.marks.order.planning import cautions
from auditor.watermark.marks.order.reach import order_reach
from auditor.watermark.power import order_level
from auditor.watermark.stock import Stock


def asked_order(entry: DatasetEntry, shuffle: bool, sort: Sequence[str]) -> tuple[str, ...] | None:
    """What one sale is sorted by before it is shuffled. None if it goes as the data set says."""
    is_usual = entry.order is not None or bool(entry.plan.get("shuffle"))
    if sort and not (shuffle or is_usual):
        raise AuditorError("--sort needs --shuffle")
    return _resolved(entry, sort) if sort or (shuffle and not is_usual) else None


def take_up(records: Records, name: str, sort: Sequence[str]) -> tuple[str, ...]:
    """The plan, and so each key's commitment, stays as it is. Gives back what the vendor should be told."""
    entry = records.datasets.require(name)
    sort, dataset = _resolved(entry, sort), datasets.load(records, entry)
    model, reference = dataset.model, dataset.reference
    stock = next(Keyring(records).clean_stocks(entry.id), None) or Stock.of_codes(reference, model, reference.codes, {})
    level = order_level(model, model.plan.p_w)
    outlook = {**entry.outlook, "trace_rows_in_order": order_reach(stock, sort, level), "recommendation": None}
    records.datasets.change(entry.id, "shuffle", order=sort, outlook=outlook)
    return cautions(stock, sort, entry.outlook.get("sorted_by", ()), level)


def _resolved(entry: DatasetEntry, names: Sequence[str]) -> tuple[str, ...]:
    try:
        return tuple(dict.fromkeys(entry.columns[place_of(entry.columns, name)] for name in names))
    except TableError as error:
        raise AuditorError(f"the data set {entry.name!r} {error}") from None

"""Measuring false accusations and power on a data set, for later reports to cite."""

from collections.abc import Callable

from auditor.errors import AuditorError
from auditor.records import datasets
from auditor.records.keyring import Keyring
from auditor.records.settings import Validated
from auditor.records.vault import Records
from auditor.stored import from_json
from auditor.study.validation import Validation
from auditor.version import METHOD
from vault.log import now

__all__ = ["Validated", "validate"]


def validate(
    records: Records, dataset: str | None, buyers: int, trials: int, seed: int, advance: Callable[[int, int], None]
) -> dict[str, Validated]:
    """One data set, or all, by name."""
    entries = [records.datasets.require(dataset)] if dataset else records.datasets.all()
    if not entries:
        raise AuditorError("there are no data sets; see `tabwitness dataset add`")
    results = {}
    for entry in entries:
        loaded = datasets.load(records, entry)
        issued = [(key.secret_bytes, key.p_w) for key in records.keys.all(dataset_id=entry.id)]
        needs_stock = bool(loaded.model.plan.moved) or not loaded.reference.columns
        sold = (
            next(Keyring(records).clean_stocks(entry.id), None)
            if needs_stock or loaded.model.order is not None
            else None
        )
        if needs_stock and not sold:
            raise AuditorError(
                f"{entry.name!r} is traced by numbers, which only a stock holds; validate it after its first sale"
            )
        measured = Validation(loaded.reference, loaded.model, buyers, trials, seed).run(issued, advance, sold)
        results[entry.name] = from_json(Validated, {"at": now(), "method": METHOD, **measured})
        records.validation(entry.id).set(results[entry.name])
    return results

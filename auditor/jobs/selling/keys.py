"""Issuing, listing and retiring keys. No secret leaves here."""

from collections.abc import Sequence

from auditor.errors import AuditorError
from auditor.records.sales import Buyer, KeyEntry
from auditor.records.vault import Records
from auditor.stored import Stored


class KeyView(Stored, frozen=True, kw_only=True):
    id: str
    at: str
    buyer: str
    dataset: str
    p_w: float
    commitment: str
    retired_at: str | None
    disclosed_at: str | None

    @property
    def state(self) -> str:
        return "disclosed" if self.disclosed_at else "retired" if self.retired_at else "active"


def issue_keys(records: Records, dataset: str, buyer: str | None, p_w: float | None) -> tuple[list[KeyView], int]:
    """For one buyer, or for all. Gives the new keys, and the number of buyers who already had one."""
    from auditor.watermark.plan import Plan  # only issuing needs the mathematics

    entry = records.datasets.require(dataset)
    plan = Plan.from_json(entry.plan)
    plan.check_strength(plan.p_w if p_w is None else p_w, entry.order is not None)
    with records.transaction():
        buyers = chosen_buyers(records, buyer)
        issued = records.keys.issue(entry, buyers, p_w)
        if buyer is not None:
            records.keys.ensure(entry, buyers[0], p_w)
    return view_keys(records, issued), len(buyers) - len(issued)


def list_keys(records: Records, dataset: str | None = None, buyer: str | None = None) -> list[KeyView]:
    return view_keys(records, records.keys.all(**records.links(dataset, buyer)))


def retire_key(records: Records, key_id: str) -> KeyView:
    return view_keys(records, [records.keys.retire(key_id)])[0]


def retire_active_key(records: Records, dataset: str, buyer: str) -> KeyView:
    with records.transaction():
        key = records.keys.active(records.datasets.require(dataset), records.buyers.require(buyer))
        if key is None:
            raise AuditorError(f"{buyer!r} has no active key for {dataset!r}")
        return retire_key(records, key.id)


def chosen_buyers(records: Records, name: str | None) -> list[Buyer]:
    """The buyer of that name, or all."""
    buyers = records.buyers.all() if name is None else [records.buyers.require(name)]
    if not buyers:
        raise AuditorError("there are no buyers yet; see `tabwitness buyer add`")
    return buyers


def view_keys(records: Records, keys: Sequence[KeyEntry]) -> list[KeyView]:
    buyers = records.buyers.by_id(key.buyer_id for key in keys)
    datasets = records.datasets.by_id(key.dataset_id for key in keys)
    return [
        KeyView(
            id=key.id,
            at=key.at,
            buyer=buyers[key.buyer_id].name,
            dataset=datasets[key.dataset_id].name,
            p_w=key.p_w,
            commitment=key.commitment,
            retired_at=key.retired_at,
            disclosed_at=key.disclosed_at,
        )
        for key in keys
    ]

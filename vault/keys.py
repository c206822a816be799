"""Buyers' keys. A key is drawn once, at random, and only an explicit erasure deletes it."""

import secrets
from collections.abc import Sequence

from vault.commitment import commit
from vault.errors import VaultError
from vault.log import now
from vault.store import Record, Store

SECRET_BYTES = 32


def secret_of(key: Record) -> bytes:
    return bytes.fromhex(key["secret"])


class Keys(Store):
    def active(self, dataset: Record, buyer: Record) -> Record | None:
        keys = self.all(buyer_id=buyer.id, dataset_id=dataset.id)
        return next((key for key in keys if not key["retired_at"]), None)

    def issue(self, dataset: Record, buyers: Sequence[Record], p_w: float) -> list[Record]:
        """Give a key to each buyer who has no active one, and return the new keys."""
        if not 0 <= p_w < 1:
            raise VaultError(f"p_w must be at least 0 and below 1, not {p_w}")
        with self.transaction():
            only = {"buyer_id": buyers[0].id} if len(buyers) == 1 else {}
            served = {key["buyer_id"] for key in self.all(dataset_id=dataset.id, **only) if not key["retired_at"]}
            unserved = {buyer.id: buyer for buyer in buyers if buyer.id not in served}
            drafts = [self._draw(dataset, buyer, p_w) for buyer in unserved.values()]
            return list(self.add_all(drafts, logged=("commitment", "dataset_id", "buyer_id")))

    def retire(self, key: Record, *, disclosed: bool = False) -> Record:
        """No new copy is marked with a retired key. Scans still test it."""
        with self.transaction():
            key = self.get(key.id)
            dates = {"retired_at": key["retired_at"] or now()}
            if disclosed:
                dates["disclosed_at"] = key["disclosed_at"] or now()
            return self.change(key.id, "disclose" if disclosed else "retire", **dates)

    def _draw(self, dataset: Record, buyer: Record, p_w: float) -> Record:
        secret = secrets.token_bytes(SECRET_BYTES)
        document = {
            "secret": secret.hex(),
            "p_w": p_w,
            "commitment": commit(secret, buyer["name"], p_w, dataset["fingerprint"]),
            "retired_at": None,
            "disclosed_at": None,
        }
        return self.draft(document, dataset_id=dataset.id, buyer_id=buyer.id)

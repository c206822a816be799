"""Buyers' keys. A key is drawn once, at random, and only an explicit erasure deletes it."""

import secrets
from collections.abc import Mapping

from vault.commitment import commit
from vault.errors import VaultError
from vault.log import now
from vault.store import Record, Store

SECRET_BYTES = 32


def secret_of(key: Record) -> bytes:
    return bytes.fromhex(key["secret"])


class Keys(Store):
    def issue(
        self,
        dataset_id: str,
        fingerprint: Mapping[str, str],
        buyers: Mapping[str, str],
        p_w: float,
        *,
        inherit: bool = False,
    ) -> list[Record]:
        """Give a key to each buyer (id: name) who has no active one, and return the new keys.

        With `inherit`, a key that replaces a retired one takes its p_w, and `p_w` is only for first keys.
        """
        if not 0 <= p_w < 1:
            raise VaultError(f"p_w must be at least 0 and below 1, not {p_w}")
        with self.transaction():
            only = {"buyer_id": next(iter(buyers))} if len(buyers) == 1 else {}
            earlier = self.all(dataset_id=dataset_id, **only)
            served = {key["buyer_id"] for key in earlier if not key["retired_at"]}
            last = {key["buyer_id"]: key["p_w"] for key in earlier if inherit}
            drafts = [
                self.draft(_draw(name, last.get(buyer_id, p_w), fingerprint), dataset_id=dataset_id, buyer_id=buyer_id)
                for buyer_id, name in buyers.items()
                if buyer_id not in served
            ]
            return list(self.add_all(drafts, logged=("commitment", "dataset_id", "buyer_id")))

    def retire(self, key_id: str, *, disclosed: bool = False) -> Record:
        """No new copy is marked with a retired key. Scans still test it."""
        with self.transaction():
            key = self.get(key_id)
            dates = {"retired_at": key["retired_at"] or now()}
            if disclosed:
                dates["disclosed_at"] = key["disclosed_at"] or now()
            return self.change(key.id, "disclose" if disclosed else "retire", **dates)


def _draw(buyer: str, p_w: float, fingerprint: Mapping[str, str]) -> dict[str, object]:
    secret = secrets.token_bytes(SECRET_BYTES)
    return {
        "secret": secret.hex(),
        "p_w": p_w,
        "commitment": commit(secret, buyer, p_w, fingerprint),
        "retired_at": None,
        "disclosed_at": None,
    }

"""Receipts: a signed note of a delivery and of the key's commitment, for the buyer to keep."""

import hashlib
import json
from pathlib import Path
from typing import Any

from auditor.documents.redact import Redactor
from auditor.documents.stamping import Stamper
from auditor.errors import AuditorError
from auditor.signing import cms
from auditor.signing.certificates import valid_signer
from vault import Vault
from vault.log import now, operator
from vault.store import Record

RECEIPT_FORMAT = 1


class Receipts:
    def __init__(self, vault: Vault) -> None:
        self._vault, self._names = vault, vault.buyers.names()
        self._redactor = Redactor(self._names.values())
        self.stamper = Stamper(vault)

    def ensure(self, delivery: Record) -> Record:
        """A delivery has one receipt. One that a crash left without gets it now."""
        if delivery.get("blob_sha256"):
            return delivery
        signer = valid_signer(self._vault)
        document = {**self._facts(delivery), "organisation": signer.organisation}
        data, stamp = self.stamper.signed(cms.sign_json(signer, document))
        with self._vault.transaction():
            current = self._vault.deliveries.get(delivery.id)
            if current.get("blob_sha256"):
                return current
            return self._vault.deliveries.set_blob(delivery.id, "receipt", data, stamp=stamp)

    def envelope(self, delivery: Record) -> bytes:
        return self._vault.deliveries.blob(self.ensure(delivery))

    def pdf(self, delivery: Record) -> bytes:
        """The same receipt as a page to read, with the envelope attached."""
        from auditor.documents.publish import signed_document

        envelope = self.envelope(delivery)
        document = json.loads(cms.content(envelope))
        attachments = {"evidence.json": cms.content(envelope), "receipt.p7m": envelope}
        return signed_document(self._vault, "receipt.html", document, attachments, self.stamper)[0]

    def _facts(self, delivery: Record) -> dict[str, Any]:
        key = self._vault.keys.get(delivery["key_id"])
        buyer = self._vault.buyers.get(key["buyer_id"])["name"]
        typed = {"dataset": self._vault.datasets.get(key["dataset_id"])["name"], "contract": delivery["contract"]}
        return {
            "kind": "receipt",
            "format": RECEIPT_FORMAT,
            "id": delivery.id,
            "delivered_at": delivery.at,
            "buyer": buyer,
            **self._redactor.document(typed, buyer),
            "sha256": delivery["sha256"],
            "rows": delivery["rows"],
            "key_id": key.id,
            "key_issued_at": key.at,
            "commitment": key["commitment"],
        }


def acknowledge(vault: Vault, delivery_id: str, by: str, note: str | None, proof: Path | None) -> Record:
    """`proof` is the buyer's own message. Only its hash is kept."""
    if not by.strip():
        raise AuditorError("say who acknowledged the delivery")
    entry = {"person": by, "note": note, "sha256": None, "at": now(), "operator": operator()}
    if proof:
        with proof.open("rb") as stream:
            entry["sha256"] = hashlib.file_digest(stream, "sha256").hexdigest()
    with vault.transaction():
        if vault.deliveries.get(delivery_id)["acknowledged"]:
            raise AuditorError(f"delivery {delivery_id} is already acknowledged, and that record is never changed")
        return vault.deliveries.change(delivery_id, "acknowledge", acknowledged=entry)

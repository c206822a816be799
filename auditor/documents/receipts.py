"""Receipts: a signed note of a delivery and of the key's commitment, for the buyer to keep."""

import json

from auditor.documents.redact import Redactor
from auditor.documents.stamping import Stamper
from auditor.records.sales import Delivery, Extract
from auditor.records.vault import Records
from auditor.signing import cms
from auditor.stored import Stored, fields_of, from_json, to_json

RECEIPT_FORMAT = 1


class Receipt(Stored, frozen=True, kw_only=True):
    kind: str
    format: int
    id: str
    delivered_at: str
    buyer: str
    dataset: str
    contract: str | None
    sha256: str
    rows: int
    key_id: str
    key_issued_at: str
    commitment: str
    organisation: str
    stock: str | None = None  # the hash of the unmarked rows and columns that the copy was made from
    edition: str | None = None
    extract: str | None = None
    outlet: str | None = None  # view or feed; `sha256` is then that of all its rows as CSV
    decoys: int = 0  # among its rows
    voided_at: str | None = None  # never in the receipt that was signed at the sale


def extract_in_words(cut: Extract) -> str | None:
    parts = [
        f"{name} {', '.join(items)}"
        for name, items in (("columns", cut.columns), ("rows with", cut.conditions))
        if items
    ]
    return "; ".join(parts) or None


class Receipts:
    def __init__(self, records: Records) -> None:
        self._records, self._redactor = records, Redactor.of(records)
        self.stamper = Stamper(records)

    def ensure(self, delivery: Delivery) -> Delivery:
        """A delivery has one receipt. One that a crash left without gets it now."""
        if delivery.has_receipt:
            return delivery
        records, signer = self._records, self._records.identity().valid_signer()
        data, stamp = self.stamper.signed(cms.sign_json(signer, to_json(self._facts(delivery, signer.organisation))))
        with records.transaction():
            now = records.deliveries.get(delivery.id)
            return now if now.has_receipt else records.deliveries.change(now.id, "receipt", blob=data, stamp=stamp)

    def envelope(self, delivery: Delivery) -> bytes:
        return self._records.deliveries.blob(self.ensure(delivery))

    def current(self, delivery: Delivery) -> bytes:
        """The envelope, or for a void delivery the same facts signed anew, with when it was voided."""
        envelope = self.envelope(delivery)
        if not delivery.void:
            return envelope
        facts = {**json.loads(cms.content(envelope)), "voided_at": delivery.void.at}
        return self.stamper.signed(cms.sign_json(self._records.identity().valid_signer(), facts))[0]

    def pdf(self, delivery: Delivery) -> bytes:
        """The same receipt as a page to read, with the envelope attached."""
        from auditor.documents.publish import signed_document  # a sale has no use for the renderer

        envelope = self.current(delivery)
        receipt = from_json(Receipt, json.loads(cms.content(envelope)))
        attachments = {"evidence.json": cms.content(envelope), "receipt.p7m": envelope}
        return signed_document(self._records, "receipt.html", fields_of(receipt), attachments, self.stamper)[0]

    def _facts(self, delivery: Delivery, organisation: str) -> Receipt:
        key = self._records.keys.get(delivery.key_id)
        buyer = self._records.buyers.get(key.buyer_id).name
        typed = self._records.datasets.get(key.dataset_id).name, delivery.contract, delivery.edition
        dataset, contract, edition = self._redactor.document(typed, buyer, about_data=True)
        return Receipt(
            kind="receipt",
            format=RECEIPT_FORMAT,
            id=delivery.id,
            delivered_at=delivery.at,
            buyer=buyer,
            dataset=dataset,
            contract=contract,
            sha256=delivery.sha256,
            rows=delivery.rows,
            key_id=key.id,
            key_issued_at=key.at,
            commitment=key.commitment,
            organisation=organisation,
            stock=delivery.committed,
            edition=edition,
            outlet=delivery.outlet.kind if delivery.outlet else None,
            extract=extract_in_words(delivery.cut),
            decoys=delivery.decoys,
        )

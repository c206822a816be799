"""Listing deliveries, writing their receipts, and recording the buyer's answer."""

from collections.abc import Sequence
from pathlib import Path

from auditor.errors import AuditorError
from auditor.files import sha256_of, write_new
from auditor.jobs.keys import view_keys
from auditor.records.books import Books
from auditor.records.sales import Acknowledgement, Copy, Delivery
from auditor.signing.timestamps import Stamp
from vault.log import now, operator


class DeliveryView(Copy, frozen=True, kw_only=True):
    key: str
    buyer: str
    dataset: str
    p_w: float
    commitment: str
    receipt: bool
    stamp: Stamp | None


def list_deliveries(books: Books, buyer: str | None = None) -> list[DeliveryView]:
    if not buyer:
        return view_deliveries(books, books.deliveries.all())
    keys = books.keys.all(buyer_id=books.buyers.require(buyer).id)
    return view_deliveries(books, books.deliveries.among("key_id", (key.id for key in keys)))


def receipt(books: Books, delivery_id: str, *, as_pdf: bool) -> bytes:
    """A page to read, or the signed data alone."""
    from auditor.documents.receipts import Receipts  # lists need no signing library

    receipts, delivery = Receipts(books), books.deliveries.get(delivery_id)
    return receipts.pdf(delivery) if as_pdf else receipts.envelope(delivery)


def write_all_receipts(books: Books, folder: Path) -> list[Path]:
    """Those that the folder lacks, as ID.p7m."""
    from auditor.documents.receipts import Receipts

    receipts, wanted = Receipts(books), {folder / f"{d.id}.p7m": d for d in books.deliveries.all()}
    return [write_new(path, receipts.envelope(delivery)) for path, delivery in wanted.items() if not path.exists()]


def acknowledge(books: Books, delivery_id: str, by: str, note: str | None, proof: Path | None) -> DeliveryView:
    """`proof` is the buyer's own message. Only its hash is kept."""
    if not by.strip():
        raise AuditorError("say who acknowledged the delivery")
    entry = Acknowledgement(by, note, sha256_of(proof) if proof else None, now(), operator())
    with books.transaction():
        if books.deliveries.get(delivery_id).acknowledged:
            raise AuditorError(f"delivery {delivery_id} is already acknowledged, and that record is never changed")
        return view_deliveries(books, [books.deliveries.change(delivery_id, "acknowledge", acknowledged=entry)])[0]


def view_deliveries(books: Books, deliveries: Sequence[Delivery]) -> list[DeliveryView]:
    keys = {key.id: key for key in view_keys(books, books.keys.among("id", (d.key_id for d in deliveries)))}
    return [
        DeliveryView(
            **{name: getattr(delivery, name) for name in Copy.__struct_fields__},
            key=key.id,
            buyer=key.buyer,
            dataset=key.dataset,
            p_w=key.p_w,
            commitment=key.commitment,
            receipt=delivery.has_receipt,
            stamp=delivery.stamp,
        )
        for delivery in deliveries
        for key in [keys[delivery.key_id]]
    ]

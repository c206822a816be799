"""Listing deliveries, writing their receipts, and recording the buyer's answer."""

from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

from auditor.errors import AuditorError
from auditor.files import new_file, sha256_of, spreadsheet_csv, write_new
from auditor.jobs.selling.keys import view_keys
from auditor.jobs.selling.views import drop_views
from auditor.records.sales import Acknowledgement, Copy, Delivery, Voiding
from auditor.records.vault import Records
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
    stock: str | None
    edition: str | None
    columns: tuple[str, ...]
    where: tuple[str, ...]
    keep: tuple[str, ...]
    trace_rows: int | None
    shuffle: bool
    sort: tuple[str, ...]
    trace_rows_in_order: int | None
    void: Voiding | None
    is_file: bool = True  # and no view or feed


def list_deliveries(records: Records, buyer: str | None = None) -> list[DeliveryView]:
    if not buyer:
        return view_deliveries(records, records.deliveries.all())
    keys = records.keys.all(buyer_id=records.buyers.require(buyer).id)
    return view_deliveries(records, records.deliveries.among("key_id", (key.id for key in keys)))


def receipt(records: Records, delivery_id: str, *, as_pdf: bool) -> bytes:
    """A page to read, or the signed data alone."""
    from auditor.documents.receipts import Receipts  # lists need no signing library

    receipts, delivery = Receipts(records), records.deliveries.get(delivery_id)
    return receipts.pdf(delivery) if as_pdf else receipts.current(delivery)


def write_all_receipts(records: Records, folder: Path) -> list[Path]:
    """Those that the folder lacks, as ID.p7m."""
    from auditor.documents.receipts import Receipts

    receipts, wanted = Receipts(records), {folder / f"{d.id}.p7m": d for d in records.deliveries.all()}
    return [write_new(path, receipts.current(delivery)) for path, delivery in wanted.items() if not path.exists()]


def acknowledge(records: Records, delivery_id: str, by: str, note: str | None, proof: Path | None) -> DeliveryView:
    """`proof` is the buyer's own message. Only its hash is kept."""
    if not by.strip():
        raise AuditorError("say who acknowledged the delivery")
    entry = Acknowledgement(by, note, sha256_of(proof) if proof else None, now(), operator())
    with records.transaction():
        delivery = records.deliveries.get(delivery_id)
        if delivery.void:
            raise AuditorError(f"delivery {delivery_id} is void: it was recorded as never sent")
        if delivery.acknowledged:
            raise AuditorError(f"delivery {delivery_id} is already acknowledged, and that record is never changed")
        return view_deliveries(records, [records.deliveries.change(delivery_id, "acknowledge", acknowledged=entry)])[0]


def void(records: Records, delivery_id: str, reason: str | None = None) -> tuple[DeliveryView, list[str]]:
    """Record that a copy was never sent. It is still tested, since it may have got out all the same.

    Also says what became of its view, if it has one.
    """
    with records.transaction():
        delivery = records.deliveries.get(delivery_id)
        if delivery.void or delivery.acknowledged:
            why = "is already void" if delivery.void else "was acknowledged by its buyer, so it was sent"
            raise AuditorError(f"delivery {delivery_id} {why}")
        voided = records.deliveries.change(delivery_id, "void", void=Voiding(reason, operator(), now()))
    return view_deliveries(records, [voided])[0], drop_views([voided])


def write_changes(records: Records, delivery_id: str, out: Path) -> int:
    with new_file(out, private=True) as stream:
        return list_changes(records, delivery_id, stream)


def list_changes(records: Records, delivery_id: str, stream: BinaryIO) -> int:
    """Every cell that a copy changed or added, as CSV, and their number. With this list the mark can be removed."""
    from auditor.engine import edits  # lists need no numpy

    delivery = records.deliveries.get(delivery_id)
    listed = records.edit_lists.first(delivery_id=delivery.id)
    if listed is None:
        raise AuditorError(f"delivery {delivery_id} was made before edits were listed; compare its file with the table")
    rows: list[Sequence[str | int]] = [*edits.unpacked(records.edit_lists.blob(listed))]
    if sent := listed.decoys:
        rows += [(f"decoy {n}", "", c, "", row[c]) for n, row in enumerate(sent.rows, 1) for c in sent.shown if row[c]]
    records.log.append("delivery.changes", delivery=delivery.id, sensitive=True)
    stream.write(spreadsheet_csv([edits.HEADINGS, *rows]))
    return len(rows)


def view_deliveries(records: Records, deliveries: Sequence[Delivery]) -> list[DeliveryView]:
    keys = {key.id: key for key in view_keys(records, records.keys.among("id", (d.key_id for d in deliveries)))}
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
            stock=delivery.stock,
            edition=delivery.edition,
            columns=delivery.cut.columns,
            where=delivery.cut.conditions,
            keep=delivery.cut.keep,
            trace_rows=delivery.trace_rows,
            shuffle=delivery.order is not None,
            sort=delivery.order or (),
            trace_rows_in_order=delivery.trace_rows_in_order,
            void=delivery.void,
            is_file=delivery.outlet is None,
        )
        for delivery in deliveries
        for key in [keys[delivery.key_id]]
    ]

"""A lost copy, made again. The vault keeps no copy, but the table and the key give the same bytes."""

from dataclasses import replace

from auditor.errors import AuditorError
from auditor.jobs.selling.deliveries import view_deliveries
from auditor.jobs.selling.sell import Sale
from auditor.jobs.selling.seller import Advance, NotTheSameCopy, Order, Seller, file_format
from auditor.records.sales import Delivery
from auditor.records.vault import Records
from auditor.tables.origin import FileDestination, TableSource
from auditor.tables.write import output_format


def copyable(records: Records, delivery_id: str) -> Delivery:
    """Its `member` and `encoding` say how to open the table."""
    delivery = records.deliveries.get(delivery_id)
    if delivery.void:
        raise AuditorError(
            f"delivery {delivery.id} is void, and reports say that it was never sent; mark the table anew"
        )
    if file_format(delivery) is None:
        raise AuditorError(f"delivery {delivery.id} was no file, so no file can be made again")
    return delivery


def require_its_table(delivery: Delivery, source: TableSource) -> None:
    if source.sha256() != delivery.source_sha256:
        raise AuditorError(
            f"{source.name}: is not the table that delivery {delivery.id} was made from, whose SHA-256 is "
            f"{delivery.source_sha256}"
        )


def copy_again(
    records: Records, delivery: Delivery, source: TableSource, out: FileDestination, advance: Advance | None = None
) -> Sale:
    """No delivery is added. One that was cut short gets its receipt."""
    out.check(source)
    if output_format(out.path) != (made := file_format(delivery)):
        raise AuditorError(f"{out.path}: must end in .{'.'.join(filter(None, made or ()))}, as the delivered file did")
    require_its_table(delivery, source)
    key = records.keys.get(delivery.key_id)
    dataset = records.datasets.get(key.dataset_id)
    order = Order(dataset.name, key.p_w, shuffle=delivery.order is not None, sort=delivery.order or ())
    try:
        written = Seller(records, order, source).write_again(delivery, out, advance)
    except NotTheSameCopy:
        if dataset.plan.get("rules") is not None:
            raise
        # Earlier releases marked such a data set without learning its table's rules.
        written = Seller(records, replace(order, learns_rules=False), source).write_again(delivery, out, advance)
    disclosed = ["this copy's key has been disclosed, so others could forge its mark"] * bool(key.disclosed_at)
    return Sale(view_deliveries(records, [written]), 1, disclosed)

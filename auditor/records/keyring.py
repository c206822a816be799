"""The vault's data sets, keys and stocks, made ready for testing."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache, partial

from auditor.engine.judge import Judge
from auditor.engine.verdict import History, Key
from auditor.records import datasets
from auditor.records.holdings import holdings_of, received_by_erased
from auditor.records.sales import Shipment
from auditor.records.stocks import Stocks
from auditor.records.vault import Records
from auditor.watermark.marks.layers.prior import Sampler
from auditor.watermark.stock import Stock


class Keyring:
    """Retired keys are tested like any other, and so are copies that were never sent."""

    def __init__(self, records: Records, sampler: Sampler | None = None) -> None:
        with records.transaction(writes=False):
            loaded = [datasets.load(records, entry) for entry in records.datasets.all()]
            entries, self.deliveries, kept = records.keys.all(), records.shipments.all(), records.stocks.all()
        self._by_key: dict[str, list[Shipment]] = defaultdict(list)
        for delivery in self.deliveries:
            self._by_key[delivery.key_id].append(delivery)
        self._keys = []
        for key in entries:
            own = self._by_key.get(key.id, ())
            held = holdings_of(records, own)
            stocks, is_unstocked = tuple(dict.fromkeys(each.stock for each in held)), len(held) < len(own)
            self._keys.append(
                Key(key.id, key.buyer_id, key.dataset_id, key.p_w, key.secret_bytes, stocks, is_unstocked, held)
            )
        self.stocks, delivered = Stocks(records), {delivery.stock for delivery in self.deliveries}
        # Two data sets may share a stock, which is recorded under the first.
        own_stocks = {(key.dataset_id, name) for key in self._keys for name in key.stocks}
        own_stocks |= {(entry.dataset_id, entry.sha256) for entry in kept}
        self.sold = sold = {d.id: tuple(e.sha256 for e in kept if (d.id, e.sha256) in own_stocks) for d in loaded}
        undelivered = {dataset: tuple(n for n in names if n not in delivered) for dataset, names in sold.items()}
        history = History(sold, undelivered, cache(partial(received_by_erased, records)))
        # One shuffled copy is reason enough to test the order of every suspect.
        orders = {
            key.dataset_id: d.order for key in entries for d in self._by_key.get(key.id, ()) if d.order is not None
        }
        loaded = [datasets.in_order(d, orders[d.id]) if d.id in orders and d.model.order is None else d for d in loaded]
        self.judge = Judge(loaded, self._keys, sampler, self.stocks.load, history)

    def used_keys(self, dataset_id: str) -> list[Key]:
        """Those that have marked a copy."""
        return [key for key in self._keys if key.dataset_id == dataset_id and key.id in self._by_key]

    def stocks_of(self, dataset_id: str) -> Iterator[Stock]:
        return map(self.stocks.load, self.sold[dataset_id])

    def clean_stocks(self, dataset_id: str) -> Iterator[Stock]:
        own = (delivery for key in self.used_keys(dataset_id) for delivery in self._by_key[key.id])
        return map(self.stocks.load, dict.fromkeys(d.stock for d in own if d.stock and not d.resold))

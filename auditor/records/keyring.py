"""The vault's data sets, keys and stocks, made ready for testing."""

from collections import defaultdict
from collections.abc import Iterator

from auditor.engine.judge import Judge, Key
from auditor.records import datasets
from auditor.records.books import Books
from auditor.records.sales import Shipment
from auditor.records.stocks import Stocks
from auditor.watermark.prior import Sampler
from auditor.watermark.stock import Stock


class Keyring:
    """Retired keys are tested like any other, and so are copies that were never sent."""

    def __init__(self, books: Books, sampler: Sampler | None = None) -> None:
        with books.transaction(writes=False):
            loaded = [datasets.load(books, entry) for entry in books.datasets.all()]
            entries, self.deliveries = books.keys.all(), books.shipments.all()
        self._by_key: dict[str, list[Shipment]] = defaultdict(list)
        for delivery in self.deliveries:
            self._by_key[delivery.key_id].append(delivery)
        self._keys = []
        for key in entries:
            stocks = dict.fromkeys(delivery.stock for delivery in self._by_key.get(key.id, ()))
            kept = tuple(filter(None, stocks))
            self._keys.append(
                Key(key.id, key.buyer_id, key.dataset_id, key.p_w, key.secret_bytes, kept, None in stocks)
            )
        self.stocks = Stocks(books)
        self.judge = Judge(loaded, self._keys, sampler, self.stocks.load)

    def used_keys(self, dataset_id: str) -> list[Key]:
        """Those that have marked a copy."""
        return [key for key in self._keys if key.dataset_id == dataset_id and key.id in self._by_key]

    def clean_stocks(self, dataset_id: str) -> Iterator[Stock]:
        own = (delivery for key in self.used_keys(dataset_id) for delivery in self._by_key[key.id])
        return map(self.stocks.load, dict.fromkeys(d.stock for d in own if d.stock and not d.resold))

    def edition_of(self, stock: str) -> str | None:
        """The first name that it was sold under."""
        return next((d.edition for d in self.deliveries if d.stock == stock and d.edition), None)

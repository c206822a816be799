"""The tables that were sold. An edition is stored as its new rows, and the places of the others in an earlier one."""

import zlib
from collections.abc import Iterator

import numpy as np

from auditor.errors import AuditorError
from auditor.records.sales import StockEntry
from auditor.records.vault import Records
from auditor.watermark.reference import Ints
from auditor.watermark.stock import Stock
from vault.files import Piece

_BASES_TRIED = 4
_LONGEST_CHAIN = 100  # of editions that must be read to rebuild one
_WORTH_SHARING = 0.25
_NEW = -1


class Stocks:
    def __init__(self, records: Records) -> None:
        self._records, self._files = records, records.vault.stocks
        self._recent: dict[str, Stock] = {}

    def load(self, sha256: str) -> Stock:
        """The last two are kept. An lru_cache of our own method would keep them in a cycle, long after we are done."""
        stock = self._recent.pop(sha256, None) or self._load(sha256)
        self._recent = dict([*list(self._recent.items())[-1:], (sha256, stock)])
        return stock

    def keep(self, dataset_id: str, stock: Stock) -> None:
        if self._records.stocks.count(lookup=stock.sha256):
            return
        earlier = [entry for entry in self._records.stocks.all() if entry.dataset_id == dataset_id]
        base, pieces, most = None, stock.pieces(), _WORTH_SHARING * stock.rows
        for entry in reversed(earlier[-_BASES_TRIED:]):
            if entry.depth < _LONGEST_CHAIN and entry.rows > most:
                places = _places(stock, self.load(entry.sha256))
                if (shared := np.count_nonzero(places != _NEW)) > most:
                    base, pieces, most = entry, _difference(stock, places), int(shared)
        chain = {"base": base.sha256, "depth": base.depth + 1} if base else {"base": None, "depth": 0}
        self._files.keep(
            stock.sha256, pieces, {"dataset_id": dataset_id, "rows": stock.rows, **chain}, encoded=bool(base)
        )

    def _load(self, sha256: str) -> Stock:
        record = self._files.first(lookup=sha256)
        if record is None:
            raise AuditorError(f"the stock {sha256[:16]} is no longer in the vault")
        entry: StockEntry = self._records.stocks.typed(record)
        data = bytearray()
        for piece in self._files.read(record):
            data += piece
        if entry.base is None:
            return Stock.from_bytes(data)
        stock = _rebuilt(self.load(entry.base), data)
        if stock.sha256 != sha256:
            raise AuditorError(f"the stock {sha256[:16]} cannot be rebuilt; restore a backup")
        return stock


def _places(stock: Stock, base: Stock) -> Ints:
    """Where each row stands in `base`, cell for cell."""
    if [(c, cells.dtype) for c, cells in stock.columns.items()] != [(c, v.dtype) for c, v in base.columns.items()]:
        return np.full(stock.rows, _NEW)
    if list(stock.outlines) != list(base.outlines):
        return np.full(stock.rows, _NEW)
    order = np.argsort(base.identities)
    places = order[np.searchsorted(base.identities[order], stock.identities).clip(max=base.rows - 1)]
    same = base.identities[places] == stock.identities
    for column, cells in stock.columns.items():
        same &= base.columns[column][places] == cells
    for column, cells in stock.outlines.items():
        same &= base.outlines[column][places] == cells
    return np.where(same, places, _NEW)


def _difference(stock: Stock, places: Ints) -> Iterator[Piece]:
    steps = zlib.compress(np.diff(places, prepend=0).astype("<i8").tobytes())
    yield len(steps).to_bytes(8, "big") + steps
    if (places == _NEW).any():
        yield from stock.take(np.flatnonzero(places == _NEW)).pieces()


def _rebuilt(base: Stock, data: bytearray) -> Stock:
    end = 8 + int.from_bytes(data[:8], "big")
    places = np.cumsum(np.frombuffer(zlib.decompress(data[8:end]), "<i8"))
    stock = base.take(places)
    if end < len(data):
        new, is_new = Stock.from_bytes(data[end:]), places == _NEW
        stock.identities[is_new] = new.identities
        for column, cells in stock.columns.items():
            cells[is_new] = new.columns[column]
        for column, cells in stock.outlines.items():
            cells[is_new] = new.outlines[column]
    return stock

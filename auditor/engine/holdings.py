"""What each buyer received: for every delivery, some rows and columns of one stock."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from auditor.engine.edits import unpacked_rows
from auditor.watermark.linking import Links
from auditor.watermark.reference import Flags
from auditor.watermark.stock import Stock, pool

_FOR_EACH_ADDED = 4  # of the best delivery's rows, those that another may lack for each row that it adds
_BY_NOISE = 2  # rows that may go astray, if the links are not exact
_FEWEST_EXACT = 10
_MOST_COMPARED = 20_000


@dataclass(frozen=True, eq=False)
class Holding:
    """One delivery. A row that was withheld counts as held, since its key chose it."""

    delivery_id: str
    stock: str
    committed: str  # the hash in its receipt: of these rows and columns or, before format 3, of the whole stock
    rows: Callable[[], str | None] | None = None  # of an extract, packed; read from the vault when first needed
    columns: tuple[str, ...] | None = None
    edition: str | None = None
    is_void: bool = False
    is_resold: bool = False  # the stock was this buyer's own copy

    @property
    def part(self) -> tuple[str, str | None, tuple[str, ...] | None]:
        """Equal for deliveries that gave the same."""
        return self.stock, self.rows() if self.rows else None, self.columns

    def of(self, stock: Stock) -> Stock:
        _, rows, columns = self.part
        return stock.extract(unpacked_rows(rows, stock.rows) if rows else None, columns)


Load = Callable[[str], Stock]


def in_stocks(holdings: Sequence[Holding], stocks: Sequence[str]) -> list[Holding]:
    """The different holdings of these stocks, in the stocks' order."""
    order = {name: place for place, name in enumerate(stocks)}
    distinct = {(each.part, each.committed): each for each in holdings if each.stock in order}
    return sorted(distinct.values(), key=lambda each: order[each.stock])


def editions_of(holdings: Iterable[Holding]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(each.edition for each in holdings if each.edition))


def union(holdings: Sequence[Holding], load: Load) -> Stock:
    return pool([each.of(load(each.stock)) for each in holdings])


class Provenance:
    """Which deliveries held the rows that a suspect is linked to. Rows are compared on the columns that it shows."""

    def __init__(self, links: Links, load: Load) -> None:
        linked = np.flatnonzero((links.source >= 0) & (links.is_close | ~links.is_close.any()))
        # A row that differs from its source might be another edition's, so it speaks for none if others can.
        exact = linked[links.differences[linked] == 0]
        rows, self._slack = (exact, 0) if len(exact) >= min(_FEWEST_EXACT, len(linked)) else (linked, _BY_NOISE)
        self._sources = links.stock.with_columns(links.cells).take(links.source[rows[:_MOST_COMPARED]])
        self._load = load
        self._held: dict[object, tuple[Flags, frozenset[str]]] = {}

    def share(self, holdings: Iterable[Holding]) -> float:
        """Of the rows, those that some of these held. It is 1 if no row could be linked."""
        held = np.any([np.zeros(self._sources.rows, dtype=bool), *(self._rows(each)[0] for each in holdings)], axis=0)
        return float(held.mean()) if len(held) else 1.0

    def fitting(self, holdings: Sequence[Holding]) -> list[Holding]:
        """All that the suspect could have come from: those that tie for the best fit, and those that add to it."""
        if len({each.part for each in holdings}) < 2 or not self._sources.rows:
            return list(holdings)
        held: Mapping[Holding, tuple[Flags, frozenset[str]]] = {each: self._rows(each) for each in holdings}
        best_rows, best_columns = max(held.values(), key=lambda each: int(each[0].sum()) * len(each[1]))

        def is_worse(rows: Flags, columns: frozenset[str]) -> bool:
            lacking, added = int((best_rows & ~rows).sum()), int((rows & ~best_rows).sum())
            has_fewer_rows = lacking > self._slack + _FOR_EACH_ADDED * added
            return (has_fewer_rows and columns <= best_columns) or (added <= _BY_NOISE and columns < best_columns)

        return [each for each, (rows, columns) in held.items() if rows.any() and not is_worse(rows, columns)]

    def _rows(self, holding: Holding) -> tuple[Flags, frozenset[str]]:
        if holding.part not in self._held:
            stock = holding.of(self._load(holding.stock))
            columns = [column for column in self._sources.columns if column in stock.columns]
            rows = self._sources.is_among(stock, columns) & bool(columns)
            self._held[holding.part] = rows, frozenset(columns)
        return self._held[holding.part]

"""Linking a suspect to the stocks that were sold. Who received which stock plays a part here, and no secret does."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from auditor.watermark.linking import Links, Sample, link, recognise
from auditor.watermark.linking.shared import shared_columns
from auditor.watermark.model import Model
from auditor.watermark.power import linked_reach
from auditor.watermark.reference import Flags
from auditor.watermark.stock import Stock, pool

Names = tuple[str, ...]  # of stocks, by their SHA-256

_KEPT_BYTES = 512 << 20
_PROBED_ROWS = 1024
_LONG_SHOTS = 3
_MOST_POOLED = 12
_LEAST_GAIN = 0.1


@dataclass(frozen=True, eq=False)
class Linking:
    """One reading's links. Keys that received the same stocks share them."""

    chosen: Mapping[Names, Names]  # for each set of stocks that some key received, those that it is tested on
    links: Mapping[Names, Links]  # by the stocks chosen, those that fit best coming first
    holding: Names  # every stock that holds many of the rows

    @property
    def best(self) -> tuple[str, Links]:
        names = max(self.links, key=lambda names: self.links[names].overlap)
        best = next(iter(self.links))
        # Overlaps are estimates, so a small lead does not overturn the order of fit.
        names = best if self.links[best].overlap >= 0.9 * self.links[names].overlap else names
        return names[0], self.links[names]


class Shelf:
    """Loads a stock only when a table may hold its rows."""

    def __init__(self, load: Callable[[str], Stock]) -> None:
        self._load = load
        self._kept: dict[str, Stock] = {}
        self._room = _KEPT_BYTES
        self._reaches: dict[tuple[str, float, float, Names], int | None] = {}

    def stock(self, name: str) -> Stock:
        if name in self._kept:
            return self._kept[name]
        stock = self._load(name)
        if self._room > 0:
            self._kept[name], self._room = stock, self._room - stock.size
        return stock

    def link(self, model: Model, sample: Sample, received: Collection[Names]) -> Linking | None:
        """A key is tested only on stocks that it received, since only those are committed to by its receipts."""
        names = list(dict.fromkeys(name for held in received for name in held))
        if not names or not sample.rows:
            return None
        fits = self._fits(model, sample, names) if len(names) > 1 else {names[0]: np.ones(1, dtype=bool)}
        chosen = {held: cover for held in received if (cover := self._cover(fits, set(held)))}
        order = list(fits)
        pools = sorted(set(chosen.values()), key=lambda cover: [order.index(name) for name in cover])
        links = {cover: link(model, pool([self.stock(name) for name in cover]), sample) for cover in pools}
        most = max(np.count_nonzero(rows) for rows in fits.values())
        holding = [name for name, rows in fits.items() if most and np.count_nonzero(rows) >= _LEAST_GAIN * most]
        return Linking(chosen, links, tuple(holding or (n[0] for n, found in links.items() if found.overlap)))

    def reach(self, model: Model, name: str, sample: Sample, p_w: float, log10_needed: float) -> int | None:
        """The rows of this stock that would name their buyer, with the columns that `sample` has."""
        stock = self.stock(name)
        columns = tuple(column.name for column in shared_columns(stock, sample))
        asked = name, p_w, log10_needed, columns
        if asked not in self._reaches:
            self._reaches[asked] = linked_reach(model, stock, p_w, log10_needed, columns)
        return self._reaches[asked]

    def _fits(self, model: Model, sample: Sample, names: Sequence[str]) -> dict[str, Flags]:
        """The stocks worth linking, best first, each with the rows that a quick look finds in it."""
        looks = {name: recognise(model, self.stock(name), sample, _PROBED_ROWS) for name in names}
        # Editions share most rows, and exact agreement is what tells them apart.
        ranked = sorted(names, key=lambda name: -4 * looks[name][1] - np.count_nonzero(looks[name][0]))
        return {name: looks[name][0] for name in [n for n in ranked if looks[n][0].any()] or ranked[:_LONG_SHOTS]}

    def _cover(self, fits: Mapping[str, Flags], held: set[str]) -> Names:
        """The best of the stocks held, and then each that adds enough rows to those before it."""
        mine = [name for name in fits if name in held]
        cover = mine[:1]
        for name in mine[1:]:
            covered = np.any([fits[earlier] for earlier in cover], axis=0)
            gain = np.count_nonzero(fits[name] & ~covered)
            if gain > _LEAST_GAIN * np.count_nonzero(covered) and len(cover) < _MOST_POOLED:
                cover += [name] * (self.stock(name).columns.keys() == self.stock(cover[0]).columns.keys())
        return tuple(cover)

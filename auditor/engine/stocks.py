"""Choosing the stocks that a suspect is linked to. Who received which plays a part here, and no secret does."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from auditor.watermark.linking import Links, Sample, link, recognise
from auditor.watermark.linking.shared import spread
from auditor.watermark.model import Model
from auditor.watermark.power import linked_reach
from auditor.watermark.reference import Flags
from auditor.watermark.stock import Stock, pool

Names = tuple[str, ...]  # of stocks, by their SHA-256

_KEPT_BYTES = 512 << 20
_PROBED_ROWS = 1024
_LONG_SHOTS = 3
_CLOSELY_PROBED_ROWS = 128
_LEAST_WORK, _CLOSE_WORK = 50_000, 2_000_000  # in stock rows: for one volume, and for all
_MOST_POOLED = 12
_LEAST_GAIN = 0.1
_LARGEST_PAGE, _MOST_JOINED_ROWS = 2000, 100_000


@dataclass(frozen=True, eq=False)
class Linking:
    """One reading's links. Keys that received the same stocks share them."""

    chosen: Mapping[Names, Names]  # for each set of stocks that some key received, those that it is tested on
    links: Mapping[Names, Links]  # by the stocks chosen, those that fit best coming first
    holding: Names  # every stock that holds many of the rows

    @property
    def best(self) -> tuple[Names, Links]:
        names = max(self.links, key=lambda names: self.links[names].overlap)
        best = next(iter(self.links))
        # Overlaps are estimates, so a small lead does not overturn the order of fit.
        names = best if self.links[best].overlap >= 0.9 * self.links[names].overlap else names
        return names, self.links[names]


class StockCache:
    """Loads a stock only when a table may hold its rows."""

    def __init__(self, load: Callable[[str], Stock]) -> None:
        self._load = load
        self._kept: dict[Names, Stock] = {}
        self._room = _KEPT_BYTES
        self._volumes: dict[Names, list[Names]] = {}
        self._reaches: dict[tuple[Names, float, float, Names], int | None] = {}

    def stock(self, *names: str) -> Stock:
        if names in self._kept:
            return self._kept[names]
        stock = pool([self.stock(name) for name in names]) if len(names) > 1 else self._load(*names)
        if self._room > 0:
            self._kept[names], self._room = stock, self._room - stock.size
        return stock

    def link(self, model: Model, sample: Sample, received: Collection[Names]) -> Linking | None:
        """A key is tested only on stocks that it received, since only those are committed to by its receipts."""
        if not any(received) or not sample.rows:
            return None
        volumes = list(dict.fromkeys(volume for held in received for volume in self._volumes_of(held)))
        fits = self._fits(model, sample, volumes) if len(volumes) > 1 else {volumes[0]: np.ones(1, dtype=bool)}
        chosen = {held: cover for held in received if (cover := self._cover(fits, self._volumes_of(held)))}
        order = {name: place for place, volume in reversed(list(enumerate(fits))) for name in volume}
        covers = sorted(set(chosen.values()), key=lambda cover: ([order[name] for name in cover], cover))
        links = {cover: link(model, self.stock(*cover), sample) for cover in covers}
        most = max(np.count_nonzero(rows) for rows in fits.values())
        holding = [volume for volume, rows in fits.items() if most and np.count_nonzero(rows) >= _LEAST_GAIN * most]
        holding = holding or [cover for cover, found in links.items() if found.overlap]
        return Linking(chosen, links, tuple(dict.fromkeys(name for names in holding for name in names)))

    def reach(self, model: Model, names: Names, columns: Names, p_w: float, log10_needed: float) -> int | None:
        """The rows of these stocks that would name their buyer, with these columns."""
        asked = names, p_w, log10_needed, columns
        if asked not in self._reaches:
            self._reaches[asked] = linked_reach(model, self.stock(*names), p_w, log10_needed, columns)
        return self._reaches[asked]

    def _volumes_of(self, held: Names) -> list[Names]:
        """Small stocks with mostly different rows, such as the pages of one table, are looked at as one."""
        if len(held) < 2:
            return [held] if held else []
        if held not in self._volumes:
            volumes: list[Names] = []
            identities: set[int] = set()
            for name in held:
                stock = self.stock(name)
                own = set(stock.identities.tolist() if stock.rows <= _LARGEST_PAGE else ())
                is_alike = volumes and stock.columns.keys() == self.stock(volumes[-1][0]).columns.keys()
                is_new = 2 * len(own & identities) < min(len(own), len(identities))
                if is_alike and is_new and len(identities) + len(own) <= _MOST_JOINED_ROWS:
                    volumes[-1] += (name,)
                    identities |= own
                else:
                    volumes, identities = [*volumes, (name,)], own
            self._volumes[held] = volumes
        return self._volumes[held]

    def _fits(self, model: Model, sample: Sample, volumes: Sequence[Names]) -> dict[Names, Flags]:
        """The volumes worth linking, best first, each with the rows that a quick look finds in it."""
        looks = {volume: recognise(model, self.stock(*volume), sample, _PROBED_ROWS) for volume in volumes}
        if len(volumes) > _LONG_SHOTS and not any(rows.any() for rows, _ in looks.values()):
            looks |= self._closer_looks(model, sample, volumes)
        # Editions share most rows, and exact agreement is what tells them apart.
        ranked = sorted(volumes, key=lambda volume: -4 * looks[volume][1] - np.count_nonzero(looks[volume][0]))
        return {volume: looks[volume][0] for volume in [v for v in ranked if looks[v][0].any()] or ranked[:_LONG_SHOTS]}

    def _closer_looks(self, model: Model, sample: Sample, volumes: Sequence[Names]) -> dict[Names, tuple[Flags, int]]:
        """Changed columns can hide rows from the quick look. A few rows are linked, to the newest volumes first."""
        few, looks, work = sample.take(spread(sample.rows, _CLOSELY_PROBED_ROWS)), {}, 0
        for volume in reversed(volumes):
            links = link(model, self.stock(*volume), few)
            is_there = np.zeros(sample.rows, dtype=bool)
            is_there[: few.rows] = links.is_close
            looks[volume] = is_there, int(np.count_nonzero(links.is_close & (links.differences == 0)))
            if (work := work + max(links.stock.rows, _LEAST_WORK)) > _CLOSE_WORK:
                break
        return looks

    def _cover(self, fits: Mapping[Names, Flags], held: Collection[Names]) -> Names:
        """The best of the volumes held, and then each that adds enough rows to those before it."""
        mine = [volume for volume in fits if volume in held]
        cover = mine[:1]
        for volume in mine[1:]:
            covered = np.any([fits[earlier] for earlier in cover], axis=0)
            gain = np.count_nonzero(fits[volume] & ~covered)
            if gain > _LEAST_GAIN * np.count_nonzero(covered) and len(cover) < _MOST_POOLED:
                cover.append(volume)
        return tuple(name for volume in cover for name in volume)

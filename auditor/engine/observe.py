"""One buyer's observation of a suspect, from their holdings alone. No key plays a part.

Two rules keep an innocent buyer from being named if some of their copy found its way into a later stock. A row that
the buyer never got says nothing about them. Nor does a cell that another stock held in that form.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from auditor.engine.holdings import Holding, Load, Provenance, in_stocks, union
from auditor.engine.neighbours import without_inherited_order
from auditor.engine.stocks import Linking, Names
from auditor.tables.scan.survey import MatchedTable
from auditor.watermark.arrays import places_in
from auditor.watermark.keyed import Numbers
from auditor.watermark.linking import Links, Sample, link
from auditor.watermark.marks.decoys.mark import Decoys
from auditor.watermark.marks.steps.tolerance import Tolerance
from auditor.watermark.model import Model
from auditor.watermark.observation import Observation, Searched
from auditor.watermark.reference import Flags, Ints
from auditor.watermark.stock import Column, Stock, widened
from auditor.watermark.summary import Summary

_AS_WELL = 0.5  # of the numbers that one stock's steps explain, those that another's must, to be a rival


@dataclass(frozen=True, eq=False)
class Observed:
    observation: Observation
    provenance: Provenance | None  # None if no row was linked to this buyer's holdings
    of_others: Flags  # the rows of the sample that were sold, but not to this buyer


@dataclass(frozen=True, eq=False)
class Observer:
    """Of one reading. `sold` gives the data set's stocks, oldest first."""

    model: Model
    reading: MatchedTable
    linking: Linking | None
    sold: Names
    load: Load

    def observe(self, holdings: Sequence[Holding], cover: Names, is_complete: bool) -> Observed:
        """`cover` gives the buyer's stocks that fit best. Unless `is_complete`, some of their rows are unknown."""
        held, sample = in_stocks(holdings, cover), self.reading.sample
        if not self.linking or not (held or is_complete):
            return Observed(Observation(self.reading.summary), None, np.zeros(sample.rows, dtype=bool))
        is_whole = all(each.part == (each.stock, None, None) for each in held)
        if not held:
            links = None
        else:
            links = self.linking.links[cover] if is_whole else link(self.model, union(held, self.load), sample)
        compared = self._compare(links, holdings, cover, is_complete) if links else None
        inherited = {column: rows for column, rows in compared.inherited.items() if rows.any()} if compared else {}
        of_others = self._of_others(links, holdings) if is_complete else np.zeros(sample.rows, dtype=bool)

        summary = self.reading.summary
        is_set_aside = np.any([of_others, *(f for c, f in inherited.items() if c in self.model.labels)], axis=0)
        if is_set_aside.any():
            kept = {column: codes[~is_set_aside].astype(np.int32) for column, codes in sample.codes.items()}
            summary = replace(Summary.of(self.model, kept), rows=summary.rows)
            summary = summary.including(Decoys(), self.reading.addresses)
        if links is None or compared is None:
            return Observed(Observation(summary), None, of_others)

        linkage = links.linkage and links.linkage.inheriting({c: rows[links.tested] for c, rows in inherited.items()})
        later = map(self.load, self._later(holdings, is_complete))
        linkage = linkage and without_inherited_order(self.model, linkage, sample, later)
        for earlier, rows, sources in reversed(compared.relinked):
            tested = places_in(rows, links.tested)
            if linkage and (tested >= 0).any():
                linkage, held = linkage.relinking(tested[tested >= 0], sources.take(tested >= 0)), [*held, *earlier]
        searched = Searched(
            stocks=tuple(dict.fromkeys(each.committed for each in held)),
            columns=tuple(links.cells),
            rows_examined=links.examined,
            overlap=links.overlap,
            rows_inherited=int(np.any([np.zeros(sample.rows, dtype=bool), *inherited.values()], axis=0).sum()),
            rows_of_others=int(of_others.sum()),
        )
        provenance = Provenance(links, self.load) if links.overlap else None
        return Observed(Observation(summary, searched, linkage), provenance, of_others)

    def _of_others(self, links: Links | None, holdings: Sequence[Holding]) -> Flags:
        """The rows that have no good source in these holdings, and plainly have a better one in a stock."""
        assert self.linking
        sample, whole = self.reading.sample, {each.stock for each in holdings if each.part[1] is None}
        of_others, is_held = np.zeros((2, sample.rows), dtype=bool)
        differences = np.full(sample.rows, np.inf)
        if links:
            differences = np.where(links.source >= 0, links.differences, np.inf)
            is_held = links.is_common | links.is_certain | (differences <= 1)
        for name in (name for name in self.linking.holding if name not in whole):
            if not len(rows := np.flatnonzero(~is_held & ~of_others)):
                break
            found = link(self.model, self.load(name), sample.take(rows))
            is_there = (found.source >= 0) & (found.is_certain | (found.is_close & found.is_plain))
            of_others[rows] = is_there & (found.differences < differences[rows])
        return of_others

    def _later(self, holdings: Sequence[Holding], is_complete: bool) -> list[str]:
        """The stocks that may hold some of this buyer's copy: those after their first, but for that copy itself."""
        first = min(self.sold.index(each.stock) for each in holdings) if is_complete else -1
        return [name for name in self.sold[first + 1 :] if not any(h.is_resold and h.stock == name for h in holdings)]

    def _compare(self, links: Links, holdings: Sequence[Holding], cover: Names, is_complete: bool) -> "_Comparison":
        assert self.linking
        own, resold = {each.stock for each in holdings}, {each.stock for each in holdings if each.is_resold}
        compared = _Comparison(self.model, self.reading.sample, links, self.linking.holding)
        for name in self._later(holdings, is_complete):
            if name not in cover:
                compared.with_later(name, self.load)
        for name in () if resold else self.sold[: max(map(self.sold.index, cover))]:
            if name in own:
                compared.with_earlier(in_stocks(holdings, [name]), self.load)
        return compared


class _Comparison:
    """A suspect's cells in the columns that marks change, beside those of their rows in other stocks."""

    def __init__(self, model: Model, sample: Sample, links: Links, related: Collection[str]) -> None:
        self._model, self._sample, self._links, self._related = model, sample, links, related
        plan, stock = model.plan, links.stock
        self._by_layers = {column for grid in model.grids for column in grid.moving(stock.guard)} & links.cells.keys()
        self._labelled = (self._by_layers | set(plan.variants.columns if plan.variants else ())) & links.cells.keys()
        self._tolerances = [tolerance for tolerance in plan.tolerances if tolerance.column in links.cells]
        changed = [*self._labelled, *(tolerance.column for tolerance in self._tolerances)]
        self._sold = {column: stock.columns[column][links.source] for column in changed}
        self._is_changed = {
            c: (links.source >= 0) & (widened(links.cells[c]) != widened(self._sold[c])) for c in changed
        }
        self._looks_edited = np.any([np.zeros(sample.rows, dtype=bool), *self._is_changed.values()], axis=0)
        self.inherited = {column: np.zeros(sample.rows, dtype=bool) for column in changed}
        self.relinked: list[tuple[Sequence[Holding], Ints, Stock]] = []  # rows, and the sources that they had first

    def with_later(self, name: str, load: Load) -> None:
        """What looks like this buyer's edit may be that stock's plain value."""
        if not self._looks_edited.any():
            return
        later, rows = load(name), np.flatnonzero(self._looks_edited)
        links = link(self._model, later, self._sample.take(rows))
        # Where rows are much alike, a link counts only in a stock that the suspect overlaps, and only if it is better.
        is_better = (links.source >= 0) & (links.differences < self._links.differences[rows])
        kept = links.is_certain | (is_better & (name in self._related))
        rows, other = rows[kept], later.take(links.source[kept]).columns
        for column in self._labelled & other.keys():
            self.inherited[column][rows] |= self._is_changed[column][rows] & (other[column] == self._read(column, rows))
        for tolerance in (tolerance for tolerance in self._tolerances if tolerance.column in other):
            column = tolerance.column
            read, sold = self._read(column, rows), widened(self._sold[column][rows])
            self.inherited[column][rows] |= _may_come_from(tolerance, read, widened(other[column]), sold)

    def with_earlier(self, holdings: Sequence[Holding], load: Load) -> None:
        """What looks like a row that the key left alone may be an edit that this stock took in."""
        if not self._by_layers:
            return
        earlier, sources = union(holdings, load), self._links.stock.take(self._links.source)
        is_new = (self._links.source >= 0) & ~sources.is_among(earlier, sources.columns.keys() & earlier.columns.keys())
        is_new &= ~np.any([self._is_changed[column] for column in self._by_layers], axis=0)
        if not is_new.any():
            return
        links = link(self._model, earlier, self._sample.take(is_new))
        kept = (links.source >= 0) & links.are_some_ours & (links.is_certain | (links.is_close & links.is_plain))
        rows, found = np.flatnonzero(is_new)[kept], earlier.take(links.source[kept])
        is_taken_in = np.zeros(len(rows), dtype=bool)
        for column in self._by_layers & found.columns.keys():
            differs = found.columns[column] != self._read(column, rows)
            self.inherited[column][rows] |= differs
            is_taken_in |= differs
        # Without an id, the changed row has a new identity. It is the old one that the key may have picked.
        is_taken_in &= found.identities != sources.identities[rows]
        self.relinked.append((holdings, rows[is_taken_in], found.take(is_taken_in)))

    def _read(self, column: str, rows: Ints) -> Column:
        return self._links.cells[column][rows]


def _may_come_from(tolerance: Tolerance, read: Numbers, other: Numbers, sold: Numbers) -> Flags:
    """The numbers that `other` could have given, though moved or blended since, as well as `sold` could."""
    is_near = np.abs(read.view(np.float64) - other.view(np.float64)) <= 2 * tolerance.window(read)
    is_open = is_near & (other != sold)
    by_other, by_sold = (is_open & tolerance.is_step(start, read) for start in (other, sold))
    if by_other.sum() < _AS_WELL * by_sold.sum():  # as when prices drift a little from edition to edition
        return np.zeros(len(read), dtype=bool)
    inherited: Flags = is_open & (by_other | ~by_sold)
    return inherited

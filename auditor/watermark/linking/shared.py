"""The columns that a suspect shares with a stock, and how rare each of its cells is there."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from auditor.watermark.keyed import Numbers
from auditor.watermark.linking.masked import masked_pairs
from auditor.watermark.linking.near import Near
from auditor.watermark.linking.sample import Sample
from auditor.watermark.linking.scales import decimal_places, rounded
from auditor.watermark.marks.steps.tolerance import Tolerance
from auditor.watermark.reference import Flags, Floats, Ints
from auditor.watermark.stock import Column, Stock, like, widened

COUNTED_ROWS = 1 << 18
PROBED_VALUES = 256


@dataclass(frozen=True, eq=False)
class Shared:
    name: str  # the stock's
    ours: Column
    theirs: Column
    place: Column  # of each of the suspect's cells, among `shares`
    shares: Floats  # of the stock's rows, that hold each value
    near: Near | None = None  # of a column whose numbers move. `ours` and `theirs` are then their buckets

    def differs(self, t: Ints, j: Ints) -> Flags:
        return self.near.differs(t, j) if self.near else self.theirs[t] != self.ours[j]

    def agreeing(self, noise: float) -> Ints:
        """For each of the suspect's cells, what it scores if the stock's cell is equal."""
        return units(noise + (1 - noise) / self.shares)[self.place]

    def take(self, rows: Ints) -> "Shared":
        return replace(self, theirs=self.theirs[rows], place=self.place[rows], near=self.near and self.near.take(rows))


@dataclass(frozen=True, eq=False)
class Paired:
    name: str  # the stock's
    source: str  # the sample's
    ours: Column
    theirs: Column
    tolerance: Tolerance | None = None

    @classmethod
    def of(cls, name: str, source: str, ours: Column, values: Numbers, tolerance: Tolerance | None) -> "Paired":
        """Of cell values. If the suspect's were rounded, so are ours."""
        if tolerance:
            return cls(name, source, widened(ours), values, tolerance)
        theirs = _as_meant(values, ours)
        coarse, fine = (decimal_places(widened(cells[spread(len(cells), PROBED_VALUES)])) for cells in (theirs, ours))
        if coarse is not None and fine is not None and coarse < fine:
            return cls(name, source, rounded(widened(ours), coarse), rounded(widened(theirs), coarse))
        return cls(name, source, ours, theirs)

    def counted(self, theirs: Ints, ours: Ints) -> Shared:
        """Some of the suspect's rows, followed by some of the stock's own."""
        cells, stride = np.concatenate([self.theirs[theirs], self.ours[ours]]), _stride(self.ours)
        near = self.tolerance and Near(self.tolerance, self.ours, cells)
        if near:
            place, counts = np.arange(len(cells)), near.counts(stride)
        elif cells.itemsize <= 2:
            place = cells + 1
            counts = np.bincount(_counted(self.ours) + 1, minlength=int(place.max()) + 1)
        else:
            distinct, place = np.unique(cells, return_inverse=True)
            counts = _counts(np.sort(_counted(self.ours)), distinct)
        # A control must not count itself, or it would score lower than a stranger's row does.
        place = place + np.repeat([0, len(counts)], [len(theirs), len(ours)]).astype(np.int32)
        counts = np.append(counts, counts - (stride == 1))
        # A value that was counted once may well be the only one.
        shares = (np.maximum(counts - 1, 0) * stride + 1) / len(self.ours)
        if near:
            return Shared(
                self.name, near.tolerance.buckets(self.ours), near.tolerance.buckets(cells), place, shares, near
            )
        return Shared(self.name, self.ours, cells, place, shares)


def shared_columns(stock: Stock, sample: Sample, tolerances: Sequence[Tolerance] = ()) -> list[Paired]:
    """Categorical columns come matched. Each other one is paired by its name, or else by its values."""
    coded = [
        Paired(name, name, stock.columns[name], sample.codes[name].astype(stock.columns[name].dtype))
        for name, labels in stock.labels.items()
        if name in sample.codes and len(labels) > 1
    ]
    plain = [name for name in stock.columns if name not in stock.labels]
    by_name = {_folded(name): name for name in reversed(list(sample.values))}
    pairs = {by_name.pop(_folded(name)): name for name in plain if _folded(name) in by_name}
    moved = {tolerance.column: tolerance for tolerance in tolerances}
    masked = [Paired(*pair) for pair in masked_pairs(stock, sample, pairs, [c for c in plain if c not in moved])]
    plain, taken = [name for name in plain if all(name != m.name for m in masked)], {m.source for m in masked}
    strangers = [name for name in sample.values if name not in pairs and name not in taken]
    lost = {name: np.sort(_counted(stock.columns[name])) for name in plain if strangers and name not in pairs.values()}
    for stranger in strangers if lost else ():
        values = np.sort(sample.values[stranger])
        probes = values[spread(len(values), PROBED_VALUES)]
        fits = {name: int(units(1.0 + _counts(cells, like(probes, cells))).sum()) for name, cells in lost.items()}
        if fits[best := max(fits, key=fits.__getitem__)]:
            pairs[stranger] = best
    return (
        coded
        + masked
        + [
            Paired.of(name, theirs, stock.columns[name], sample.values[theirs], moved.get(name))
            for name in plain
            for theirs in pairs
            if pairs[theirs] == name
        ]
    )


def _as_meant(values: Numbers, ours: Column) -> Column:
    """Beside a column of whole numbers, `1.234` can only have a point between thousands."""
    if ours.dtype != np.uint64:
        numbers = values.view(np.float64)
        thousands = np.rint(1000 * numbers)
        is_grouped = (numbers != np.rint(numbers)) & (np.abs(1000 * numbers - thousands) < 1e-5)
        values = np.where(is_grouped, thousands, numbers).view(np.uint64)
    return like(values, ours)


def row_keys(names: Sequence[str], columns: Sequence[Column]) -> Numbers:
    """Equal rows get equal keys, and others almost never do."""
    keys, term = np.zeros((2, len(columns[0])), dtype=np.uint64)
    for name, cells in zip(names, columns, strict=True):
        # A float's low bits are mostly 0.
        term[:] = cells ^ (cells >> np.uint64(32)) if cells.dtype == np.uint64 else cells
        term *= np.uint64(number_of(name) | 1)
        keys += term
    return keys


def number_of(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode(errors="backslashreplace")).digest()[:8], "big")


def spread(rows: int, most: int) -> Ints:
    """At most `most` places, evenly spaced."""
    count = min(rows, most)
    return np.arange(count) * rows // max(count, 1)


def units(ratios: ArrayLike) -> Ints:
    """Logarithms in whole sixteenths of a nat, so that every machine ranks rows alike."""
    return np.asarray(np.rint(16 * np.log(ratios)), dtype=np.int64)


def _stride(cells: Column) -> int:
    return -(-len(cells) // COUNTED_ROWS)


def _counted(cells: Column) -> Column:
    return cells[:: _stride(cells)]


def _counts(ordered: Column, values: Column) -> Ints:
    return np.searchsorted(ordered, values, "right") - np.searchsorted(ordered, values, "left")


def _folded(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower())) or name

"""Looking for buyers' marks in a part of a table that is about to be sold.

A mark in a small part is drowned in the whole, and shows again once that part leaks. So two kinds of part are
tested too. Nothing here names anyone in a finding: it only stops a sale.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from auditor.engine.dataset import Dataset
from auditor.engine.judge import Judge
from auditor.engine.verdict import Key
from auditor.tables.scan.survey import MatchedTable, TableSurvey
from auditor.watermark.detector import Detector
from auditor.watermark.guard import Guard
from auditor.watermark.key_set import KeySet
from auditor.watermark.keyed import Numbers
from auditor.watermark.linking import Sample
from auditor.watermark.linking.shared import row_keys
from auditor.watermark.marks import all_marks
from auditor.watermark.marks.order import stretches
from auditor.watermark.model import Model
from auditor.watermark.reference import Flags, Floats, Ints, Rows, take_rows
from auditor.watermark.stock import Stock, widened
from auditor.watermark.summary import Summary

# Looser than a scan, because a part of a table can score higher than the whole.
REFUSED_AT = 1e-4
_SMALLEST_BLOCK, _MOST_BLOCKS = 32, 8192
_ROWS_FOR_EACH_TRY = 128  # in the correction for the many stretches that the best was chosen from
_KEYS_AT_ONCE = 256
_PROMISING_NATS, _MOST_CONFIRMED = 5.0, 8
_MOST_ALTERED_ROWS = 200_000
_NATS_FOR_AN_EDIT = 4.0


@dataclass(frozen=True)
class Carried:
    key: Key
    log10_p: float
    rows: slice | None = None  # where it lies, if the test showed that


class Screen:
    """`stock` is the table to be sold, read as `dataset`."""

    def __init__(self, dataset: Dataset, stock: Stock, sold: Callable[[], Iterator[Stock]]) -> None:
        """`sold` gives the data set's earlier stocks that held no mark."""
        self._dataset, self._model, self._stock = dataset, dataset.model, stock
        self._guard, self._sold = Guard(dataset.reference), sold
        self._block = max(_SMALLEST_BLOCK, stock.rows // _MOST_BLOCKS)
        self._rows = {c: stock.columns[c] for c in dataset.model.plan.columns if c in stock.labels}
        self._altered = self._find_altered(sold)
        self._agreements = [mark.agreement(self._model, self._rows, self._block) for mark in all_marks()]

    def in_altered_rows(self, judge: Judge) -> Iterator[Carried]:
        """Rows that are rows we sold but for an edit, wherever they lie. They are chosen without any key."""
        if len(which := self._altered[:_MOST_ALTERED_ROWS]):
            stock, codes = self._stock, self._stock.codes(which)
            values = {c: widened(cells[which]) for c, cells in stock.columns.items() if c not in codes}
            summary, sample = Summary.of(self._model, codes, len(which)), Sample(codes, values)
            reading = MatchedTable(self._dataset.id, summary, [], len(codes), len(which), None, None, sample)
            for score in judge.names(TableSurvey(None, readings=[reading]), REFUSED_AT):
                yield Carried(score.key, score.log10_p)

    def in_stretches(self, keys: Sequence[Key]) -> Iterator[Carried]:
        """The run of rows that agrees best with each key, by counts alone: this also sees copies without a stock."""
        best: list[tuple[float, slice, Key]] = []
        for set_keys, key_set in _key_sets(self._model, keys):
            best += [(*run, key) for run, key in zip(self._best_runs(self._nats(key_set)), set_keys, strict=True)]
        tries = len(keys) * max(self._stock.rows / _ROWS_FOR_EACH_TRY, 1)
        for nats, run, key in sorted(best, key=lambda found: -found[0])[:_MOST_CONFIRMED]:
            if nats >= _PROMISING_NATS:
                summary = Summary.of(self._model, _as_codes(take_rows(self._rows, run)))
                result = Detector(self._model, [key.secret], key.p_w).key_test(summary)
                log10_p = float(result.log10_p[0]) + math.log10(tries * max(result.count, 1))
                if log10_p <= math.log10(REFUSED_AT):
                    yield Carried(key, log10_p)

    def in_order(self, keys: Sequence[Key]) -> Iterator[Carried]:
        """Rows that follow one another as they did in a shuffled copy."""
        if self._model.order is not None:
            found = stretches.in_order(self._stock, self._sold(), [key.secret for key in keys], math.log10(REFUSED_AT))
            yield from (Carried(keys[key], log10_p, rows) for key, log10_p, rows in found)

    def locate(self, key: Key) -> slice:
        """About where the key's mark lies."""
        key_set = KeySet(self._model, [key.secret], key.p_w)
        nats, altered = self._nats(key_set), take_rows(self._rows, self._altered)
        marks = [mark for mark in all_marks() if len(self._altered) and mark.columns(self._model, self._guard).edited]
        agreeing = sum(mark.agreement(self._model, altered, 1)(key_set) for mark in marks)
        edits = self._altered[np.flatnonzero(np.greater(agreeing, 0))]
        if self._model.plan.moved:  # nearly every row of a copy is altered, and the others stand against a run
            edits, nats = self._altered, nats - _NATS_FOR_AN_EDIT * self._block / 8
        counts = np.bincount(edits // self._block, minlength=len(nats))
        # Where few columns are left unedited, strangers look altered too, and each such row says less.
        by_chance = 0.0 if self._model.plan.moved or not np.median(counts) else float(counts.mean())
        each = math.log1p(self._block * key.p_w / by_chance) if by_chance else _NATS_FOR_AN_EDIT
        nats[:, 0] += each * (counts - by_chance)
        return self._best_runs(nats)[0][1]

    def _nats(self, key_set: KeySet) -> Floats:
        blocks = -(-self._stock.rows // self._block)
        nats = np.zeros((blocks, key_set.size))
        for agreement in self._agreements:
            nats += agreement(key_set)
        return nats

    def _best_runs(self, nats: Floats) -> list[tuple[float, slice]]:
        """For each key, the consecutive blocks with the highest sum."""
        totals = np.vstack([np.zeros(nats.shape[1]), np.cumsum(nats, axis=0)])
        gains = totals - np.minimum.accumulate(totals, axis=0)
        runs = []
        for key, end in enumerate(gains.argmax(axis=0).tolist()):
            start = int(totals[: end + 1, key].argmin())
            runs.append((float(gains[end, key]), slice(start * self._block, min(end * self._block, self._stock.rows))))
        return runs

    def _find_altered(self, sold: Callable[[], Iterator[Stock]]) -> Ints:
        stock, layers = self._stock, [set(self._guard.moving(layer.y)) for layer in self._model.plan.layers]
        edited = {column for mark in all_marks() for column in mark.columns(self._model, self._guard).edited}
        # One layer edits a row. Far more strangers would agree in just the columns that no layer edits.
        together = [edited.difference(*layers) | columns for columns in layers] or [edited]
        is_same, is_near = np.zeros((2, stock.rows), dtype=bool)
        for earlier in sold():
            shared = [column for column in stock.columns if column in earlier.columns]
            if edited.intersection(shared):
                is_same |= _is_among(stock, earlier, shared)
                for columns in () if is_same.all() else together:
                    is_near |= _is_among(stock, earlier, [column for column in shared if column not in columns])
        return np.flatnonzero(is_near & ~is_same)


def _is_among(stock: Stock, other: Stock, columns: Sequence[str]) -> Flags:
    if not columns:
        return np.ones(stock.rows, dtype=bool)
    ours, theirs = _keys(stock, columns), np.sort(_keys(other, columns))
    found: Flags = theirs[np.searchsorted(theirs, ours).clip(max=len(theirs) - 1)] == ours
    return found


def _keys(stock: Stock, columns: Sequence[str]) -> Numbers:
    return row_keys(columns, [stock.columns[c] if c in stock.labels else widened(stock.columns[c]) for c in columns])


def _key_sets(model: Model, keys: Sequence[Key]) -> Iterator[tuple[list[Key], KeySet]]:
    by_strength = defaultdict(list)
    for key in keys:
        by_strength[key.p_w].append(key)
    for p_w, alike in by_strength.items():
        for start in range(0, len(alike), _KEYS_AT_ONCE):
            some = alike[start : start + _KEYS_AT_ONCE]
            yield some, KeySet(model, [key.secret for key in some], p_w)


def _as_codes(rows: Rows) -> Rows:
    return {column: codes.astype(np.int32) for column, codes in rows.items()}

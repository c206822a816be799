"""Innocent buyers of the very rows that leaked, against tables built to break the row test's bound."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from auditor.study.hostile import LEVELS
from auditor.study.validation import WrongKeys
from auditor.watermark.detector import KeyTest
from auditor.watermark.guard import Guard
from auditor.watermark.insertion import Inserter
from auditor.watermark.linking import Sample, link
from auditor.watermark.linking.shared import row_keys
from auditor.watermark.marks.rows import KeyedRows, Linked
from auditor.watermark.model import Model
from auditor.watermark.reference import Ints, Reference, Rows, row_count, take_rows
from auditor.watermark.ring import Ring
from auditor.watermark.stock import Stock, identities_of, pool, widened

_STOCK_ROWS = 3000
_LEAKED_ROWS = 300
_AMOUNT = "an amount"


class _Vendor:
    """Its tables get one more column, of numbers, by which rows can be told apart or disguised."""

    def __init__(self, reference: Reference, model: Model, table: Rows, random: np.random.Generator) -> None:
        self._reference, self._model, self._random = reference, model, random
        self._table = take_rows(table, random.permutation(row_count(table))[:_STOCK_ROWS])
        self._inserter = Inserter(model, Guard(reference), random.bytes(32), model.plan.p_w)
        self.rows = np.arange(row_count(self._table))

    def stock(self, rows: Ints) -> Stock:
        values = {_AMOUNT: rows.astype(np.int32)}
        stock = Stock.of_codes(self._reference, self._model, take_rows(self._table, rows), values)
        return replace(stock, identities=identities_of(row_keys(list(stock.columns), list(stock.columns.values()))))

    def copy(self, stock: Stock) -> Sample:
        """For a buyer who is not among those tested. Nothing is withheld, so the rows stay aligned."""
        rows = stock.codes(slice(None))
        edit = self._inserter.edit(rows, self._inserter.picks(stock))
        return replace(whole(stock), codes=replace(edit, kept=np.ones_like(edit.kept)).apply(rows))

    def disguised(self, sample: Sample) -> Sample:
        return Sample(sample.codes, {_AMOUNT: widened(self._random.permutation(sample.rows) + len(self.rows))})


def whole(stock: Stock) -> Sample:
    return Sample(stock.codes(slice(None)), {_AMOUNT: widened(stock.columns[_AMOUNT])})


def tables(vendor: _Vendor) -> Iterator[tuple[str, Stock, Sample]]:
    stock, some = vendor.stock(vendor.rows), slice(_LEAKED_ROWS)
    unmarked, copy = whole(stock), vendor.copy(stock)
    is_edited = np.any([copy.codes[column] != codes for column, codes in unmarked.codes.items()], axis=0)
    edited = np.flatnonzero(is_edited)
    repeated = copy.take(np.repeat(np.append(edited[:15], np.flatnonzero(~is_edited)[:15]), 15))
    yield "the stock", stock, unmarked.take(some)
    yield "another's rows", stock, copy.take(some)
    yield "another's rows, categorical columns only", stock, Sample(copy.take(some).codes)
    yield "only another's edited rows", stock, copy.take(edited)
    yield "only the unedited rows", stock, copy.take(~is_edited).take(some)
    yield "stock and copy together", stock, Sample.join([unmarked.take(edited), copy.take(edited)])
    yield "30 rows repeated", stock, repeated
    nearly = Sample.join([repeated.take(slice(None, None, 15)), vendor.disguised(repeated)])
    yield "near-duplicates", stock, nearly
    duplicates = vendor.stock(np.repeat(vendor.rows[:100], 10))
    yield "a stock full of duplicates", duplicates, vendor.copy(duplicates)
    # The next edition keeps each identity, as an id column would, and changes every amount.
    later = replace(stock, columns={**stock.columns, _AMOUNT: stock.columns[_AMOUNT] + len(vendor.rows)})
    both = Sample.join([copy.take(edited), vendor.copy(later).take(edited)])
    yield "two editions", pool([stock, later]), both
    stacked = {name: np.append(cells, later.columns[name]) for name, cells in stock.columns.items()}
    twice = replace(stock, identities=np.tile(stock.identities, 2), columns=stacked)
    yield "two editions, each identity listed twice", twice, both


def accuse(
    reference: Reference, model: Model, table: Rows, secrets: Sequence[bytes], random: np.random.Generator
) -> Iterator[tuple[str, WrongKeys]]:
    """The row test alone: no key is dropped early, and no other test shares in the correction."""
    ring = Ring(model, secrets, model.plan.p_w)
    for name, stock, suspect in tables(_Vendor(reference, model, table, random)):
        tested, tally = KeyedRows().run(ring, (Linked((), link(model, stock, suspect)),)), WrongKeys(LEVELS)
        if tested.count:
            unsieved = replace(tested, log10_p={(): -tested.score(()) / math.log(10)})
            tally.add(KeyTest(ring.size, {KeyedRows.kind: unsieved}))
            yield name, tally

"""Innocent buyers of the very rows that leaked, against tables built to break the row test's bound."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from auditor.study.hostile import LEVELS
from auditor.study.validation import WrongKeys
from auditor.watermark.detector import Detector, KeyTest
from auditor.watermark.guard import Guard
from auditor.watermark.insertion import Inserter
from auditor.watermark.linking import Sample, link
from auditor.watermark.linking.shared import row_keys
from auditor.watermark.marks import linked_marks
from auditor.watermark.marks.steps.tolerance import Tolerance
from auditor.watermark.marks.withholding.proof import bar_for
from auditor.watermark.model import Model
from auditor.watermark.planning import PlanRequest, make_model
from auditor.watermark.planning.draws import Measured
from auditor.watermark.reference import Ints, Reference, Rows, row_count, take_rows
from auditor.watermark.stock import Stock, identities_of, pool, widened

_STOCK_ROWS = 3000
_LEAKED_ROWS = 300
_COLLUDED_ROWS = 600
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
        return self._inserter.sample(stock)

    def copies(self, stock: Stock, count: int) -> list[Sample]:
        guard, p_w = Guard(self._reference), self._model.plan.p_w
        return [Inserter(self._model, guard, self._random.bytes(32), p_w).sample(stock) for _ in range(count)]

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


def colluded(vendor: _Vendor) -> Iterator[tuple[str, Stock, Sample]]:
    """For plans with biases. An innocent key shares those, so it agrees with any copy far more than by chance."""
    stock = vendor.stock(vendor.rows[:_COLLUDED_ROWS])
    copies = vendor.copies(stock, 9)
    amounts = np.array([copy.values[_AMOUNT].view(np.float64) for copy in copies])
    codes = {c: np.median([copy.codes[c] for copy in copies], axis=0).astype(np.int32) for c in stock.labels}
    yield "nine others' median", stock, Sample(codes, {_AMOUNT: widened(np.median(amounts, axis=0))})
    yield "nine others' mean", stock, Sample(copies[0].codes, {_AMOUNT: widened(amounts.mean(axis=0))})
    yield "nine others' copies stacked", stock, Sample.join([copy.take(slice(100)) for copy in copies])
    few = copies[0].take(slice(30))
    yield "one number under six names", stock, Sample(few.codes, dict.fromkeys("abcdef", few.values[_AMOUNT]))
    again = few.take(np.repeat(np.arange(30), 15))
    shaken = again.values[_AMOUNT].view(np.float64) + np.arange(again.rows) / again.rows / 8
    yield "30 rows repeated, each number a hair apart", stock, Sample(again.codes, {_AMOUNT: widened(shaken)})


def drawn_plans(reference: Reference, layer: PlanRequest) -> dict[str, Model]:
    """Plans with `--tolerance` and `--colluders`, for the vendor's tables. `layer` names the columns of their layer."""
    measured = Measured((Tolerance(_AMOUNT, "4", False, "1", ((1, 3 * _STOCK_ROWS),)),))
    moving = replace(layer, tolerance=(f"{_AMOUNT}=4",))
    plans = {
        "tolerance alone": make_model(reference, replace(moving, p_w=0), measured=measured),
        "colluders": make_model(reference, replace(layer, colluders=2)),
        "tolerance and colluders": make_model(reference, replace(moving, colluders=2), measured=measured),
    }
    omitting = replace(plans["tolerance alone"].plan, withhold=0.2, bar=bar_for(0.2, 1), withholds_by_identity=True)
    plans["withholding by identity"] = replace(plans["tolerance alone"], plan=omitting)
    # The stocks are far smaller than the reference may be, so they need a greater share of variants.
    return {
        name: replace(model, plan=replace(model.plan, variants=variants and replace(variants, bar=2**31)))
        for name, model in plans.items()
        for variants in [model.plan.variants]
    }


def accuse(
    reference: Reference, model: Model, table: Rows, secrets: Sequence[bytes], random: np.random.Generator
) -> Iterator[tuple[str, WrongKeys]]:
    """Each test of linked rows alone: no key is dropped early, and no other test shares in the correction."""
    key_set, vendor = Detector(model, secrets, model.plan.p_w), _Vendor(reference, model, table, random)
    for name, stock, suspect in chain(tables(vendor), colluded(vendor) if model.plan.seals else ()):
        linkage = link(model, stock, suspect).linkage
        for mark in linked_marks():
            tested, tally = (
                key_set.linked_test(mark, [(np.arange(key_set.size), linkage)] if linkage else []),
                WrongKeys(LEVELS),
            )
            if tested.count:
                unsieved = replace(tested, log10_p={(): -tested.score(()) / math.log(10)})
                tally.add(KeyTest(key_set.size, {mark.kind: unsieved}))
                yield name, tally

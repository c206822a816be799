"""Innocent buyers of the very rows that leaked, against tables built to break the bound of the test of the order."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from auditor.study.hostile import LEVELS
from auditor.study.validation import WrongKeys
from auditor.watermark.detector import KeyTest
from auditor.watermark.key_set import KeySet
from auditor.watermark.linking import Sample, link
from auditor.watermark.linking.shared import row_keys
from auditor.watermark.marks.base import Tested
from auditor.watermark.marks.order.mark import RowOrder
from auditor.watermark.marks.order.numbers import order_numbers
from auditor.watermark.reference import Ints, Reference, take_rows
from auditor.watermark.stock import Stock, identities_of, pool, widened

_STOCK_ROWS, _LEAKED_ROWS = 3000, 12
_AMOUNT = "an amount"


def tables(reference: Reference, key_set: KeySet, random: np.random.Generator) -> Iterator[tuple[str, Stock, Sample]]:
    """Stocks get one more column, of numbers, by which rows can be told apart or disguised."""
    chosen, some = np.sort(random.permutation(reference.rows)[:_STOCK_ROWS]), np.arange(_LEAKED_ROWS)

    def stock_of(rows: Ints) -> Stock:
        amounts = {_AMOUNT: random.permutation(reference.rows).astype(np.int32)[rows]}
        made = Stock.of_codes(reference, key_set.model, take_rows(reference.codes, rows), amounts)
        return replace(made, identities=identities_of(row_keys(list(made.columns), list(made.columns.values()))))

    def shown(stock: Stock, rows: Ints) -> Sample:
        return Sample(stock.codes(rows), {_AMOUNT: widened(stock.columns[_AMOUNT][rows])})

    def anothers(stock: Stock) -> Ints:
        return np.argsort(order_numbers(random.bytes(32), stock.identities))

    stock = stock_of(chosen)
    order = anothers(stock)
    yield "the stock's order", stock, shown(stock, some)
    yield "another's order", stock, shown(stock, order[some])
    yield "another's order, categorical columns only", stock, Sample(stock.codes(order[some]))
    yield "sorted", stock, shown(stock, np.argsort(stock.columns[_AMOUNT])[some])
    yield "sorted by identity", stock, shown(stock, np.argsort(stock.identities)[some])
    yield "reversed", stock, shown(stock, order[::-1][some])
    cycle = shown(stock, order[some % 2])
    yield "two rows in a cycle", stock, cycle
    yield "two rows in a cycle, disguised", stock, Sample(cycle.codes, {_AMOUNT: widened(reference.rows + some)})
    duplicates = stock_of(np.repeat(chosen[:750], 4))
    yield "duplicates in the stock", duplicates, shown(duplicates, anothers(duplicates)[some])
    # The next edition keeps each identity, as an id column would, and changes every amount.
    later = replace(stock, columns={**stock.columns, _AMOUNT: stock.columns[_AMOUNT] + reference.rows})
    by_turns = np.column_stack([some, _LEAKED_ROWS + np.roll(some, 1)]).ravel()
    both = Sample.join([shown(stock, order[some]), shown(later, order[some])]).take(by_turns)
    yield "two editions interleaved", pool([stock, later]), both
    stacked = {name: np.append(cells, later.columns[name]) for name, cells in stock.columns.items()}
    twice = replace(stock, identities=np.tile(stock.identities, 2), columns=stacked)
    yield "two editions interleaved, each identity listed twice", twice, both


def accuse(reference: Reference, key_set: KeySet, random: np.random.Generator) -> Iterator[tuple[str, WrongKeys]]:
    """The test alone: no key is dropped early, and no other test shares in the correction."""
    for name, stock, suspect in tables(reference, key_set, random):
        linkage = link(key_set.model, stock, suspect).linkage
        if test := linkage and RowOrder().test(key_set, linkage):
            log_e, tally = test.log_e(np.arange(key_set.size)), WrongKeys(LEVELS)
            tested = Tested({(): -log_e / math.log(10)}, key_set.size, lambda _: np.zeros(0), tuple)
            tally.add(KeyTest(key_set.size, {RowOrder.kind: tested}))
            yield name, tally

"""Error rates on one data set. Tables are drawn from its reference, and marked with keys issued to nobody."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from auditor.watermark.detector import Detector, KeyTest
from auditor.watermark.guard import Guard
from auditor.watermark.insertion import Inserter
from auditor.watermark.keyed import throwaway_secrets
from auditor.watermark.linking import Sample, link
from auditor.watermark.marks import counted_marks
from auditor.watermark.marks.layers import inverse
from auditor.watermark.marks.layers.prior import log_gammas
from auditor.watermark.marks.order.numbers import order_numbers
from auditor.watermark.model import Model
from auditor.watermark.power import DEFAULT_ALPHA
from auditor.watermark.reference import Floats, Reference, Rows, row_count, take_rows
from auditor.watermark.stock import Column, Stock, widened
from auditor.watermark.summary import Summary

LEVELS = (0.1, 0.01, 0.001)
_MOST_ROWS = 100_000
_SIZES = (50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000)
_SAME_ROWS = "Decoy buyers of the same rows, row test"
_IN_ORDER, _SIZES_IN_ORDER = "Decoy buyers of the same rows, test of the order", (5, 10, 25)
_PRIOR_KEYS = 10
_PRIOR_TABLES = 100


@dataclass
class WrongKeys:
    """Counts (table, wrong key) pairs by how small their p is, once it allows for the key's several tests."""

    levels: Sequence[float] = LEVELS
    pairs: int = 0
    named: int = 0
    at_most: dict[float, int] = field(default_factory=dict)

    def add(self, result: KeyTest, right: Sequence[int] = ()) -> None:
        log10_p = np.delete(per_key(result), list(right))
        self.pairs += len(log10_p)
        self.named += int(np.count_nonzero(log10_p <= math.log10(DEFAULT_ALPHA / result.keys)))
        for level in self.levels:
            self.at_most[level] = self.at_most.get(level, 0) + int(np.count_nonzero(log10_p <= math.log10(level)))

    def to_json(self) -> dict[str, Any]:
        shares = {f"{level:g}": count / self.pairs for level, count in self.at_most.items()}
        return {"pairs": self.pairs, "share_at_most": shares, "named": self.named}


def per_key(result: KeyTest) -> Floats:
    return result.log10_p + math.log10(max(len(result.tests), 1))


def named(result: KeyTest) -> list[int]:
    return [int(i) for i in np.flatnonzero(per_key(result) <= math.log10(DEFAULT_ALPHA / result.keys))]


class Validation:
    def __init__(self, reference: Reference, model: Model, buyers: int, trials: int, seed: int) -> None:
        self._reference, self._model, self._guard = reference, model, Guard(reference)
        self._buyers, self._trials, self._seed = buyers, trials, seed
        self._random = np.random.default_rng(seed)

    def run(
        self, issued: Sequence[tuple[bytes, float]], advance: Callable[[int, int], None], sold: Stock | None = None
    ) -> dict[str, Any]:
        """`issued` are the real keys, as (secret, p_w). They are tested only as wrong keys.

        The reference holds no numbers, so a plan that moves some or shuffles is tried on a stock that was `sold`.
        """
        model, p_w, rows = self._model, self._model.plan.p_w, min(self._reference.rows, _MOST_ROWS)
        sizes = [*(size for size in _SIZES if size < rows), rows]
        key_sets = [Detector(model, [s for s, own in issued if own == p], p) for p in sorted({p for _, p in issued})]
        stock = (
            sold.take(np.arange(min(sold.rows, rows)))
            if sold
            else Stock.of_codes(self._reference, model, take_rows(self._reference.codes, slice(rows)), {})
        )
        kinds = (
            "Unmarked data, decoy keys",
            "Other buyers' copies, decoy keys",
            "Both kinds, the issued keys",
            _SAME_ROWS,
            _IN_ORDER,
        )
        unmarked, others, real, holders, in_order = tallies = [WrongKeys() for _ in kinds]
        previews = dict.fromkeys(() if model.order is None else _SIZES_IN_ORDER, 0)
        hits, accepted = dict.fromkeys(sizes, 0), []
        for trial in range(self._trials):
            secrets = throwaway_secrets(f"validate/{self._seed}/{trial}", self._buyers)
            detector = Detector(model, secrets, p_w)
            table = take_rows(self._reference.codes, self._random.integers(self._reference.rows, size=rows))
            copy = Inserter(model, self._guard, secrets[0], p_w).mark(table, self._random)
            clean, marked = Summary.of(model, table), Summary.of(model, copy)
            unmarked.add(detector.key_test(clean))
            others.add(detector.key_test(marked), right=[0])
            for key_set in key_sets:
                real.add(key_set.key_test(clean))
                real.add(key_set.key_test(marked))
            # The rows drawn above repeat, which would blunt the row test. It gets the reference's own as its stock.
            inserter = Inserter(model, self._guard, secrets[0], p_w)
            keyed = inserter.sample(stock) if sold else Sample(inserter.copy(stock))
            for size in sizes:
                is_named = 0 in named(detector.key_test(Summary.of(model, self._sample(copy, size))))
                if (p_w or model.plan.moved) and (not is_named or size == sizes[0]):
                    result = self._row_test(detector, stock, keyed.take(self._random.permutation(keyed.rows)[:size]))
                    holders.add(result, right=[0])
                    is_named |= 0 in named(result)
                hits[size] += is_named
            for size in previews:
                result = self._row_test(
                    detector, stock, self._in_a_row(inserter.sample(stock), stock, secrets[0], size)
                )
                in_order.add(result, right=[0])
                previews[size] += 0 in named(result)
            if trial == 0 and (prior := detector.inverse_test(clean)):
                accepted = (prior.p_value <= model.plan.level).tolist()
            advance(trial + 1, self._trials)
        return {
            "buyers": self._buyers,
            "seed": self._seed,
            "p_w": p_w,
            "false_accusations": [{"kind": k, **t.to_json()} for k, t in zip(kinds, tallies, strict=True) if t.pairs],
            "power": [{"rows": size, "trials": self._trials, "named": count} for size, count in hits.items()],
            "power_in_order": [{"rows": n, "trials": self._trials, "named": count} for n, count in previews.items()],
            "prior": {**self._prior_rates(), "wrong_key_rate": float(np.mean(accepted))} if accepted else None,
        }

    def _row_test(self, detector: Detector, stock: Stock, sample: Sample) -> KeyTest:
        """Corrected for all of a key's tests. The others would flatter rows of the reference, so they are left out."""
        summary = Summary.of(self._model, sample.codes)
        marks = dict(detector.key_test(summary, link(self._model, stock, sample).linkage).marks)
        for kind in (mark.kind for mark in counted_marks()):
            marks[kind] = replace(marks[kind], log10_p=dict.fromkeys(marks[kind].log10_p, np.zeros(detector.size)))
        return KeyTest(detector.size, marks)

    def _in_a_row(self, copy: Sample, stock: Stock, secret: bytes, size: int) -> Sample:
        """`copy` has the stock's rows. Its other columns are taken from there."""
        values = {c: widened(cells) for c, cells in stock.columns.items() if c not in stock.labels} | dict(copy.values)
        cells: dict[str, Column] = {**copy.codes, **values}
        groups = [cells[column] for column in reversed(self._model.order or ()) if column in cells]
        start = self._random.integers(max(stock.rows - size, 1))
        return Sample(copy.codes, values).take(
            np.lexsort([order_numbers(secret, stock.identities), *groups])[start:][:size]
        )

    def _sample(self, rows: Rows, size: int) -> Rows:
        return take_rows(rows, self._random.permutation(row_count(rows))[:size])

    def _prior_rates(self) -> dict[str, float]:
        """How often the inverse test rejects an unrelated law: from its own prior, and from the paper's two others."""
        model, plan, random = self._model, self._model.plan, np.random.RandomState([self._seed, 1, 1])
        detector = Detector(model, throwaway_secrets(f"prior/{self._seed}", _PRIOR_KEYS), plan.p_w)
        null = detector.null(tuple(range(len(model.grids))))
        rates: dict[str, list[Floats]] = {}
        for key in range(_PRIOR_KEYS):
            concentrations = plan.prior.concentrations(random, _PRIOR_TABLES)
            distances: dict[str, list[Floats]] = {}
            for grid, targets in zip(model.grids, detector.targets, strict=True):
                cells = len(inverse.support(grid, targets[key]))
                integers = random.randint(1, 17, (_PRIOR_TABLES, cells)).astype(float)
                laws = {
                    "false_positive_rate": softmax(log_gammas(random, concentrations, cells)),
                    "flat_law_rate": softmax(np.log(integers)),
                    "peaked_law_rate": softmax(integers),
                }
                for name, vectors in laws.items():
                    found = inverse.vector_distances(grid, targets[key], plan.layer_strength(plan.p_w), vectors)
                    distances.setdefault(name, []).append(found)
            for name, by_layer in distances.items():
                rates.setdefault(name, []).append(inverse.p_values(np.mean(by_layer, axis=0), null[key][None]))
        return {name: float(np.mean(np.array(values) <= plan.level)) for name, values in rates.items()}


def softmax(logs: Floats) -> Floats:
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    shares: Floats = weights / weights.sum(axis=1, keepdims=True)
    return shares

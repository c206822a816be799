"""Every test, for all keys of one data set that share a strength."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from auditor.watermark.key_set import KeySet
from auditor.watermark.linkage import Linkage
from auditor.watermark.marks import all_marks, counted_marks, linked_marks
from auditor.watermark.marks.base import EValue, LinkedMark, Parts, Tested, upward
from auditor.watermark.marks.layers import inverse
from auditor.watermark.marks.layers.mark import Layers
from auditor.watermark.marks.layers.prior import Sampler
from auditor.watermark.model import Model
from auditor.watermark.reference import Floats, Ints
from auditor.watermark.summary import Summary

_ROUNDING = 1e-7  # nats, taken off each e

Test = tuple[str, Parts]  # the kind of mark, and which of its parts


@dataclass(frozen=True, eq=False)
class KeyTest:
    """One entry for each key in every array. No p here is corrected for the number of tests."""

    keys: int
    marks: Mapping[str, Tested]

    @cached_property
    def tests(self) -> dict[Test, Floats]:
        return {(kind, parts): p for kind, tested in self.marks.items() for parts, p in tested.log10_p.items()}

    @property
    def count(self) -> int:
        return sum(tested.count for tested in self.marks.values())

    @cached_property
    def log10_p(self) -> Floats:
        best: Floats = np.min([np.zeros(self.keys), *self.tests.values()], axis=0)
        return best

    def best_test(self, key: int) -> Test | None:
        return min(self.tests, key=lambda test: self.tests[test][key], default=None)

    def passed(self, key: int, correction: float, log10_alpha: float) -> tuple[str, ...]:
        """The tests that name the key alone, by their public names."""
        kinds = {kind for (kind, _), log10_p in self.tests.items() if log10_p[key] + correction <= log10_alpha}
        return tuple(dict.fromkeys(mark.test_name for mark in all_marks() if mark.kind in kinds))


@dataclass(frozen=True, eq=False)
class InverseTest:
    distance: Floats
    p_value: Floats

    def of_key(self, key: int, level: float) -> dict[str, Any]:
        p_value = float(self.p_value[key])
        return {"distance": round(float(self.distance[key]), 9), "p_value": p_value, "rejects": p_value <= level}


class Detector(KeySet):
    def __init__(self, model: Model, secrets: Sequence[bytes], p_w: float, sampler: Sampler | None = None) -> None:
        super().__init__(model, secrets, p_w)
        self._sampler = sampler
        self._layer_nulls: dict[int, Floats] = {}
        self._null: tuple[tuple[int, ...], Floats] | None = None

    def key_test(self, summary: Summary, linkage: Linkage | None = None) -> KeyTest:
        return self.holders_test(summary, [(np.arange(self.size), linkage)] if linkage else [])

    def holders_test(self, summary: Summary, holders: Sequence[tuple[Ints, Linkage]]) -> KeyTest:
        """Each linkage comes with the keys that received its stock. No key has two."""
        tested = {mark.kind: mark.test(self, summary.counts_of(mark), summary.rows) for mark in counted_marks()}
        tested |= {mark.kind: self.linked_test(mark, holders) for mark in linked_marks()}
        return KeyTest(self.size, {mark.kind: tested[mark.kind] for mark in all_marks()})

    def linked_test(self, mark: LinkedMark[EValue], holders: Sequence[tuple[Ints, Linkage]]) -> Tested:
        holders = holders if mark.applies(self.model, self.p_w) else []
        tests = [(keys, test) for keys, linkage in holders if (test := mark.test(self, linkage))]
        log10_p = np.zeros(self.size)
        for keys, test in tests:
            if len(promising := test.promising(keys)):
                log10_p[promising] = np.minimum(_ROUNDING - test.log_e(promising), 0) / math.log(10)

        def score(_: Parts) -> Floats:
            scores = np.zeros(self.size)
            for keys, test in tests:
                scores[keys] = test.log_e(keys)
            return scores

        def figures() -> object:
            return mark.figures(self.model, tests[0][1], upward(log10_p[0])) if tests else None

        return Tested({(): log10_p} if tests else {}, sum(len(keys) for keys, _ in tests), score, figures)

    def inverse_test(self, summary: Summary) -> InverseTest | None:
        """None if the suspect has the columns of no layer."""
        distances = {}
        for i, counts in enumerate(summary.counts_of(Layers())):
            if counts is not None:
                base, changes = inverse.distance_terms(self.model.grids[i], counts, self.p)
                distances[i] = base + self.chosen[i] @ changes
        if not distances:
            return None
        distance = np.mean(list(distances.values()), axis=0)
        return InverseTest(distance, inverse.p_values(distance, self.null(tuple(distances))))

    def null(self, layers: tuple[int, ...]) -> Floats:
        """Keys by draws: the mean distance over `layers` for vectors drawn from the prior."""
        if self._null is None or self._null[0] != layers:
            self._null = layers, sum(map(self._layer_null, layers), np.zeros(1)) / len(layers)
        return self._null[1]

    def _layer_null(self, i: int) -> Floats:
        if i not in self._layer_nulls:
            plan, grid, targets = self.model.plan, self.model.grids[i], self.targets[i]
            self._layer_nulls[i] = (
                inverse.sampled_null(grid, targets, self.p, self._sampler, plan, i)
                if self._sampler
                else inverse.null_distances(plan, i, grid, targets, self.p)
            )
        return self._layer_nulls[i]

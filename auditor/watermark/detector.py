"""Both tests, for every key of one data set that shares a strength."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from auditor.watermark import inverse, keyed, withholding
from auditor.watermark.bound import Bound, layer_subsets
from auditor.watermark.model import Model
from auditor.watermark.prior import Sampler
from auditor.watermark.reference import Floats, Ints
from auditor.watermark.summary import Summary
from auditor.watermark.weights import weigh

Test = tuple[str, tuple[int, ...]]  # ("layers" or "groups", which of them)


@dataclass(frozen=True, eq=False)
class KeyTest:
    """One entry for each key in every array. No p here is corrected for the number of tests."""

    keys: int
    tests: dict[Test, Floats] = field(default_factory=dict)  # log10 p
    scores: dict[int, Ints] = field(default_factory=dict)  # by layer
    barred: dict[int, Ints] = field(default_factory=dict)  # by group

    @cached_property
    def log10_p(self) -> Floats:
        best: Floats = np.min([np.zeros(self.keys), *self.tests.values()], axis=0)
        return best

    def best_test(self, key: int) -> Test | None:
        return min(self.tests, key=lambda test: self.tests[test][key], default=None)


@dataclass(frozen=True, eq=False)
class InverseTest:
    distance: Floats
    p_value: Floats


class Detector:
    """What depends on the keys alone is worked out once, so a table costs O(#X) for each key."""

    def __init__(self, model: Model, secrets: Sequence[bytes], p_w: float, sampler: Sampler | None = None) -> None:
        self.model, self.p_w = model, p_w
        self._secrets, self._sampler = secrets, sampler
        self._p = model.plan.layer_strength(p_w)
        self._layer_nulls: dict[int, Floats] = {}
        self._null: tuple[tuple[int, ...], Floats] | None = None

    @cached_property
    def targets(self) -> list[Ints]:
        """For each layer, keys by marked x: h(x) as a place among the candidates."""
        return [
            grid.choose(
                np.array([keyed.keyed_numbers(keyed.subkey(s, f"layer/{i}"), grid.digests) for s in self._secrets])
            ).astype(np.int32)
            for i, grid in enumerate(self.model.grids)
        ]

    def key_test(self, summary: Summary) -> KeyTest:
        result = KeyTest(len(self._secrets))
        if self.p_w > 0:
            self._test_layers(summary, result)
        self._test_groups(summary, result)
        return result

    def inverse_test(self, summary: Summary) -> InverseTest | None:
        """None if the suspect has the columns of no layer."""
        distances = {}
        for i, counts in enumerate(summary.layers):
            if counts is not None:
                base, changes = inverse.distance_terms(self.model.grids[i], counts, self._p)
                distances[i] = base + self._chosen[i] @ changes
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
                inverse.sampled_null(grid, targets, self._p, self._sampler, plan, i)
                if self._sampler
                else inverse.null_distances(plan, i, grid, targets, self._p)
            )
        return self._layer_nulls[i]

    @cached_property
    def _chosen(self) -> list[csr_array]:
        return [inverse.one_hot(t, len(g.candidates)) for t, g in zip(self.targets, self.model.grids, strict=True)]

    @cached_property
    def _group_keys(self) -> list[list[bytes]]:
        groups = range(len(self.model.plan.groups))
        return [[withholding.group_key(secret, j) for secret in self._secrets] for j in groups]

    def _test_layers(self, summary: Summary, result: KeyTest) -> None:
        layers = {
            i: (grid, weigh(grid, counts, self._p))
            for i, (grid, counts) in enumerate(zip(self.model.grids, summary.layers, strict=True))
            if counts is not None
        }
        if not layers:
            return
        bound = Bound(layers)
        result.scores.update({i: (self._chosen[i] @ w).astype(np.int64) for i, (_, w) in layers.items()})
        for subset in layer_subsets(list(layers)):
            result.tests["layers", subset] = bound.log10_p(subset, np.sum([result.scores[i] for i in subset], 0))

    def _test_groups(self, summary: Summary, result: KeyTest) -> None:
        bar = self.model.plan.bar
        groups = {j: values for j, values in enumerate(summary.groups) if values is not None}
        for j, values in groups.items():
            blocks = values.tobytes()
            counts = [np.count_nonzero(withholding.barred(key, blocks, bar)) for key in self._group_keys[j]]
            result.barred[j] = np.array(counts)
        for subset in withholding.group_subsets(list(groups)):
            size, barred = sum(len(groups[j]) for j in subset), np.sum([result.barred[j] for j in subset], 0)
            result.tests["groups", subset] = withholding.log10_lower_tail(size, barred, bar)

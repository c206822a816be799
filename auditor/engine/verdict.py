"""What testing one table came to."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from auditor.stored import Stored
from auditor.tables.survey import Reading
from auditor.watermark.detector import InverseTest, KeyTest
from auditor.watermark.keyed import Numbers
from auditor.watermark.marks.base import upward
from auditor.watermark.marks.rows import Linked
from auditor.watermark.power import DEFAULT_ALPHA
from auditor.watermark.summary import Summary


@dataclass(frozen=True)
class Key:
    id: str
    buyer_id: str
    dataset_id: str
    p_w: float
    secret: bytes = field(repr=False)
    stocks: tuple[str, ...] = ()  # the SHA-256 of each stock that it marked
    unstocked: bool = True  # whether it may have marked a table whose stock was not kept


class Overlap(Stored, frozen=True):
    """Of the `examined` rows, `rows` are ours, net of chance. `stock` fits them best."""

    dataset_id: str
    stock: str
    rows: int
    examined: int


class Lead(Stored, frozen=True):
    """A table that holds our rows and names nobody. `stocks` are all that hold them."""

    dataset_id: str
    why: Literal["few_rows", "unmarked", "removed"]
    stocks: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Score:
    """One key's result on one table."""

    key: Key
    reading: Reading
    log10_p_single: float
    log10_p: float
    inverse: dict[str, Any] | None
    tests_passed: tuple[str, ...]
    linked: Linked | None

    @property
    def summary(self) -> Summary:
        """All that this key's tests saw."""
        return self.reading.summary.linked(replace(self.linked, keys=None)) if self.linked else self.reading.summary

    @property
    def stocks(self) -> tuple[str, ...]:
        return self.linked.stocks if self.linked else ()


@dataclass(frozen=True, eq=False)
class RingResult:
    reading: Reading
    keys: Sequence[Key]
    linked: Sequence[Linked]
    key_test: KeyTest
    inverse: InverseTest | None
    level: float

    @cached_property
    def linked_by_key(self) -> dict[int, Linked]:
        return {i: linked for linked in self.linked if linked.keys is not None for i in linked.keys.tolist()}


@dataclass(frozen=True, eq=False)
class Verdict:
    verdict: str
    reason: str | None
    datasets: Sequence[str] = ()
    alpha: float = DEFAULT_ALPHA
    tested: Sequence[RingResult] = ()
    overlap: Overlap | None = None
    lead: Lead | None = None
    lead_rows: Numbers | None = None  # the identities of the stock rows that a lead's rows are linked to
    weight: int = 1  # how many times each test counts, in a pool that may be tested again

    @property
    def keys_tested(self) -> int:
        return sum(len(tested.keys) for tested in self.tested)

    @property
    def tests(self) -> int:
        """Every key of every data set that fits, times its tests. Each data set is read one way only."""
        return self.weight * sum(tested.key_test.count for tested in self.tested)

    @property
    def log10_needed(self) -> float:
        """What one test must reach to name a buyer."""
        return math.log10(self.alpha / max(self.tests, 1))

    @cached_property
    def matches(self) -> list[Score]:
        return self.scores(math.log10(self.alpha))

    def scores(self, up_to: float = 0.0) -> list[Score]:
        """Strongest first."""
        return sorted(self._scores(up_to), key=lambda score: score.log10_p_single)

    def _scores(self, up_to: float) -> Iterator[Score]:
        correction, bar = math.log10(max(self.tests, 1)), math.log10(self.alpha)
        for tested in self.tested:
            single, inverse = tested.key_test.log10_p, None
            corrected = np.minimum(single + correction, 0)
            for i in np.flatnonzero(corrected <= up_to).tolist():
                if tested.inverse:
                    distance, p_value = float(tested.inverse.distance[i]), float(tested.inverse.p_value[i])
                    inverse = {"distance": round(distance, 9), "p_value": p_value, "rejects": p_value <= tested.level}
                passed = tested.key_test.passed(i, correction, bar) if corrected[i] <= bar else ()
                figures = upward(single[i]), upward(corrected[i]), inverse
                yield Score(tested.keys[i], tested.reading, *figures, passed, tested.linked_by_key.get(i))

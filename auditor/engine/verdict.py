"""What testing one table came to."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from auditor.engine.holdings import Holding
from auditor.stored import Stored
from auditor.tables.scan.survey import MatchedTable
from auditor.watermark.detector import InverseTest, KeyTest
from auditor.watermark.marks.base import upward
from auditor.watermark.observation import Observation
from auditor.watermark.power import DEFAULT_ALPHA
from auditor.watermark.reference import Flags

Why = Literal["few_rows", "columns", "unmarked", "removed", "erased"]  # a lead names nobody


@dataclass(frozen=True)
class Key:
    id: str
    buyer_id: str
    dataset_id: str
    p_w: float
    secret: bytes = field(repr=False)
    stocks: tuple[str, ...] = ()  # the SHA-256 of each stock that it marked
    unstocked: bool = True  # whether it may have marked a table whose stock was not kept
    deliveries: tuple[Holding, ...] = ()  # if they are known

    @cached_property
    def holdings(self) -> tuple[Holding, ...]:
        return self.deliveries or tuple(Holding(stock, stock, stock) for stock in self.stocks)


@dataclass(frozen=True)
class History:
    """What was sold, beyond what the keys tell. Stocks are listed by data set, oldest first."""

    stocks: Mapping[str, tuple[str, ...]]
    undelivered: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # no key's delivery gives them
    erased: Callable[[], Collection[str]] = tuple  # the stocks that an erased buyer may have received

    @classmethod
    def of(cls, keys: Sequence[Key]) -> "History":
        stocks: dict[str, dict[str, None]] = {}
        for key in keys:
            stocks.setdefault(key.dataset_id, {}).update(dict.fromkeys(key.stocks))
        return cls({dataset_id: tuple(names) for dataset_id, names in stocks.items()})


class Overlap(Stored, frozen=True):
    """Of the `examined` rows, `rows` are ours, net of chance. The `editions` fit them equally."""

    dataset_id: str
    editions: tuple[str, ...]
    rows: int
    examined: int


class Lead(Stored, frozen=True):
    """A table that holds our rows and names nobody. `receivers` are the keys whose copies held them."""

    dataset_id: str
    why: Why
    receivers: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Confirmation:
    """A key that passed on the links that all keys share, tested again on its own holdings."""

    observation: Observation
    key_test: KeyTest
    inverse: InverseTest | None
    fitting: Sequence[Holding]  # its deliveries that the table could have come from
    of_others: Flags  # the rows of the sample that were sold, but not under this key


@dataclass(frozen=True, eq=False)
class Score:
    """One key's result on one table. A match has a `confirmation`."""

    key: Key
    reading: MatchedTable
    log10_p_single: float
    log10_p: float
    inverse: dict[str, Any] | None
    tests_passed: tuple[str, ...]
    confirmation: Confirmation | None


@dataclass(frozen=True, eq=False)
class KeySetResult:
    reading: MatchedTable
    keys: Sequence[Key]
    key_test: KeyTest
    inverse: InverseTest | None
    level: float
    confirmations: Mapping[int, Confirmation] = field(default_factory=dict)  # these keys' figures stand instead


@dataclass(frozen=True, eq=False)
class Verdict:
    verdict: str
    reason: str | None
    datasets: Sequence[str] = ()
    alpha: float = DEFAULT_ALPHA
    tested: Sequence[KeySetResult] = ()
    overlap: Overlap | None = None
    lead: Lead | None = None
    weight: int = 1  # how many times each test counts, in a pool that may be tested again
    only: Collection[str] | None = None  # the keys that it names, if the others have findings of their own
    is_allowed: bool = False  # it is a letter to a decoy, from a sender who may write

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
        return [s for s in self.scores(math.log10(self.alpha)) if self.only is None or s.key.id in self.only]

    def naming(self, keys: Collection[str]) -> "Verdict":
        return replace(self, only=keys)

    def scores(self, up_to: float = 0.0) -> list[Score]:
        """Strongest first."""
        return sorted(self._scores(up_to), key=lambda score: score.log10_p_single)

    def _scores(self, up_to: float) -> Iterator[Score]:
        correction, bar = math.log10(max(self.tests, 1)), math.log10(self.alpha)
        for tested in self.tested:
            for i in np.flatnonzero(np.minimum(tested.key_test.log10_p + correction, 0) <= up_to).tolist():
                own = tested.confirmations.get(i)
                key_test, inverse, at = (own.key_test, own.inverse, 0) if own else (tested.key_test, tested.inverse, i)
                single = float(key_test.log10_p[at])
                if (corrected := min(single + correction, 0)) <= up_to:
                    passed = key_test.passed(at, correction, bar) if corrected <= bar else ()
                    figures = upward(single), upward(corrected), inverse.of_key(at, tested.level) if inverse else None
                    yield Score(tested.keys[i], tested.reading, *figures, passed, own)

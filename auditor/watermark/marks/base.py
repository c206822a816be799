"""What every kind of mark provides. Planning, marking, testing and reporting know no more of it than this."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import ClassVar, Generic, Protocol, TypeVar

from auditor.watermark.agreement import Agreement
from auditor.watermark.edit import Edit
from auditor.watermark.guard import Guard
from auditor.watermark.linkage import Linkage
from auditor.watermark.model import Model
from auditor.watermark.picks import Picks
from auditor.watermark.plan import Plan
from auditor.watermark.reference import Floats, Ints, Rows
from auditor.watermark.ring import Ring
from auditor.watermark.selection import Selection
from auditor.watermark.stock import Stock

Counts = TypeVar("Counts")
Test = TypeVar("Test", bound="EValue")
Parts = tuple[int, ...]  # the layers, groups or the like that one test takes together
Editor = Callable[[Rows, Picks, Edit], Edit]  # adds one key's mark to what earlier marks did to these rows
Varier = Callable[[Ints, Edit], Edit]  # the same, for a mark that must know which of the stock's rows they are


@dataclass(frozen=True, eq=False)
class Tested:
    """One mark's tests of one table. Each array has an entry for each key of the ring."""

    log10_p: Mapping[Parts, Floats]
    count: int  # of tests made, over all the keys
    score: Callable[[Parts], Floats]  # how well each key agrees with the table, for the chart
    figures: Callable[[], object]  # the first key's result in full


class EValue(Protocol):
    """A test of linked rows. The mean of e over keys is at most 1, for any suspect that was made without them."""

    def log_e(self, keys: Ints) -> Floats: ...

    def promising(self, keys: Ints) -> Ints:
        """The keys worth the whole test. Dropping a key can only name fewer."""

    def edits_seen(self, key: int) -> int: ...


class Mark(ABC):
    kind: ClassVar[str]  # its field in a finding's figures, and its template in a report
    test_name: ClassVar[str]  # in `tests_passed`

    @abstractmethod
    def most_tests(self, model: Model, p_w: float) -> int:
        """For one key, on a table that has every column."""

    def carriers(self, model: Model, p_w: float) -> list[tuple[str, ...]]:
        """Sets of columns, any one of which can carry some of the mark."""
        return []

    def consulted(self, model: Model, guard: Guard) -> set[str]:
        """The columns that marking reads or changes."""
        return set()

    def edited(self, model: Model, guard: Guard) -> set[str]:
        """The columns whose cells it can change."""
        return set()

    def agreement(self, model: Model, rows: Rows, block: int) -> Agreement:
        """How well each block of rows agrees with each key, for finding a copy that lies inside a larger table."""
        return lambda ring: 0.0

    def editor(self, model: Model, guard: Guard, secret: bytes, p_w: float) -> Editor:
        return lambda rows, picks, edit: edit

    def varier(self, model: Model, key: tuple[bytes, float], stock: Stock, selection: Selection) -> Varier:
        return lambda which, edit: edit

    def parts(self, plan: Plan) -> dict[str, tuple[str, ...]]:
        """The names of its secret biases, each with the columns whose linking and testing need it."""
        return {}


class CountedMark(Mark, Generic[Counts]):
    """Its test needs only counts of the suspect's labels. They are made without any key, and can be stored as JSON."""

    @abstractmethod
    def count(self, model: Model, rows: Rows) -> Counts: ...

    @abstractmethod
    def merge(self, first: Counts, second: Counts) -> Counts:
        """What `count` would give for two parts of a table together."""

    @abstractmethod
    def restore(self, model: Model, document: object) -> Counts:
        """From their JSON. Counts that the bound would not hold for are refused."""

    @abstractmethod
    def test(self, ring: Ring, counts: Counts, rows: int) -> Tested:
        """Each p must hold for any suspect that was made without the key."""

    @abstractmethod
    def is_readable(self, counts: Counts, p_w: float) -> bool: ...

    @abstractmethod
    def would_find(self, model: Model, counts: Counts, p_w: float, log10_needed: float, share: float) -> bool:
        """Whether an intact mark would pass 95 times in 100. `share` is the part of the rows that are no repeats."""


class LinkedMark(Mark, Generic[Test]):
    """Its test needs the suspect's rows, linked to those that were sold."""

    test_name = "rows"

    @abstractmethod
    def test(self, ring: Ring, linkage: Linkage) -> Test | None:
        """None if the linkage has nothing that this mark could show in."""

    @abstractmethod
    def figures(self, model: Model, test: Test, log10_p: float) -> object:
        """For the ring's first key."""

    def reach(
        self,
        model: Model,
        stock: Stock,
        p_w: float,
        log10_needed: float,
        columns: Collection[str],
        selection: Selection,
    ) -> int | None:
        """The fewest linked rows, with these `columns`, that pass 95 times in 100. None if the stock has too few."""
        return None


def upward(log10_p: float) -> float:
    """To six places, and never in a key's disfavour."""
    return math.ceil(log10_p * 1e6) / 1e6 + 0.0

"""What every kind of mark provides. Planning, marking, testing and reporting know no more of it than this."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Generic, Protocol, TypeVar

from auditor.watermark.agreement import Agreement
from auditor.watermark.edit import Edit
from auditor.watermark.guard import Guard, Rules
from auditor.watermark.key_set import KeySet
from auditor.watermark.linkage import Linkage
from auditor.watermark.marks.rows.picks import Picks
from auditor.watermark.model import Model
from auditor.watermark.plan import Plan
from auditor.watermark.reference import Floats, Ints, Rows
from auditor.watermark.selection import EVERYTHING, Selection
from auditor.watermark.stock import Stock

Counts = TypeVar("Counts")
Test = TypeVar("Test", bound="EValue")
Parts = tuple[int, ...]  # the layers, groups or the like that one test takes together


@dataclass(frozen=True, eq=False)
class Copy:
    """What one buyer's copy is made from. Without a stock, the marks that need the rows' identities do nothing."""

    model: Model
    guard: Guard | Rules
    secret: bytes = field(repr=False)
    p_w: float
    stock: Stock | None = None
    selection: Selection = EVERYTHING


@dataclass(frozen=True, eq=False)
class Batch:
    """Some rows of the table that is being marked."""

    codes: Rows
    picks: Picks
    in_stock: Ints  # their places there


Editor = Callable[[Batch, Edit], Edit]  # adds one key's mark to what earlier marks did to the rows


@dataclass(frozen=True)
class ColumnUse:
    consulted: Collection[str] = ()  # the categorical columns that marking reads or changes
    edited: Collection[str] = ()


@dataclass(frozen=True, eq=False)
class Leak:
    """Intact rows of one buyer's copy, whose test must reach `log10_needed`."""

    model: Model
    stock: Stock
    p_w: float
    log10_needed: float
    columns: Collection[str]
    selection: Selection


@dataclass(frozen=True, eq=False)
class Tested:
    """One mark's tests of one table. Each array has an entry for each key of the set."""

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

    def columns(self, model: Model, guard: Guard) -> ColumnUse:
        return ColumnUse()

    def editor(self, copy: Copy) -> Editor | None:
        """None if it changes nothing in this copy."""
        return None

    def agreement(self, model: Model, rows: Rows, block: int) -> Agreement:
        """How well each block of rows agrees with each key, for finding a copy that lies inside a larger table."""
        return lambda key_set: 0.0

    def secret_parts(self, plan: Plan) -> dict[str, tuple[str, ...]]:
        """The names of the data set's secrets that it needs, each with the columns whose linking and testing do."""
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
    def test(self, key_set: KeySet, counts: Counts, rows: int) -> Tested:
        """Each p must hold for any suspect that was made without the key."""

    @abstractmethod
    def is_readable(self, counts: Counts, p_w: float) -> bool: ...

    @abstractmethod
    def would_find(self, model: Model, counts: Counts, p_w: float, log10_needed: float, share: float) -> bool:
        """Whether an intact mark would pass 95 times in 100. `share` is the part of the rows that are no repeats."""


class LinkedMark(Mark, Generic[Test]):
    """Its test needs the suspect's rows, linked to those that were sold."""

    test_name = "rows"

    def applies(self, model: Model, p_w: float) -> bool:
        return self.most_tests(model, p_w) > 0

    @abstractmethod
    def test(self, key_set: KeySet, linkage: Linkage) -> Test | None:
        """None if the linkage has nothing that this mark could show in."""

    @abstractmethod
    def figures(self, model: Model, test: Test, log10_p: float) -> object:
        """For the set's first key."""

    def reach(self, leak: Leak) -> int | None:
        """The fewest linked rows that pass 95 times in 100. None if the stock has too few."""
        return None


def upward(log10_p: float) -> float:
    """To six places, and never in a key's disfavour."""
    return math.ceil(log10_p * 1e6) / 1e6 + 0.0

"""What every kind of mark provides. Planning, marking, testing and reporting know no more of it than this."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from auditor.watermark.agreement import Agreement
from auditor.watermark.edit import Edit
from auditor.watermark.guard import Guard
from auditor.watermark.model import Model
from auditor.watermark.picks import Picks
from auditor.watermark.plan import Plan
from auditor.watermark.reference import Floats, Ints, Rows
from auditor.watermark.ring import Ring
from auditor.watermark.selection import Selection
from auditor.watermark.stock import Stock

Parts = tuple[int, ...]  # the layers, groups or the like that one test takes together
Editor = Callable[[Rows, Picks, Edit], Edit]  # adds one key's mark to what earlier marks did to these rows
Varier = Callable[[Ints, Edit], Edit]  # the same, for a mark that must know which of the stock's rows they are


@dataclass(frozen=True, eq=False)
class Tested:
    """One mark's tests of one table. Each array has an entry for each key of the ring."""

    log10_p: Mapping[Parts, Floats]
    count: int  # of tests made, over all the keys
    score: Callable[[Parts], Floats]  # how well each key agrees with the table, for the chart
    figures: Callable[[int], Any]  # the first key's result in full, given the table's rows


class Mark(ABC):
    """`seen` is what the mark's tests need of a suspect. It is made without any key, and None if there is none."""

    kind: ClassVar[str]  # its field in a finding's figures, and its template in a report
    test: ClassVar[str]  # its name in `tests_passed`
    is_linked: ClassVar[bool] = False  # whether it sees the suspect's links to the stock

    @abstractmethod
    def most_tests(self, model: Model, p_w: float) -> int:
        """For one key, on a table that has every column."""

    @abstractmethod
    def run(self, ring: Ring, seen: Any) -> Tested:
        """Each p must hold for any suspect that was made without the key."""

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

    def parts(self, plan: Plan) -> dict[str, tuple[str, ...]]:
        """The names of its secret biases, each with the columns whose linking and testing need it."""
        return {}

    def see(self, model: Model, rows: Rows) -> Any:
        return None

    def merge(self, first: Any, second: Any) -> Any:
        """What `see` would give for two parts of a table together."""
        return None

    def is_readable(self, seen: Any, p_w: float) -> bool:
        return False

    def would_find(self, model: Model, seen: Any, p_w: float, log10_needed: float, share: float) -> bool:
        """Whether an intact mark would pass 95 times in 100. `share` is the part of the rows that are no repeats."""
        return False


def upward(log10_p: float) -> float:
    """To six places, and never in a key's disfavour."""
    return math.ceil(log10_p * 1e6) / 1e6 + 0.0

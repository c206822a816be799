"""A few of the exhibit's rows beside the same rows as the buyer got them, and what they are taken from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from auditor.records.matches import Match
from auditor.records.sales import Delivery, KeyEntry
from auditor.records.vault import Records
from auditor.stored import Stored
from auditor.watermark.marks.base import upward
from auditor.watermark.model import Model
from auditor.watermark.observation import Observation

MOST_COLUMNS = 4  # on each side; a page has room for no more


class Cell(Stored, frozen=True):
    text: str
    is_marked: bool = False
    unmarked: str | None = None  # what the vendor's table holds in place of an edit


class Side(Stored, frozen=True):
    columns: tuple[str, ...]
    rows: tuple[tuple[Cell, ...], ...]


class Comparison(Stored, frozen=True, kw_only=True):
    """The two sides have as many rows, and row i of one is row i of the other."""

    kind: str
    caption: str  # what is marked, in a sentence
    found: Side
    delivered: Side
    log10_p: float  # of the test that these rows illustrate, corrected


@dataclass(frozen=True, eq=False)
class Material:
    """One match, with nothing of any other buyer's."""

    records: Records
    match: Match
    key: KeyEntry
    model: Model
    observation: Observation
    deliveries: Sequence[Delivery]  # those that the exhibit could have come from, newest first

    def corrected(self, log10_p: float) -> float:
        return upward(min(log10_p + math.log10(self.match.tests), 0))

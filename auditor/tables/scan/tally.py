"""Adding up the rows of a table that is read as one data set, and asking for the sieves that a large one needs."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from auditor.tables.match import Matching
from auditor.tables.scan.sample import Sifter, first_rows
from auditor.tables.scan.sieve import Shown
from auditor.tables.scan.target import Target
from auditor.tables.table import HEAD_ROWS, Table
from auditor.watermark.linking import Sample
from auditor.watermark.reference import Rows, row_count, take_rows
from auditor.watermark.summary import Summary


class Wanted(BaseException):
    """A table is too large to be read without these sieves. It is no Exception, lest it be blamed on the file."""

    def __init__(self, sieves: Sequence[tuple[str, Shown]]) -> None:
        self.sieves = sieves  # each with its data set's id


@dataclass(eq=False)
class Tally:
    """Rows of one table, or of its parts, added up. `samples` stay spread evenly over all of them."""

    target: Target
    summary: Summary | None = None
    matchings: list[Matching] = field(default_factory=list)
    samples: list[Rows] = field(default_factory=list)
    stride: int = 1
    gathered: list[Sample] = field(default_factory=list)  # one for each part
    shown: list[Shown] = field(default_factory=list)

    def check_sieves(self) -> None:
        """To be called if rows are left out."""
        if self.target.may_ask and (lacking := [s for s in self.shown if s not in self.target.sieves]):
            raise Wanted([(self.target.id, shown) for shown in dict.fromkeys(lacking)])

    def add(self, summary: Summary, rows: Rows) -> None:
        self.summary = self.summary.merge(summary) if self.summary else summary
        self.samples.append({column: codes[:: self.stride].copy() for column, codes in rows.items()})
        if len(self.samples) > 1 and sum(map(row_count, self.samples)) > 2 * HEAD_ROWS:
            self.samples, self.stride = [take_rows(self.sample(), slice(None, None, 2))], 2 * self.stride

    def sample(self) -> Rows:
        shared = [column for column in self.samples[0] if all(column in rows for rows in self.samples)]
        return {column: np.concatenate([rows[column] for rows in self.samples]) for column in shared}


def sifter_for(table: Table, tally: Tally) -> Sifter:
    reference = tally.target.reference
    sifter = Sifter(table, tally.matchings[0].to_json(), reference.labels, reference.header)
    tally.shown.append(sifter.shown)
    if not table.is_all_head or len(table.head[0]) > first_rows(table):
        tally.check_sieves()
    sifter.sieve = tally.target.sieves.get(sifter.shown, sifter.sieve)
    return sifter

"""The counts of a suspect's labels that the tests need. They take no key to make, and those of parts merge."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

from auditor.watermark.marks import counted_marks
from auditor.watermark.marks.base import CountedMark, Counts
from auditor.watermark.model import Model
from auditor.watermark.reference import Rows, row_count


@dataclass(frozen=True, eq=False)
class Summary:
    rows: int
    counts: Mapping[str, object]  # by kind of mark, each in that mark's own type

    @classmethod
    def of(cls, model: Model, rows: Rows, size: int = 0) -> "Summary":
        """`size` counts the rows of a table that has no categorical column."""
        return cls(row_count(rows) or size, {mark.kind: mark.count(model, rows) for mark in counted_marks()})

    def counts_of(self, mark: CountedMark[Counts]) -> Counts:
        return cast(Counts, self.counts[mark.kind])

    def including(self, mark: CountedMark[Counts], counts: Counts) -> "Summary":
        return Summary(self.rows, {**self.counts, mark.kind: mark.merge(self.counts_of(mark), counts)})

    def merge(self, other: "Summary") -> "Summary":
        counts = {mark.kind: mark.merge(self.counts_of(mark), other.counts_of(mark)) for mark in counted_marks()}
        return Summary(self.rows + other.rows, counts)

    def is_readable(self, p_w: float) -> bool:
        return any(mark.is_readable(self.counts_of(mark), p_w) for mark in counted_marks())

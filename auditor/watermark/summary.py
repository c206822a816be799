"""All that the tests need of a suspect. It takes no key to make, and summaries of parts merge."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from auditor.watermark.marks import MARKS
from auditor.watermark.marks.rows import Linked
from auditor.watermark.model import Model
from auditor.watermark.reference import Rows, row_count


@dataclass(frozen=True, eq=False)
class Summary:
    rows: int
    seen: Mapping[str, Any]  # by kind of mark, each in that mark's own type

    @classmethod
    def of(cls, model: Model, rows: Rows, size: int = 0) -> "Summary":
        """`size` counts the rows of a table that has no categorical column."""
        return cls(row_count(rows) or size, {mark.kind: mark.see(model, rows) for mark in MARKS})

    def merge(self, other: "Summary") -> "Summary":
        seen = {mark.kind: mark.merge(self.seen[mark.kind], other.seen[mark.kind]) for mark in MARKS}
        return Summary(self.rows + other.rows, seen)

    def linked(self, *linked: Linked) -> "Summary":
        return Summary(self.rows, {**self.seen, **{mark.kind: linked for mark in MARKS if mark.is_linked}})

    def is_readable(self, p_w: float) -> bool:
        return any(mark.is_readable(self.seen[mark.kind], p_w) for mark in MARKS)

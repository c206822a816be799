"""The key also decides which rows are picked, so each row that can be linked to the stock speaks of its buyer."""

from collections.abc import Collection

from auditor.stored import Stored
from auditor.watermark.evidence import Evidence
from auditor.watermark.linkage import Linkage
from auditor.watermark.marks.base import LinkedMark
from auditor.watermark.model import Model
from auditor.watermark.outcomes import Outcomes
from auditor.watermark.reach import row_reach
from auditor.watermark.ring import Ring
from auditor.watermark.selection import Selection
from auditor.watermark.stock import Stock


class PickFigures(Stored, frozen=True):
    edits_seen: int = 0
    log10_p: float = 0.0


class KeyedRows(LinkedMark[Evidence]):
    """It edits nothing of its own."""

    kind = "rows"

    def most_tests(self, model: Model, p_w: float) -> int:
        return int(p_w > 0)

    def reach(
        self,
        model: Model,
        stock: Stock,
        p_w: float,
        log10_needed: float,
        columns: Collection[str],
        selection: Selection,
    ) -> int | None:
        return row_reach(model, stock, p_w, log10_needed, columns, selection)

    def test(self, ring: Ring, linkage: Linkage) -> Evidence:
        return Evidence(ring, Outcomes(ring.model, linkage, ring.p))

    def figures(self, model: Model, test: Evidence, log10_p: float) -> PickFigures:
        return PickFigures(test.edits_seen(0), log10_p)

"""The picks as a kind of mark."""

from auditor.stored import Stored
from auditor.watermark.key_set import KeySet
from auditor.watermark.linkage import Linkage
from auditor.watermark.marks.base import Leak, LinkedMark
from auditor.watermark.marks.rows.outcomes import Outcomes
from auditor.watermark.marks.rows.proof import Evidence
from auditor.watermark.marks.rows.reach import row_reach
from auditor.watermark.model import Model


class PickFigures(Stored, frozen=True):
    edits_seen: int = 0
    log10_p: float = 0.0


class KeyedRows(LinkedMark[Evidence]):
    """It edits nothing of its own."""

    kind = "rows"

    def most_tests(self, model: Model, p_w: float) -> int:
        return int(p_w > 0)

    def reach(self, leak: Leak) -> int | None:
        return row_reach(leak.model, leak.stock, leak.p_w, leak.log10_needed, leak.columns, leak.selection)

    def test(self, key_set: KeySet, linkage: Linkage) -> Evidence:
        return Evidence(key_set, Outcomes(key_set.model, linkage, key_set.pick_chance))

    def figures(self, model: Model, test: Evidence, log10_p: float) -> PickFigures:
        return PickFigures(test.edits_seen(0), log10_p)

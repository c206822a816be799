"""The order of the rows as a kind of mark."""

from auditor.watermark.key_set import KeySet
from auditor.watermark.linkage import Linkage
from auditor.watermark.marks.base import LinkedMark
from auditor.watermark.marks.order.proof import OrderFigures, OrderTest, Sequence
from auditor.watermark.model import Model


class RowOrder(LinkedMark[OrderTest]):
    """It has no `reach`: that is for rows in any order, and says what a leak that names nobody can be."""

    kind = test_name = "order"

    def most_tests(self, model: Model, p_w: float) -> int:
        return int(model.order is not None)

    def applies(self, model: Model, p_w: float) -> bool:
        """The linkage decides, since a bundle's plan does not show an order that was taken up later."""
        return True

    def carriers(self, model: Model, p_w: float) -> list[tuple[str, ...]]:
        return [()] if model.order is not None else []

    def test(self, key_set: KeySet, linkage: Linkage) -> OrderTest | None:
        sequence = Sequence.of(linkage, is_edited=key_set.p_w > 0)
        return OrderTest(key_set, sequence) if sequence else None

    def figures(self, model: Model, test: OrderTest, log10_p: float) -> OrderFigures:
        return OrderFigures(len(test.sequence.rows), log10_p)

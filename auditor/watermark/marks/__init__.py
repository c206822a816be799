"""The kinds of mark. To add one, write its folder and list it here.

In each folder, `mark.py` joins the parts, and `proof.py` is the test that docs/method.md states.
"""

from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from auditor.watermark.marks.base import CountedMark, LinkedMark, Mark


@cache
def all_marks() -> tuple["Mark", ...]:
    """In the order in which they are applied to a copy."""
    # Imported late: a plan is made of the marks' parts, and each mark needs the plan.
    from auditor.watermark.marks.decoys.mark import Decoys
    from auditor.watermark.marks.layers.mark import Layers
    from auditor.watermark.marks.omission.mark import Omission
    from auditor.watermark.marks.order.mark import RowOrder
    from auditor.watermark.marks.rows.mark import KeyedRows
    from auditor.watermark.marks.steps.mark import Steps
    from auditor.watermark.marks.variants.mark import LabelVariants
    from auditor.watermark.marks.withholding.mark import Withholding

    return Layers(), KeyedRows(), LabelVariants(), Steps(), Withholding(), Omission(), RowOrder(), Decoys()


def counted_marks() -> list["CountedMark[Any]"]:
    from auditor.watermark.marks.base import CountedMark

    return [mark for mark in all_marks() if isinstance(mark, CountedMark)]


def linked_marks() -> list["LinkedMark[Any]"]:
    from auditor.watermark.marks.base import LinkedMark

    return [mark for mark in all_marks() if isinstance(mark, LinkedMark)]

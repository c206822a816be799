"""The kinds of mark. To add one, write its module and list it here."""

from typing import Any

from auditor.watermark.marks.base import CountedMark, LinkedMark, Mark
from auditor.watermark.marks.layers import Layers
from auditor.watermark.marks.rows import KeyedRows
from auditor.watermark.marks.steps import Steps
from auditor.watermark.marks.variants import LabelVariants
from auditor.watermark.marks.withholding import Withholding

# In the order in which they are applied to a copy.
MARKS: tuple[Mark, ...] = (Layers(), KeyedRows(), LabelVariants(), Steps(), Withholding())
COUNTED: tuple[CountedMark[Any], ...] = tuple(mark for mark in MARKS if isinstance(mark, CountedMark))
LINKED: tuple[LinkedMark[Any], ...] = tuple(mark for mark in MARKS if isinstance(mark, LinkedMark))

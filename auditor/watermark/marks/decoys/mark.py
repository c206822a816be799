"""Decoys as a kind of mark. Their rows are made in `engine/decoys`, and `tables/scan/addresses.py` finds them."""

import numpy as np

from auditor.stored import Natural, from_json
from auditor.watermark.errors import WatermarkError
from auditor.watermark.key_set import KeySet
from auditor.watermark.keyed import Numbers
from auditor.watermark.marks.base import CountedMark, Tested
from auditor.watermark.marks.decoys.addresses import BITS
from auditor.watermark.marks.decoys.proof import decoy_test
from auditor.watermark.model import Model
from auditor.watermark.reference import Rows


class Decoys(CountedMark[Numbers]):
    """Its counts are the numbers of a suspect's addresses. It clears nothing, since most parts of a copy hold none."""

    kind = test_name = "decoys"

    def most_tests(self, model: Model, p_w: float) -> int:
        return int(model.plan.decoys is not None)

    def carriers(self, model: Model, p_w: float) -> list[tuple[str, ...]]:
        return [(column,) for column in model.plan.decoys.columns] if model.plan.decoys else []

    def count(self, model: Model, rows: Rows) -> Numbers:
        """Addresses are found in a suspect's text, and not among its labels."""
        return np.zeros(0, np.uint64)

    def merge(self, first: Numbers, second: Numbers) -> Numbers:
        return np.union1d(first, second) if len(second) else first

    def restore(self, model: Model, document: object) -> Numbers:
        numbers = np.array(from_json(list[Natural], document), np.uint64)
        if (numbers[1:] <= numbers[:-1]).any() or (numbers >= 2**BITS).any():
            raise WatermarkError("an address is counted twice, or is no decoy's")
        return numbers

    def test(self, key_set: KeySet, counted: Numbers, rows: int) -> Tested:
        return decoy_test(key_set, counted)

    def is_readable(self, counted: Numbers, p_w: float) -> bool:
        return False

    def would_find(self, model: Model, counted: Numbers, p_w: float, log10_needed: float, share: float) -> bool:
        return False

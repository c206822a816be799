"""A column whose numbers the mark moves. Two of its cells agree if they lie within the tolerance."""

from dataclasses import dataclass, replace

import numpy as np

from auditor.watermark.keyed import Numbers
from auditor.watermark.marks.steps.tolerance import Tolerance
from auditor.watermark.reference import Flags, Ints


@dataclass(frozen=True, eq=False)
class Near:
    tolerance: Tolerance
    ours: Numbers
    theirs: Numbers

    def differs(self, t: Ints, j: Ints) -> Flags:
        ours, theirs = self.ours[j], self.theirs[t]
        is_near = np.abs(ours.view(np.float64) - theirs.view(np.float64)) <= self.tolerance.window(theirs)
        differs: Flags = ~is_near & (ours != theirs)
        return differs

    def counts(self, stride: int) -> Ints:
        """For each of the suspect's cells, those of every `stride`-th stock row that agree with it."""
        counted, window = self.ours[::stride], self.tolerance.window(self.theirs)
        numbers, theirs, bits = np.sort(counted.view(np.float64)), self.theirs.view(np.float64), np.sort(counted)
        near = np.searchsorted(numbers, theirs + window, "right") - np.searchsorted(numbers, theirs - window, "left")
        equal = np.searchsorted(bits, self.theirs, "right") - np.searchsorted(bits, self.theirs, "left")
        return np.where(np.isnan(theirs), equal, near)

    def take(self, rows: Ints) -> "Near":
        return replace(self, theirs=self.theirs[rows])

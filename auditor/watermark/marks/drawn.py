"""What the marks that draw by a row's bias share: their test is a product of wagers on linked rows."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from auditor.watermark import wagers
from auditor.watermark.linking import Links
from auditor.watermark.marks.base import Mark, Parts, Tested, upward
from auditor.watermark.marks.rows import Seen
from auditor.watermark.model import Model
from auditor.watermark.reference import Floats
from auditor.watermark.ring import Ring
from auditor.watermark.wagers import Wagers


class Drawn(Mark):
    test, is_linked = "rows", True

    @abstractmethod
    def wagers(self, model: Model, links: Links) -> list[Wagers]:
        """One for each part of the plan whose column the suspect has. No key may play a part."""

    @abstractmethod
    def figures(self, ring: Ring, parts: Sequence[Wagers], log10_p: float) -> Any:
        """For the ring's first key."""

    def run(self, ring: Ring, seen: Seen) -> Tested:
        tests = [
            (np.arange(ring.size) if linked.keys is None else linked.keys, parts)
            for linked in (seen or () if self.most_tests(ring.model, ring.p_w) else ())
            if len(linked.links.t) and (parts := self.wagers(ring.model, linked.links))
        ]
        log10_p = np.zeros(ring.size)
        for keys, parts in tests:
            log10_p[keys] = wagers.log10_p(ring, keys, parts)

        def score(_: Parts) -> Floats:
            scores = np.zeros(ring.size)
            for keys, parts in tests:
                scores[keys] = wagers.log_e(ring, keys, parts)
            return scores

        by_parts: Mapping[Parts, Floats] = {(): log10_p} if tests else {}
        return Tested(
            by_parts,
            sum(len(keys) for keys, _ in tests),
            score,
            lambda _: self.figures(ring, tests[0][1], upward(log10_p[0])) if tests else None,
        )

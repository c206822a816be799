"""The key also decides which rows are picked, so each row that can be linked to the stock speaks of its buyer."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from auditor.stored import Stored
from auditor.watermark.evidence import Evidence
from auditor.watermark.linking import Links
from auditor.watermark.marks.base import Mark, Parts, Tested, upward
from auditor.watermark.model import Model
from auditor.watermark.outcomes import Outcomes
from auditor.watermark.reach import row_reach
from auditor.watermark.reference import Floats, Ints
from auditor.watermark.ring import Ring
from auditor.watermark.selection import Selection
from auditor.watermark.stock import Stock

_ROUNDING = 1e-7  # nats, taken off each e


@dataclass(frozen=True, eq=False)
class Linked:
    """A suspect's links to some stocks, and the keys of a ring that received those. None stands for all."""

    stocks: tuple[str, ...]
    links: Links
    keys: Ints | None = None


Seen = tuple[Linked, ...] | None  # no key is in two of them


class RowFigures(Stored, frozen=True):
    stocks: tuple[str, ...]
    columns: tuple[str, ...]
    rows_examined: int
    overlap: int
    rows_tested: int
    edits_seen: int
    log10_p: float


class KeyedRows(Mark):
    """It edits nothing of its own, and what it sees is added once the suspect is linked."""

    kind, test, is_linked = "rows", "rows", True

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

    def run(self, ring: Ring, seen: Seen) -> Tested:
        tests = [
            (
                np.arange(ring.size) if linked.keys is None else linked.keys,
                Evidence(ring, Outcomes(ring.model, linked.links, ring.p)),
            )
            for linked in seen or ()
            if _can_test(linked.links, ring.p_w)
        ]
        log10_p = np.zeros(ring.size)
        for keys, evidence in tests:
            promising = evidence.promising(keys)
            log10_p[promising] = np.minimum(_ROUNDING - evidence.log_e(promising), 0) / math.log(10)

        def score(_: Parts) -> Floats:
            scores = np.zeros(ring.size)
            for keys, evidence in tests:
                scores[keys] = evidence.log_e(keys)
            return scores

        def figures(_: int) -> RowFigures | None:
            if not seen:
                return None
            links = seen[0].links
            # Moved numbers are tested on the same links, which are stated here.
            if not tests and not (len(links.t) and any(column.near for column in links.columns)):
                return None
            return RowFigures(
                stocks=seen[0].stocks,
                columns=tuple(dict.fromkeys(column.name for column in links.columns)),
                rows_examined=links.examined,
                overlap=links.overlap,
                rows_tested=len(links.otherwise),
                edits_seen=tests[0][1].edits_seen(0) if tests else 0,
                log10_p=upward(log10_p[0]),
            )

        by_parts: Mapping[Parts, Floats] = {(): log10_p} if tests else {}
        return Tested(by_parts, sum(len(keys) for keys, _ in tests), score, figures)


def _can_test(links: Links, p_w: float) -> bool:
    return p_w > 0 and len(links.t) > 0

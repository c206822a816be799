"""From a table's summaries to its verdict, against every key. Nothing here reads a file or the vault."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from auditor.engine.dataset import Dataset
from auditor.engine.reasons import Reasons
from auditor.engine.stocks import Linking, Names, Shelf
from auditor.engine.verdict import Key, Lead, Overlap, RingResult, Score, Verdict
from auditor.errors import AuditorError
from auditor.tables.survey import Reading, TableSurvey
from auditor.watermark.detector import Detector, InverseTest
from auditor.watermark.marks.base import upward
from auditor.watermark.marks.rows import Linked
from auditor.watermark.model import Model
from auditor.watermark.prior import Sampler
from auditor.watermark.stock import Stock

__all__ = ["Judge", "Key", "Lead", "Overlap", "Score", "Verdict", "check_alpha", "upward"]

LOOSEST_ALPHA = 0.05
STRICTEST_ALPHA = 1e-100


def check_alpha(alpha: float) -> None:
    if not STRICTEST_ALPHA <= alpha <= LOOSEST_ALPHA:
        raise AuditorError(f"alpha must be from {STRICTEST_ALPHA:g} to {LOOSEST_ALPHA}, not {alpha}")


class _Ring:
    def __init__(self, model: Model, keys: Sequence[Key], sampler: Sampler | None) -> None:
        self.keys, self.detector = keys, Detector(model, [key.secret for key in keys], keys[0].p_w, sampler)
        self.by_stocks: dict[Names, list[int]] = defaultdict(list)
        for i, key in enumerate(keys):
            self.by_stocks[key.stocks].append(i)

    def test(self, reading: Reading, linking: Linking | None) -> RingResult:
        linked, detector = self._linked(linking) if linking else [], self.detector
        key_test = detector.key_test(reading.summary.linked(*linked))
        return RingResult(reading, self.keys, linked, key_test, None, detector.model.plan.level)

    def _linked(self, linking: Linking) -> list[Linked]:
        holders: dict[Names, list[int]] = defaultdict(list)
        for stocks in self.by_stocks.keys() & linking.chosen.keys():
            holders[linking.chosen[stocks]] += self.by_stocks[stocks]
        return [Linked(names, linking.links[names], np.sort(keys)) for names, keys in sorted(holders.items())]


class Judge:
    def __init__(
        self,
        datasets: Sequence[Dataset],
        keys: Sequence[Key],
        sampler: Sampler | None = None,
        load_stock: Callable[[str], Stock] | None = None,
    ) -> None:
        """`load_stock` gives a stock by its SHA-256. Without it there is no row test."""
        self.datasets = {dataset.id: dataset for dataset in datasets}
        self._shelf = Shelf(load_stock) if load_stock else None
        alike: dict[tuple[str, float], list[Key]] = defaultdict(list)
        for key in keys:
            alike[key.dataset_id, key.p_w].append(key)
        self._rings: dict[str, list[_Ring]] = {dataset.id: [] for dataset in datasets}
        for (dataset_id, _), ring in sorted(alike.items()):
            self._rings[dataset_id].append(_Ring(self.datasets[dataset_id].model, ring, sampler))
        self._reasons = Reasons(self.datasets, keys, self._shelf)

    def names(self, table: TableSurvey, alpha: float) -> list[Score]:
        """The keys that pass, without the inverse test or a verdict."""
        return Verdict("", None, (), alpha, self._test(table, self._link(table))).matches

    def judge(self, table: TableSurvey, alpha: float, weight: int = 1) -> Verdict:
        if table.unreadable:
            return Verdict("unreadable", table.unreadable)
        if not self.datasets:
            return Verdict("inconclusive", "no data set is registered, so there was nothing to test it against")
        if not table.readings:
            if table.strays:
                return Verdict("inconclusive", table.strays)
            return Verdict("unreadable", table.doubt) if table.doubt else Verdict("unrelated", None)
        names = [self.datasets[reading.dataset_id].name for reading in table.readings]
        with ThreadPoolExecutor(1) as beside:  # linking keeps one core busy, and the inverse test does not need it
            inverses = beside.submit(self._inverses, table)
            linkings = self._link(table)
        tested = zip(self._test(table, linkings), inverses.result(), strict=True)
        rings = [replace(ring, inverse=inverse) for ring, inverse in tested]
        result = Verdict("attributed", None, names, alpha, rings, weight=weight)
        if result.matches:
            named = {score.reading for score in result.matches}
            return replace(result, overlap=_overlap({r: found for r, found in linkings.items() if r in named}))
        needed = result.log10_needed
        if plain := {reading: found for reading, found in linkings.items() if found.best[1].is_plain}:
            reading = max(plain, key=lambda reading: plain[reading].best[1].overlap)
            lead, why = self._reasons.lead(reading, plain[reading], needed)
            links = plain[reading].best[1]
            rows = links.stock.identities[links.j[np.diff(links.t, prepend=-1) > 0]]
            return replace(
                result, verdict="inconclusive", reason=why, overlap=_overlap(plain), lead=lead, lead_rows=rows
            )
        if reason := table.doubt or self._reasons.not_clean(table.readings, linkings, needed) or table.strays:
            return replace(result, verdict="inconclusive", reason=reason)
        return replace(result, verdict="no_mark", reason=self._reasons.clean(linkings, needed))

    def _link(self, table: TableSurvey) -> dict[Reading, Linking]:
        linkings = {}
        for reading in table.readings:
            received = dict.fromkeys(stocks for ring in self._rings[reading.dataset_id] for stocks in ring.by_stocks)
            model = self.datasets[reading.dataset_id].model
            if self._shelf and (linking := self._shelf.link(model, reading.sample, received)):
                linkings[reading] = linking
        return linkings

    def _test(self, table: TableSurvey, linkings: Mapping[Reading, Linking]) -> list[RingResult]:
        return [ring.test(reading, linkings.get(reading)) for reading, ring in self._pairs(table)]

    def _inverses(self, table: TableSurvey) -> list[InverseTest | None]:
        return [ring.detector.inverse_test(reading.summary) for reading, ring in self._pairs(table)]

    def _pairs(self, table: TableSurvey) -> list[tuple[Reading, _Ring]]:
        return [(reading, ring) for reading in table.readings for ring in self._rings[reading.dataset_id]]


def _overlap(linkings: Mapping[Reading, Linking]) -> Overlap | None:
    found = [(reading.dataset_id, *linking.best) for reading, linking in linkings.items()]
    overlaps = [Overlap(dataset, stock, links.overlap, links.examined) for dataset, stock, links in found]
    return max((overlap for overlap in overlaps if overlap.rows), key=lambda overlap: overlap.rows, default=None)

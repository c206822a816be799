"""From a table's summaries to its verdict, against every key. Nothing here reads a file or the vault."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from auditor.engine.dataset import Dataset
from auditor.engine.holdings import Provenance, editions_of
from auditor.engine.observe import Observed, Observer
from auditor.engine.reasons import Reasons
from auditor.engine.stocks import Linking, Names, StockCache
from auditor.engine.verdict import Confirmation, History, Key, KeySetResult, Lead, Overlap, Score, Verdict
from auditor.errors import AuditorError
from auditor.tables.scan.survey import MatchedTable, TableSurvey
from auditor.watermark.detector import Detector, InverseTest
from auditor.watermark.linkage import Linkage
from auditor.watermark.marks.layers.prior import Sampler
from auditor.watermark.model import Model
from auditor.watermark.reference import Ints
from auditor.watermark.stock import Stock

LOOSEST_ALPHA = 0.05
STRICTEST_ALPHA = 1e-100
# Of a lead's rows. Where some buyer held nearly all, those who held few are not listed.
_NEARLY_ALL, _SOME = 0.8, 0.05
_LEAD_LEVEL = 1e-5  # the normal limits that make an overlap plain are too kind to a handful of rows
_ONLY_INHERITED = "it shows a mark only in rows that its buyer never got, or in cells that another stock held too"
_ONLY_LOOSE = "it holds values of rows that we sold, but in no fixed pattern, as someone else's like rows could"
_ONLY_ALIKE = "its rows are like rows that we sold, but they are so few that chance could explain it"
_NO_KEYS_DECOY = "it holds an address of a decoy's form that fits no key: a guess, a slip, or an erased buyer's decoy"


def check_alpha(alpha: float) -> None:
    if not STRICTEST_ALPHA <= alpha <= LOOSEST_ALPHA:
        raise AuditorError(f"alpha must be from {STRICTEST_ALPHA:g} to {LOOSEST_ALPHA}, not {alpha}")


class _KeySetTests:
    def __init__(self, model: Model, keys: Sequence[Key], sampler: Sampler | None) -> None:
        self.keys, self.detector = keys, Detector(model, [key.secret for key in keys], keys[0].p_w, sampler)
        self.by_stocks: dict[Names, list[int]] = defaultdict(list)
        for i, key in enumerate(keys):
            self.by_stocks[key.stocks].append(i)

    def test(self, reading: MatchedTable, linking: Linking | None) -> KeySetResult:
        key_test = self.detector.holders_test(reading.summary, self._holders(linking) if linking else [])
        return KeySetResult(reading, self.keys, key_test, None, self.detector.model.plan.level)

    def _holders(self, linking: Linking) -> list[tuple[Ints, Linkage]]:
        holders: dict[Names, list[int]] = defaultdict(list)
        for stocks in self.by_stocks.keys() & linking.chosen.keys():
            holders[linking.chosen[stocks]] += self.by_stocks[stocks]
        return [(np.sort(keys), found) for names, keys in holders.items() if (found := linking.links[names].linkage)]


class Judge:
    def __init__(
        self,
        datasets: Sequence[Dataset],
        keys: Sequence[Key],
        sampler: Sampler | None = None,
        load_stock: Callable[[str], Stock] | None = None,
        history: History | None = None,
    ) -> None:
        """`load_stock` gives a stock by its SHA-256. Without it there is no row test."""
        self.datasets, self._sampler = {dataset.id: dataset for dataset in datasets}, sampler
        self._stocks, self._history = StockCache(load_stock) if load_stock else None, history or History.of(keys)
        alike: dict[tuple[str, float], list[Key]] = defaultdict(list)
        for key in keys:
            alike[key.dataset_id, key.p_w].append(key)
        self._key_sets: dict[str, list[_KeySetTests]] = {dataset.id: [] for dataset in datasets}
        for (dataset_id, _), key_set in sorted(alike.items()):
            self._key_sets[dataset_id].append(_KeySetTests(self.datasets[dataset_id].model, key_set, sampler))
        self._reasons = Reasons(self.datasets, keys, self._stocks)

    def names(self, table: TableSurvey, alpha: float) -> list[Score]:
        """The keys whose marks a table shows, however they got there. This is enough to stop a sale."""
        return Verdict("", None, (), alpha, self._test(table, self._link(table))).matches

    def judge(self, table: TableSurvey, alpha: float, weight: int = 1) -> Verdict:
        if table.unreadable:
            return Verdict("unreadable", table.unreadable)
        if not self.datasets:
            return Verdict("inconclusive", "no data set is registered, so there was nothing to test it against")
        if not table.readings:
            if table.leftover_doubt:
                return Verdict("inconclusive", table.leftover_doubt)
            return Verdict("unreadable", table.doubt) if table.doubt else Verdict("unrelated", None)
        names = [self.datasets[reading.dataset_id].name for reading in table.readings]
        with ThreadPoolExecutor(1) as beside:  # linking keeps one core busy, and the inverse test does not need it
            inverses = beside.submit(self._inverses, table)
            linkings = self._link(table)
        tested = zip(self._test(table, linkings), inverses.result(), strict=True)
        key_sets = [replace(key_set, inverse=inverse) for key_set, inverse in tested]
        screened = Verdict("attributed", None, names, alpha, key_sets, weight=weight)

        passing = {score.key.id for score in screened.matches}
        result = replace(
            screened, tested=[self._confirm(key_set, passing, linkings.get(key_set.reading)) for key_set in key_sets]
        )
        if result.matches:
            return replace(result, overlap=_overlap_of_matches(result.matches, linkings))
        needed = result.log10_needed
        if plain := {reading: found for reading, found in linkings.items() if found.best[1].is_plain}:
            reading = max(plain, key=lambda r: (self._was_delivered(r, plain[r]), plain[r].best[1].overlap))
            if (links := plain[reading].best[1]).overlap <= table.loose_rows:
                return replace(result, verdict="inconclusive", reason=_ONLY_LOOSE)
            if links.by_chance > _LEAD_LEVEL:
                return replace(result, verdict="inconclusive", reason=_ONLY_ALIKE)
            return self._as_lead(result, reading, plain[reading])
        if passing:
            return replace(result, verdict="inconclusive", reason=_ONLY_INHERITED)
        if any(len(reading.addresses) for reading in table.readings):
            return replace(result, verdict="inconclusive", reason=table.doubt or _NO_KEYS_DECOY)
        if reason := table.doubt or self._reasons.not_clean(table.readings, linkings, needed) or table.leftover_doubt:
            return replace(result, verdict="inconclusive", reason=reason)
        return replace(result, verdict="no_mark", reason=self._reasons.clean(linkings, needed))

    def _confirm(self, key_set: KeySetResult, passing: Collection[str], linking: Linking | None) -> KeySetResult:
        """A key is named only if it passes on its own holdings too. Passing on the shared links merely saves work."""
        dataset_id, confirmations = key_set.reading.dataset_id, {}
        model, sold = self.datasets[dataset_id].model, self._history.stocks.get(dataset_id, ())
        observer = Observer(model, key_set.reading, linking, sold, self._stock)
        seen: dict[object, Observed] = {}  # colluders mostly hold the same rows
        for i, key in enumerate(key_set.keys if passing else ()):
            if key.id in passing:
                held = key.unstocked, *((each.part, each.committed, each.is_resold) for each in key.holdings)
                cover = linking.chosen.get(key.stocks, ()) if linking else ()
                found = seen[held] = seen.get(held) or observer.observe(key.holdings, cover, not key.unstocked)
                detector, summary = Detector(model, [key.secret], key.p_w, self._sampler), found.observation.summary
                confirmations[i] = Confirmation(
                    found.observation,
                    detector.key_test(summary, found.observation.linkage),
                    detector.inverse_test(summary),
                    found.provenance.fitting(key.holdings) if found.provenance else (),
                    found.of_others,
                )
        return replace(key_set, confirmations=confirmations)

    def _as_lead(self, result: Verdict, reading: MatchedTable, linking: Linking) -> Verdict:
        links, holding = linking.best[1], set(linking.holding)
        provenance = Provenance(links, self._stock)
        keys = [key for key_set in self._key_sets[reading.dataset_id] for key in key_set.keys]
        sent = {key.id: [each for each in key.holdings if each.stock in holding and not each.is_void] for key in keys}
        shares = {key: provenance.share(held) for key, held in sent.items() if held}
        most = max(shares.values(), default=0)
        receivers = tuple(key for key, share in shares.items() if share >= (most / 2 if most >= _NEARLY_ALL else _SOME))
        was_erased = not holding.isdisjoint(self._history.erased())
        why, reason = self._reasons.lead(reading, linking, result.log10_needed, was_erased)
        editions = editions_of(provenance.fitting([each for key in receivers for each in sent[key]]))
        return replace(
            result,
            verdict="inconclusive",
            reason=reason,
            overlap=Overlap(reading.dataset_id, editions, links.overlap, links.examined),
            lead=Lead(reading.dataset_id, why, () if why == "erased" else receivers),
        )

    def _was_delivered(self, reading: MatchedTable, linking: Linking) -> bool:
        return not set(linking.holding) <= set(self._history.undelivered.get(reading.dataset_id, ()))

    def _stock(self, name: str) -> Stock:
        assert self._stocks
        return self._stocks.stock(name)

    def _link(self, table: TableSurvey) -> dict[MatchedTable, Linking]:
        linkings = {}
        for reading in (reading for reading in table.readings if reading.has_rows):
            received = dict.fromkeys(
                stocks for key_set in self._key_sets[reading.dataset_id] for stocks in key_set.by_stocks
            )
            received |= dict.fromkeys((name,) for name in self._history.undelivered.get(reading.dataset_id, ()))
            model = self.datasets[reading.dataset_id].model
            if self._stocks and (linking := self._stocks.link(model, reading.sample, received)):
                linkings[reading] = linking
        return linkings

    def _test(self, table: TableSurvey, linkings: Mapping[MatchedTable, Linking]) -> list[KeySetResult]:
        return [key_set.test(reading, linkings.get(reading)) for reading, key_set in self._pairs(table)]

    def _inverses(self, table: TableSurvey) -> list[InverseTest | None]:
        return [key_set.detector.inverse_test(reading.summary) for reading, key_set in self._pairs(table)]

    def _pairs(self, table: TableSurvey) -> list[tuple[MatchedTable, _KeySetTests]]:
        return [(reading, key_set) for reading in table.readings for key_set in self._key_sets[reading.dataset_id]]


def _overlap_of_matches(matches: Sequence[Score], linkings: Mapping[MatchedTable, Linking]) -> Overlap | None:
    """All our rows, whoever received them. Only editions that a named buyer received are given."""
    found = {score.reading: linkings[score.reading].best[1] for score in matches if score.reading in linkings}
    reading = max(found, key=lambda reading: found[reading].overlap, default=None)
    if reading is None or not found[reading].overlap:
        return None
    fitting = [
        h for score in matches if score.reading is reading and score.confirmation for h in score.confirmation.fitting
    ]
    return Overlap(reading.dataset_id, editions_of(fitting), found[reading].overlap, found[reading].examined)

"""From a table's summaries to its verdict, against every key. Nothing here reads a file or the vault."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from auditor.engine.dataset import Dataset
from auditor.errors import AuditorError
from auditor.tables.survey import Reading, TableSurvey
from auditor.watermark import power
from auditor.watermark.detector import Detector, InverseTest, KeyTest
from auditor.watermark.marks.base import upward as upward
from auditor.watermark.prior import Sampler

LOOSEST_ALPHA = 0.05
STRICTEST_ALPHA = 1e-100


@dataclass(frozen=True)
class Key:
    id: str
    buyer_id: str
    dataset_id: str
    p_w: float
    secret: bytes = field(repr=False)


@dataclass(frozen=True, eq=False)
class Score:
    """One key's result on one table."""

    key: Key
    reading: Reading
    log10_p_single: float
    log10_p: float
    inverse: dict[str, Any] | None


@dataclass(frozen=True, eq=False)
class _Tested:
    reading: Reading
    keys: Sequence[Key]
    key_test: KeyTest
    inverse: InverseTest | None
    level: float


@dataclass(frozen=True, eq=False)
class Verdict:
    verdict: str
    reason: str | None
    datasets: Sequence[str] = ()
    alpha: float = power.DEFAULT_ALPHA
    tested: Sequence[_Tested] = ()

    @property
    def keys_tested(self) -> int:
        return sum(len(tested.keys) for tested in self.tested)

    @property
    def tests(self) -> int:
        """Every key of every data set that fits, times its tests. Each data set is read one way only."""
        return sum(tested.key_test.count for tested in self.tested)

    @cached_property
    def matches(self) -> list[Score]:
        return self.scores(math.log10(self.alpha))

    def scores(self, up_to: float = 0.0) -> list[Score]:
        """Strongest first."""
        return sorted(self._scores(up_to), key=lambda score: score.log10_p_single)

    def _scores(self, up_to: float) -> Iterator[Score]:
        for tested in self.tested:
            single, inverse = tested.key_test.log10_p, None
            corrected = np.minimum(single + math.log10(max(self.tests, 1)), 0)
            for i in np.flatnonzero(corrected <= up_to).tolist():
                if tested.inverse:
                    distance, p_value = float(tested.inverse.distance[i]), float(tested.inverse.p_value[i])
                    inverse = {"distance": round(distance, 9), "p_value": p_value, "rejects": p_value <= tested.level}
                yield Score(tested.keys[i], tested.reading, upward(single[i]), upward(corrected[i]), inverse)


def check_alpha(alpha: float) -> None:
    if not STRICTEST_ALPHA <= alpha <= LOOSEST_ALPHA:
        raise AuditorError(f"alpha must be from {STRICTEST_ALPHA:g} to {LOOSEST_ALPHA}, not {alpha}")


class Judge:
    def __init__(self, datasets: Sequence[Dataset], keys: Sequence[Key], sampler: Sampler | None = None) -> None:
        self.datasets = {dataset.id: dataset for dataset in datasets}
        alike: dict[tuple[str, float], list[Key]] = defaultdict(list)
        for key in keys:
            alike[key.dataset_id, key.p_w].append(key)
        self._rings: dict[str, list[tuple[list[Key], Detector]]] = {dataset.id: [] for dataset in datasets}
        for (dataset_id, p_w), ring in sorted(alike.items()):
            detector = Detector(self.datasets[dataset_id].model, [key.secret for key in ring], p_w, sampler)
            self._rings[dataset_id].append((ring, detector))

    def prepare(self, dataset_id: str) -> None:
        """Do ahead of time the work that depends on no table."""
        for _, detector in self._rings[dataset_id]:
            if detector.model.grids:
                detector.null(tuple(range(len(detector.model.grids))))

    def names(self, table: TableSurvey, alpha: float) -> list[Score]:
        """The keys that pass, by the key test alone."""
        return Verdict("", None, (), alpha, self._test(table, with_inverse=False)).matches

    def judge(self, table: TableSurvey, alpha: float) -> Verdict:
        if table.unreadable:
            return Verdict("unreadable", table.unreadable)
        if not self.datasets:
            return Verdict("inconclusive", "no data set is registered, so there was nothing to test it against")
        if not table.readings:
            if table.strays:
                return Verdict("inconclusive", table.strays)
            return Verdict("unreadable", table.doubt) if table.doubt else Verdict("unrelated", None)
        names = [self.datasets[reading.dataset_id].name for reading in table.readings]
        result = Verdict("attributed", None, names, alpha, self._test(table, with_inverse=True))
        if result.matches:
            return result
        reason = table.doubt or self._why_not_clean(table.readings, math.log10(alpha / max(result.tests, 1)))
        reason = reason or table.strays
        return Verdict("inconclusive" if reason else "no_mark", reason, names, alpha, result.tested)

    def _test(self, table: TableSurvey, *, with_inverse: bool) -> list[_Tested]:
        return [
            _Tested(
                reading,
                keys,
                detector.key_test(reading.summary),
                detector.inverse_test(reading.summary) if with_inverse else None,
                detector.model.plan.level,
            )
            for reading in table.readings
            for keys, detector in self._rings[reading.dataset_id]
        ]

    def _why_not_clean(self, readings: Sequence[Reading], log10_needed: float) -> str | None:
        keyed = [reading for reading in readings if self._rings[reading.dataset_id]]
        # The table belongs to the editions that it fits best. That it misfits the others is no doubt.
        best = max(readings, key=lambda r: (r.misfit is None, r.columns))
        rivals = [r for r in keyed if (r.misfit is None, r.columns) == (best.misfit is None, best.columns)]
        if not rivals:
            return "no key has been issued for the data set that it fits"
        reasons = (self._lack(reading, log10_needed) for reading in rivals)
        return next(filter(None, reasons), None)

    def _lack(self, reading: Reading, log10_needed: float) -> str | None:
        model, summary = self.datasets[reading.dataset_id].model, reading.summary
        if reading.doubt:
            return reading.doubt
        weakest = self._rings[reading.dataset_id][0][1].p_w
        missing = [c for c in model.plan.columns if any(c in matching["missing"] for matching in reading.matchings)]
        if not summary.is_readable(weakest):
            return f"the columns that carry the mark are missing or cannot be matched: {', '.join(missing)}"
        if reading.misfit:
            return reading.misfit
        if power.would_find(model, summary, weakest, log10_needed, reading.effective_rows / max(summary.rows, 1)):
            return None
        repeats = (
            f", worth about {reading.effective_rows:,} without repeats" if reading.effective_rows < summary.rows else ""
        )
        lost = f", without {', '.join(missing)}" if missing else ""
        return f"too few usable rows to find a mark 95 times in 100: {summary.rows:,}{repeats}{lost}"

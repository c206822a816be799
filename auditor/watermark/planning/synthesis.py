"""The cheapest plan whose mark a generator would learn, tried with throwaway keys on a stand-in for one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from auditor.watermark import power
from auditor.watermark.errors import WatermarkError
from auditor.watermark.guard import Guard
from auditor.watermark.insertion import Inserter
from auditor.watermark.key_set import KeySet
from auditor.watermark.keyed import throwaway_secrets
from auditor.watermark.marks.layers.bound import Bound
from auditor.watermark.marks.layers.weights import weigh_candidates
from auditor.watermark.model import Model
from auditor.watermark.plan import Plan
from auditor.watermark.planning import generator
from auditor.watermark.planning.spikes import shortlist, surcharge
from auditor.watermark.reference import Reference, take_rows
from auditor.watermark.stock import Stock

_STRENGTHS = tuple(s / 100 for s in (*range(1, 20), *range(20, 41, 2)))  # past 0.4 a copy is hardly the table sold
_MOST_ROWS = 60_000
_KEYS, _SAMPLES = 16, 3
_MARGIN = 2.0  # standard deviations over keys and samples


@dataclass(frozen=True)
class Forecast:
    log10_p: float  # of one test, on a sample from a generator trained on a whole copy
    deviation: float
    cells: float  # changed in a row


def against_synthesis(reference: Reference, guard: Guard, blank: Plan) -> Plan:
    """`blank` with layers, and with its p_w raised as far as they need.

    Layers are priced at the least p_w that would do, so a higher one buys margin, not weaker layers.
    """
    sample = _sampled(reference)
    strengths = [*_STRENGTHS, blank.p_w] if blank.p_w > _STRENGTHS[-1] else _STRENGTHS
    best, price = None, math.inf
    for layers in shortlist(sample, guard, blank.keep):
        # A floor counts rows, and the layers were chosen on the sample's.
        scaled = (replace(c, label_floor=c.label_floor * reference.rows // sample.rows) for c in layers)
        plan = replace(blank, layers=tuple(scaled))
        rehearsal = Rehearsal(reference, guard, Model.build(reference, plan, guard))
        if p_w := rehearsal.least_strength(strengths, price / surcharge(layers)):
            best, price = replace(plan, p_w=max(p_w, blank.p_w)), rehearsal.forecast(p_w).cells * surcharge(layers)
    if best is None:
        raise WatermarkError(
            f"this table cannot carry a mark that a generator would learn, at any p_w up to {strengths[-1]:g}: that "
            f"takes many rows (it has {reference.rows:,}), and editable columns with about ten common labels or more. "
            "Give a reference as large as the copies you sell, keep fewer columns, or plan without --resist"
        )
    return best


class Rehearsal:
    """Marks the reference as a sale would, so the guard, the limit on growth and clashes of layers all count."""

    def __init__(self, reference: Reference, guard: Guard, model: Model) -> None:
        self._model, self._guard, self._rows = model, guard, _sampled(reference).codes
        self._stock = Stock.of_codes(reference, model, self._rows, {})
        self._unmarked = [grid.count(self._rows) for grid in model.grids]
        self._halves = [generator.half_learned(reference, layer) for layer in model.plan.layers]
        self._forecasts: dict[float, Forecast] = {}

    def least_strength(self, strengths: Sequence[float], cells: float) -> float | None:
        """The first of the rising `strengths` that suffices, if it changes fewer `cells` in a row."""
        low, high = 0, len(strengths) - 1
        while low < high:
            middle = (low + high) // 2
            if self._suffices(strengths[middle]):
                high = middle
            elif self.forecast(strengths[middle]).cells >= cells:
                return None
            else:
                low = middle + 1
        p_w = strengths[low]
        return p_w if self._suffices(p_w) and self.forecast(p_w).cells < cells else None

    def forecast(self, p_w: float) -> Forecast:
        if p_w not in self._forecasts:
            random = np.random.default_rng(self._model.plan.seed)
            trials = [self._trial(secret, p_w, random) for secret in throwaway_secrets("synthesis", _KEYS)]
            log10_p, cells = zip(*trials, strict=True)
            self._forecasts[p_w] = Forecast(float(np.mean(log10_p)), float(np.std(log10_p)), float(np.mean(cells)))
        return self._forecasts[p_w]

    def _suffices(self, p_w: float) -> bool:
        forecast = self.forecast(p_w)
        return forecast.log10_p + _MARGIN * forecast.deviation <= power.planned_level(self._model, p_w)

    def _trial(self, secret: bytes, p_w: float, random: np.random.Generator) -> tuple[list[float], float]:
        inserter, key_set = Inserter(self._model, self._guard, secret, p_w), KeySet(self._model, [secret], p_w)
        edit = inserter.edit(self._rows, inserter.picks(self._stock))
        copy = edit.apply(self._rows)
        counts, results = [grid.count(copy) for grid in self._model.grids], []
        for _ in range(_SAMPLES):
            layers = {}
            for i, (grid, before, after) in enumerate(zip(self._model.grids, self._unmarked, counts, strict=True)):
                assert before and after
                seen = generator.generated(grid, before, after, self._halves[i], random)
                layers[i] = grid, weigh_candidates(grid, *seen, key_set.p)
            score = sum(weights[key_set.targets[i][0]].sum() for i, (_, weights) in layers.items())
            results.append(float(Bound(layers).log10_p(list(layers), np.array([score]))[0]))
        return results, sum(len(which) for which, _ in edit.cells.values()) / self._stock.rows


def _sampled(reference: Reference) -> Reference:
    """Larger copies are learned better, so a plan that suffices for the sample suffices for them."""
    if reference.rows <= _MOST_ROWS:
        return reference
    which = np.random.default_rng(0).permutation(reference.rows)[:_MOST_ROWS]
    return replace(reference, codes=take_rows(reference.codes, which))

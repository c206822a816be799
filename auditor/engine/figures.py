"""One key's result in full, as a finding records it and a bundle recomputes it."""

from auditor.stored import Stored
from auditor.watermark.detector import Detector
from auditor.watermark.keyed import throwaway_secrets
from auditor.watermark.marks.base import upward
from auditor.watermark.marks.layers import LayerFigures
from auditor.watermark.marks.rows import RowFigures
from auditor.watermark.marks.steps import StepFigures
from auditor.watermark.marks.variants import VariantFigures
from auditor.watermark.marks.withholding import GroupFigures
from auditor.watermark.model import Model
from auditor.watermark.summary import Summary

DECOYS = 200


class BestTest(Stored, frozen=True):
    kind: str
    parts: tuple[int, ...]


class Inverse(Stored, frozen=True):
    distance: float
    p_value: float
    rejects: bool


class Figures(Stored, frozen=True, kw_only=True):
    """Each kind of mark fills the field of its name."""

    log10_p_single: float
    test: BestTest
    tests_per_key: int
    layers: tuple[LayerFigures, ...]
    groups: tuple[GroupFigures, ...]
    inverse: Inverse | None
    rows: RowFigures | None = None
    variants: VariantFigures | None = None
    steps: StepFigures | None = None

    @property
    def edits_seen(self) -> int:
        return sum(each.edits_seen for each in (self.rows, self.variants, self.steps) if each)


class Chart(Stored, frozen=True):
    score: float
    decoys: tuple[float, ...]


def figures(model: Model, summary: Summary, secret: bytes, p_w: float) -> Figures:
    detector, plan = Detector(model, [secret], p_w), model.plan
    result, inverse = detector.key_test(summary), detector.inverse_test(summary)
    kind, subset = result.best_test(0) or ("layers", ())
    shown = None
    if inverse:
        p_value = float(inverse.p_value[0])
        shown = Inverse(round(float(inverse.distance[0]), 9), p_value, p_value <= plan.level)
    return Figures(
        log10_p_single=upward(result.log10_p[0]),
        test=BestTest(kind, tuple(part + 1 for part in subset)),
        tests_per_key=result.count,
        inverse=shown,
        **{kind: tested.figures(summary.rows) for kind, tested in result.marks.items()},
    )


def chart(model: Model, summary: Summary, secret: bytes, p_w: float) -> Chart:
    """The key's score beside those of throwaway keys, on its best test. No other buyer's score is shown."""
    result = Detector(model, [secret, *throwaway_secrets("chart", DECOYS)], p_w).key_test(summary)
    kind, subset = result.best_test(0) or ("layers", ())
    scores = result.marks[kind].score(subset)
    own, *decoys = (round(float(score), 2) for score in scores)
    return Chart(own, tuple(sorted(decoys)))

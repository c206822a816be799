"""One key's result in full, as a finding records it and a bundle recomputes it."""

from typing import Any

from auditor.stored import Stored, fields_of
from auditor.watermark.detector import Detector
from auditor.watermark.keyed import throwaway_secrets
from auditor.watermark.marks import linked_marks
from auditor.watermark.marks.base import upward
from auditor.watermark.marks.decoys.proof import DecoyFigures
from auditor.watermark.marks.layers.proof import LayerFigures
from auditor.watermark.marks.omission.proof import OmissionFigures
from auditor.watermark.marks.order.proof import OrderFigures
from auditor.watermark.marks.rows.mark import PickFigures
from auditor.watermark.marks.steps.proof import StepFigures
from auditor.watermark.marks.variants.proof import VariantFigures
from auditor.watermark.marks.withholding.proof import GroupFigures
from auditor.watermark.model import Model
from auditor.watermark.observation import Observation, Searched

DECOYS = 200


class BestTest(Stored, frozen=True):
    kind: str
    parts: tuple[int, ...]


class Inverse(Stored, frozen=True):
    distance: float
    p_value: float
    rejects: bool


class RowFigures(Searched, frozen=True, kw_only=True):
    """The links, on which the tests of steps and variants rest too, and the test of the picks."""

    rows_tested: int
    edits_seen: int
    log10_p: float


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
    omission: OmissionFigures | None = None
    order: OrderFigures | None = None
    decoys: DecoyFigures | None = None

    @property
    def edits_seen(self) -> int:
        return sum(each.edits_seen for each in (self.rows, self.variants, self.steps) if each)


class Chart(Stored, frozen=True):
    score: float
    decoys: tuple[float, ...]


def figures(model: Model, observation: Observation, secret: bytes, p_w: float) -> Figures:
    detector, searched, linkage = Detector(model, [secret], p_w), observation.searched, observation.linkage
    result, inverse = detector.key_test(observation.summary, linkage), detector.inverse_test(observation.summary)
    kind, subset = result.best_test(0) or ("layers", ())
    by_kind: dict[str, Any] = {kind: tested.figures() for kind, tested in result.marks.items()}
    if searched and linkage and any(by_kind[mark.kind] for mark in linked_marks()):
        picks = fields_of(by_kind["rows"] or PickFigures())
        by_kind["rows"] = RowFigures(**fields_of(searched), **picks, rows_tested=len(linkage.starts))
    return Figures(
        log10_p_single=upward(result.log10_p[0]),
        test=BestTest(kind, tuple(part + 1 for part in subset)),
        tests_per_key=result.count,
        inverse=Inverse(**inverse.of_key(0, model.plan.level)) if inverse else None,
        **by_kind,
    )


def chart(model: Model, observation: Observation, secret: bytes, p_w: float) -> Chart:
    """The key's score beside those of throwaway keys, on its best test. No other buyer's score is shown."""
    detector = Detector(model, [secret, *throwaway_secrets("chart", DECOYS)], p_w)
    result = detector.key_test(observation.summary, observation.linkage)
    kind, subset = result.best_test(0) or ("layers", ())
    own, *decoys = (round(float(score), 2) for score in result.marks[kind].score(subset))
    return Chart(own, tuple(sorted(decoys)))

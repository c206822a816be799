"""Would a whole copy name its buyer? A weak result is reported: a key is never drawn again."""

import math

import numpy as np

from auditor.engine.dataset import Dataset
from auditor.tables.scan.survey import TableSurvey
from auditor.watermark import power
from auditor.watermark.detector import Detector
from auditor.watermark.linking import Sample, link
from auditor.watermark.marks.order.numbers import order_numbers
from auditor.watermark.model import Model
from auditor.watermark.reference import Rows
from auditor.watermark.stock import Stock, widened
from auditor.watermark.summary import Summary

# Past this, a copy that its counts already trace is not linked as well.
_ALWAYS_LINKED_ROWS = 250_000
_HEAD_ROWS = 64


def self_test(
    dataset: Dataset, secret: bytes, p_w: float, copy: TableSurvey, stock: Stock, buyers: int
) -> tuple[float, bool]:
    """The copy's `log10_p_single`, and whether that would pass among `buyers`, or 1,000 if they are fewer."""
    model, detector = dataset.model, Detector(dataset.model, [secret], p_w)
    needed = _needed(model, p_w, buyers)
    reading = next((reading for reading in copy.readings if reading.dataset_id == dataset.id), None)
    if reading is None:
        return 0.0, False
    log10_p = float(detector.key_test(reading.summary).log10_p[0])
    if (p_w or model.plan.needs_no_labels or model.order is not None) and (
        log10_p > needed or stock.rows <= _ALWAYS_LINKED_ROWS
    ):
        linkage = link(model, stock, reading.sample).linkage
        log10_p = float(detector.key_test(reading.summary, linkage).log10_p[0])
    return log10_p, log10_p <= needed


def by_counts(model: Model, secret: bytes, p_w: float, copy: Rows, buyers: int) -> tuple[float, bool]:
    """The same from the copy's codes, with no linking. It is quicker, and never finds more."""
    log10_p = float(Detector(model, [secret], p_w).key_test(Summary.of(model, copy)).log10_p[0])
    return log10_p, log10_p <= _needed(model, p_w, buyers)


def by_order(model: Model, secret: bytes, p_w: float, held: Stock, buyers: int) -> tuple[float, bool]:
    """The same from the first rows of a copy that is shuffled and no more. Any other is not judged."""
    if model.order != () or p_w or model.plan.groups or model.plan.moved:
        return 0.0, False
    head = held.take(np.argsort(order_numbers(secret, held.identities))[:_HEAD_ROWS])
    sample = Sample(head.codes(slice(None)), {c: widened(v) for c, v in head.columns.items() if c not in head.labels})
    summary, linkage = Summary.of(model, sample.codes, head.rows), link(model, held, sample).linkage
    log10_p = float(Detector(model, [secret], p_w).key_test(summary, linkage).log10_p[0])
    return log10_p, log10_p <= _needed(model, p_w, buyers)


def _needed(model: Model, p_w: float, buyers: int) -> float:
    return math.log10(power.DEFAULT_ALPHA / max(buyers, power.PLANNED_BUYERS) / power.tests_per_key(model, p_w))

"""How many rows a plan needs against its colluders, measured by letting throwaway buyers collude on a stock."""

from collections.abc import Callable

import numpy as np

from auditor.watermark import power
from auditor.watermark.detector import Detector
from auditor.watermark.guard import Guard
from auditor.watermark.insertion import Inserter
from auditor.watermark.keyed import throwaway_secrets
from auditor.watermark.linking import Sample, link
from auditor.watermark.marks import linked_marks
from auditor.watermark.marks.rows.reach import rounded_up
from auditor.watermark.model import Model
from auditor.watermark.reference import Codes
from auditor.watermark.stock import Stock

_MARGIN = 1.6  # from one trial's evidence to that of 95 in 100


def rows_against_colluders(model: Model, guard: Guard, stock: Stock) -> int | None:
    """The worse of voting and telling the original, with each number's median. None if the stock has too few."""
    plan, secrets = model.plan, throwaway_secrets("colluders", model.plan.colluders)
    copies = [Inserter(model, guard, secret, plan.p_w).sample(stock) for secret in secrets]
    values = dict(copies[0].values)
    for column in (column for column in plan.moved if column in values):
        middle = np.sort([copy.values[column].view(np.float64) for copy in copies], axis=0)[len(copies) // 2]
        values[column] = np.where(np.isnan(middle), values[column], middle.view(np.uint64))
    key_set, weakest = Detector(model, secrets, plan.p_w), -np.inf
    for combine in _WAYS if plan.p_w else _WAYS[:1]:
        codes = {c: combine(np.array([copy.codes[c] for copy in copies]), stock.columns[c]) for c in stock.labels}
        linkage = link(model, stock, Sample(codes, values)).linkage
        holders = [(np.arange(len(secrets)), linkage)] if linkage else []
        tests = [log10_p for mark in linked_marks() for log10_p in key_set.linked_test(mark, holders).log10_p.values()]
        weakest = max(weakest, float(np.min([np.zeros(len(secrets)), *tests])))
    rows = _MARGIN * stock.rows * power.planned_level(model, plan.p_w) / min(weakest, -1e-9)
    return min(rounded_up(rows), stock.rows) if rows <= stock.rows else None


def _voted(copies: Codes, original: Codes) -> Codes:
    votes = np.array([(copies == own).sum(axis=0) for own in copies])
    return np.take_along_axis(copies, votes.argmax(axis=0)[None], axis=0).ravel()


def _told(copies: Codes, original: Codes) -> Codes:
    return np.where((copies == copies[0]).all(axis=0), copies[0], original)


_WAYS: tuple[Callable[[Codes, Codes], Codes], ...] = (_voted, _told)

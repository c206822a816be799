"""How many rows the test of steps needs, from the mean and the spread of one row's evidence for a throwaway key."""

import math

import numpy as np

from auditor.watermark.edit import Edit
from auditor.watermark.keyed import throwaway_secrets
from auditor.watermark.linking import Sample, link
from auditor.watermark.marks import biases
from auditor.watermark.marks.base import Batch, Copy, Leak
from auditor.watermark.marks.rows.reach import rounded_up
from auditor.watermark.marks.steps.moves import moved_values, step_editor
from auditor.watermark.marks.steps.proof import LEANS, SHARES, step_factors

_TRIED_ROWS = 1500
_MARGIN = 2.0  # standard deviations: 95 in 100, and a little for the trial's own error


def step_reach(leak: Leak) -> int | None:
    model, stock, selection = leak.model, leak.stock, leak.selection
    shown = [column for column in stock.columns if column in leak.columns and selection.shows(column)]
    if not set(model.plan.moved) & set(shown):
        return None
    among = np.arange(stock.rows) if selection.rows is None else np.flatnonzero(selection.rows)
    which = np.random.default_rng(model.plan.seed).choice(among, min(_TRIED_ROWS, len(among)), replace=False)
    (secret,), codes = throwaway_secrets("reach", 1), stock.codes(which)
    move, edit = step_editor(Copy(model, stock.guard, secret, leak.p_w, stock, selection)), Edit.none(len(which))
    edit = move(Batch(codes, np.zeros(0, np.int8), which), edit) if move else edit
    values = moved_values(model.plan, stock, which, edit)
    sample = Sample({c: codes[c] for c in shown if c in codes}, {c: values[c] for c in shown if c in values})
    gains = [np.zeros(0)]
    for part in step_factors(model, linkage) if (linkage := link(model, stock, sample).linkage) else ():
        places = biases.draws(secret, part.part, part.identities, part.bars)
        gains.append(part.logs[np.arange(len(places)), places, 0])
    mean, square = (float((np.concatenate(gains) ** power).sum()) / len(which) for power in (1, 2))
    if mean <= 0:
        return None
    needed, spread = math.log(len(SHARES) + len(LEANS)) - leak.log10_needed * math.log(10), _MARGIN * math.sqrt(square)
    rows = ((spread + math.sqrt(spread**2 + 4 * mean * needed)) / (2 * mean)) ** 2
    return rounded_up(rows) if rows <= len(among) else None

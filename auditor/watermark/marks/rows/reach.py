"""How many rows the row test needs, measured on a stock with throwaway keys."""

import math
from collections.abc import Collection

import numpy as np
from scipy.special import gammainccinv

from auditor.watermark.key_set import KeySet
from auditor.watermark.keyed import throwaway_secrets
from auditor.watermark.linking import Sample, link
from auditor.watermark.marks.layers.targets import Targets
from auditor.watermark.marks.rows.outcomes import Outcomes
from auditor.watermark.marks.rows.picks import pick_numbers, picks_of
from auditor.watermark.marks.rows.proof import SHARES, Evidence
from auditor.watermark.model import Model
from auditor.watermark.rules.breaking import breaking
from auditor.watermark.selection import EVERYTHING, Selection
from auditor.watermark.stock import Stock, widened

_KEYS = 4
_EDITS = 75  # picked in each trial
_MISSES = 0.05


def row_reach(
    model: Model,
    stock: Stock,
    p_w: float,
    log10_needed: float,
    columns: Collection[str] | None = None,
    selection: Selection = EVERYTHING,
) -> int | None:
    """The fewest intact rows, with these `columns`, that pass 95 times in 100. None if the stock has too few.

    Nearly all the evidence lies in the edits, whose number in a leak follows Poisson's law.
    """
    if not p_w:
        return None
    among = None if selection.rows is None else np.flatnonzero(selection.rows)
    held = stock.rows if among is None else len(among)
    random, rows = np.random.default_rng(model.plan.seed), min(math.ceil(_EDITS / p_w), held)
    shown = [column for column in stock.columns if (columns is None or column in columns) and selection.shows(column)]
    nats, edits = 0.0, 0
    for secret in throwaway_secrets("reach", _KEYS):
        key_set, which = KeySet(model, [secret], p_w), random.choice(held, rows, replace=False)
        which = which if among is None else among[which]
        codes = stock.codes(which)
        numbers, targets = pick_numbers(secret, stock.identities[which]), Targets(model, stock.guard, secret)
        picks = picks_of(numbers, len(model.grids), key_set.pick_chance)
        picks[targets.refusing(stock, which, picks, numbers)] = len(model.grids)
        edit = targets.edit(codes, picks)
        picks[selection.forbids(stock, edit) | breaking(model.plan, stock, which, edit)] = len(model.grids)
        copy = targets.edit(codes, picks).apply(codes)
        values = {column: widened(stock.columns[column][which]) for column in shown if column not in copy}
        sample = Sample({column: copy[column] for column in shown if column in copy}, values)
        if linkage := link(model, stock.with_columns(selection.columns or stock.columns), sample).linkage:
            nats += float(
                Evidence(key_set, Outcomes(model, linkage, key_set.pick_chance)).log_e(np.zeros(1, dtype=np.int64))[0]
            )
        edits += int(np.any([copy[c] != codes[c] for c in shown if c in copy] or [False], axis=0).sum())
    nats += _KEYS * math.log(len(SHARES))
    if nats <= 0 or not edits:
        return None
    enough = (math.log(len(SHARES)) - log10_needed * math.log(10)) / (nats / edits)
    reach = float(gammainccinv(enough, _MISSES)) * _KEYS * rows / edits
    return rounded_up(reach) if reach <= held else None


def rounded_up(rows: float) -> int:
    """To two figures."""
    unit = 10 ** max(len(str(math.ceil(rows))) - 2, 0)
    return int(math.ceil(rows / unit) * unit)

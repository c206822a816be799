"""Giving planned layers their acceptance step, and picking enough more rows to make up for the edits it refuses."""

from dataclasses import replace

import numpy as np

from auditor.watermark.arrays import ragged
from auditor.watermark.guard import Guard
from auditor.watermark.marks.layers.acceptance import Acceptance
from auditor.watermark.marks.layers.grid import Grid
from auditor.watermark.marks.layers.logit import CERTAIN
from auditor.watermark.model import Model
from auditor.watermark.plan import DEFAULT_P_W, MOST_P_W
from auditor.watermark.planning.logits import LogitFitter
from auditor.watermark.reference import Floats, Reference, take_rows
from auditor.watermark.stock import Stock

MOST_BOOST = 8.0
NARROWEST, _WIDE_ENOUGH = 5, 9  # in columns
_MOST_TRIES = 400_000  # of a candidate on a row


def boost_for(changed: float, p_w: float, columns: int) -> float:
    """For a layer that changes this share of the rows that it picks. A mean key then changes p_w of them all.

    In a narrow table that would be too many of the cells, so fewer rows change.
    """
    aim = min(max(columns, NARROWEST) / _WIDE_ENOUGH, 1)
    return round(min(aim / max(changed, 1e-9), MOST_BOOST, MOST_P_W / (p_w or DEFAULT_P_W)), 2)


def with_acceptance(reference: Reference, guard: Guard, stock: Stock, model: Model) -> Model:
    fitter = LogitFitter(reference, guard, stock, model.plan.layers[0].label_floor)
    edited = list(dict.fromkeys(column for layer in model.plan.layers for column in layer.y))
    logits = {column: fitter.fit(column, edited) for column in edited}
    grids, boosts = [], []
    for grid in model.grids:
        accepted = _accepted(grid, Acceptance(grid, logits), guard, fitter.sample)
        others = grid.x_rows[grid.candidate_x] - grid.cell_rows[grid.candidates]
        changed = float(grid.q * accepted @ others / grid.x_rows.sum())
        boosts.append(boost_for(changed, model.plan.p_w, len(reference.header)))
        grids.append(replace(grid, allowed=np.round(accepted * boosts[-1], 4)))
    return replace(model, plan=replace(model.plan, boosts=tuple(boosts)), grids=tuple(grids), logits=logits)


def _accepted(grid: Grid, acceptance: Acceptance, guard: Guard, sample: Stock) -> Floats:
    """For each candidate, the share of the other rows at its x that would take it."""
    widths = np.diff(grid.starts, append=len(grid.candidates))
    sample = sample.take(np.arange(min(sample.rows, int(_MOST_TRIES / widths.mean()))))
    rows, own = sample.codes(slice(None)), acceptance.own(sample)
    held = np.flatnonzero(own >= 0)
    run, place = ragged(widths[grid.owner[own[held]]])
    row = held[run]
    candidate = grid.starts[grid.owner[own[row]]] + place
    chances = acceptance.chances(sample, row, candidate) / CERTAIN
    tried = np.flatnonzero(chances)
    values = guard.with_followers(take_rows(acceptance.labels, candidate[tried]))
    chances[tried] *= guard.allows(take_rows(rows, row[tried]), values)
    at_x = np.bincount(grid.find_x(0, rows, slice(None)), minlength=len(grid.x_rows))
    others = at_x[grid.candidate_x] - np.bincount(own[held], minlength=len(grid.q))
    accepted: Floats = np.bincount(candidate, chances, len(grid.q)) / np.maximum(others, 1)
    return accepted

"""Making copies in memory, to see what damage they do."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from auditor.watermark.damage import Assessor, Damage
from auditor.watermark.edit import Edit
from auditor.watermark.guard import Guard
from auditor.watermark.insertion import Inserter
from auditor.watermark.keyed import throwaway_secrets
from auditor.watermark.model import Model
from auditor.watermark.reference import Reference
from auditor.watermark.selection import EVERYTHING, Selection
from auditor.watermark.stock import Stock

MOST_ROWS = 100_000
TRIAL_KEYS = tuple(throwaway_secrets("damage", 5))


def rehearse(
    reference: Reference,
    model: Model,
    stock: Stock,
    p_w: float,
    secrets: Sequence[bytes] = TRIAL_KEYS,
    selection: Selection = EVERYTHING,
) -> Damage:
    """The damage of the key whose worst coefficient is the median one. Of many rows, a sample is looked at."""
    which = np.arange(stock.rows) if selection.rows is None else np.flatnonzero(selection.rows)
    if len(which) > MOST_ROWS:
        which = np.sort(np.random.default_rng(model.plan.seed).choice(which, MOST_ROWS, replace=False))
    assessor = Assessor(reference, model.plan, stock.extract(None, selection.columns).take(which))
    guard, rows = Guard(reference), stock.codes(which)

    def edit_by(secret: bytes) -> Edit:
        inserter = Inserter(model, guard, secret, p_w)
        edit = inserter.editor(stock, selection)(rows, inserter.picks(stock, selection)[which], which)
        cells = {column: new for column, new in edit.cells.items() if selection.shows(column)}
        return replace(edit, cells=cells, moves={c: units for c, units in edit.moves.items() if selection.shows(c)})

    edits = [edit_by(secret) for secret in secrets]
    shifts = [assessor.worst_shift(edit) for edit in edits]
    median = int(np.argsort(shifts, kind="stable")[len(shifts) // 2])
    return replace(assessor.damage(edits[median]), shifts=tuple(sorted(shifts)))

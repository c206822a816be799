"""Columns that no longer agree with the stock's. Each is read another way, or else set aside as if it were lost."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from auditor.watermark.keyed import Numbers
from auditor.watermark.linking.comparison import Comparison
from auditor.watermark.linking.sample import Sample
from auditor.watermark.linking.scales import rescaled
from auditor.watermark.linking.shared import PROBED_VALUES, Paired, spread
from auditor.watermark.marks.steps.tolerance import Tolerance
from auditor.watermark.reference import Ints
from auditor.watermark.stock import Stock, widened

_DISAGREES = 0.7  # of the pairs
_AGREES = 0.4  # of the pairs, beyond those that agree with the wrong row
_OVER_CHANCE = 4


def revised(found: Comparison, stock: Stock, sample: Sample, tolerances: Sequence[Tolerance]) -> Sample | None:
    """None if there is nothing to change. Where no pair is sure, each row's best stands in."""
    t, j = found.sure_pairs()
    t, j = (t, j) if len(t) else found.pairs(found.best)
    if not len(t):
        return None
    pairs = zip(found.paired, found.columns, strict=True)
    kept = [paired for paired, column in pairs if column.differs(t, j).mean() <= _DISAGREES]
    names, sources = {paired.name for paired in kept}, {paired.source for paired in kept}
    aside = {paired.source for paired in found.paired} - sources

    probed, moved = spread(len(t), PROBED_VALUES), {tolerance.column: tolerance for tolerance in tolerances}
    rows, spare = found.places[t[probed]], {n: values for n, values in sample.values.items() if n not in sources}
    reread = {}
    for name in (name for name in stock.columns if name not in names and name not in stock.labels):
        ours = widened(stock.columns[name][j[probed]])
        if (source := _likest(name, ours, spare, rows, moved.get(name))) is not None:
            reread[name] = rescaled(spare[source], spare.pop(source)[rows], ours)
            aside.add(source)
    if not aside:
        return None
    codes = {name: cells for name, cells in sample.codes.items() if name not in aside}
    values = {name: cells for name, cells in sample.values.items() if name not in aside}
    outlines = {name: cells for name, cells in sample.outlines.items() if name in values and name not in reread}
    return replace(sample, codes=codes, values=values | reread, outlines=outlines)


def moved_in_part(found: Comparison) -> set[str]:
    """The moved columns that are still ours in some rows at least, as after a join that filled a few."""
    t, j = found.sure_pairs()
    agreeing = {c.name: [np.sum(~c.differs(t, rows)) for rows in (j, np.roll(j, 1))] for c in found.columns if c.near}
    return {name for name, (right, wrong) in agreeing.items() if right >= _OVER_CHANCE * (wrong + 1)}


def _likest(name: str, ours: Numbers, spare: dict[str, Numbers], rows: Ints, moved: Tolerance | None) -> str | None:
    """The suspect's column whose `rows`, in our units, agree best with `ours`."""
    shares, places = {}, np.arange(len(rows))
    for source, values in spare.items():
        column = Paired.of(name, source, ours, rescaled(values[rows], values[rows], ours), moved)
        shared = column.counted(places, places[:0])
        shares[source] = shared.differs(places, np.roll(places, 1)).mean() - shared.differs(places, places).mean()
    return max((source for source in shares if shares[source] >= _AGREES), key=shares.__getitem__, default=None)

"""Neighbours in a suspect that stand together in a stock too. Their order says nothing about any buyer."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from auditor.watermark.linkage import Linkage
from auditor.watermark.linking import Sample, link
from auditor.watermark.model import Model
from auditor.watermark.stock import Stock

_NEAR = 3  # rows


def without_inherited_order(model: Model, linkage: Linkage, sample: Sample, later: Iterable[Stock]) -> Linkage:
    """If a table took in a piece of one buyer's copy, all who bought it unshuffled have those rows in that order."""
    if linkage.places is None or np.count_nonzero(linkage.places >= 0) < 2:
        return linkage
    places = linkage.places.copy()
    rows = np.flatnonzero(places >= 0)
    rows = rows[np.argsort(places[rows])]
    placed = sample.take(places[rows])
    for stock in later:
        source = link(model, stock, placed).source
        is_near = (np.abs(np.diff(source)) <= _NEAR) & (source[1:] >= 0) & (source[:-1] >= 0)
        places[rows[1:][is_near]] = -1
    return replace(linkage, places=places)

"""Runs in sorted arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from auditor.watermark.reference import Flags, Ints


def is_first(ordered: NDArray[Any]) -> Flags:
    """Where each run of equal values begins."""
    first = np.ones(len(ordered), dtype=bool)
    first[1:] = ordered[1:] != ordered[:-1]
    return first


def ragged(sizes: Ints) -> tuple[Ints, Ints]:
    """For runs of these sizes laid end to end: each entry's run, and its place in the run."""
    run = np.repeat(np.arange(len(sizes)), sizes)
    return run, np.arange(len(run)) - (np.cumsum(sizes) - sizes)[run]


def places_in(values: NDArray[Any], among: NDArray[Any]) -> Ints:
    """For each value, the first place in `among` that holds it, or -1."""
    if not len(among):
        return np.full(len(values), -1)
    order = np.argsort(among, kind="stable")
    places = order[np.searchsorted(among[order], values).clip(max=len(among) - 1)]
    return np.where(among[places] == values, places, -1)

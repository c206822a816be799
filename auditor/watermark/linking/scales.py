"""Numbers that were put in other units, or rounded. Only powers of ten are undone, since those are exact."""

import numpy as np

from auditor.watermark.keyed import Numbers
from auditor.watermark.reference import Floats

_PLACES = np.arange(-9, 13)
_FEWEST_TO_TELL = 8


def rescaled(theirs: Numbers, like: Numbers, ours: Numbers) -> Numbers:
    """`theirs` in our units. `like` are some of them, beside the cells of `ours` that they may have come from."""
    with np.errstate(all="ignore"):
        powers = np.log10(ours.view(np.float64) / like.view(np.float64))
    powers = powers[np.isfinite(powers)]
    power, places = round(np.median(powers)) if len(powers) else 0, decimal_places(like)
    if not power or places is None or abs(power) > _PLACES[-1]:
        return theirs
    return _keeping_text(theirs, _shifted(np.rint(_shifted(theirs.view(np.float64), places)), power - places))


def rounded(values: Numbers, places: int) -> Numbers:
    """Halves go away from zero, as in a spreadsheet."""
    numbers = _shifted(values.view(np.float64), places)
    return _keeping_text(values, _shifted(np.trunc(numbers + np.copysign(0.5, numbers)), -places))


def decimal_places(values: Numbers) -> int | None:
    """The fewest that write all these numbers: -3 for thousands. None if they are too few to tell."""
    numbers = np.unique(values).view(np.float64)
    numbers = numbers[np.isfinite(numbers) & (np.abs(numbers) < 2**53)]
    if len(numbers) < _FEWEST_TO_TELL:
        return None
    shifted = numbers[:, None] * 10.0**_PLACES
    is_whole = (np.abs(shifted - np.rint(shifted)) <= 1e-13 * np.abs(shifted)).all(axis=0)
    return int(_PLACES[is_whole.argmax() if is_whole.any() else -1])


def _shifted(numbers: Floats, power: int) -> Floats:
    """A tenth is no exact float, so it divides."""
    with np.errstate(all="ignore"):
        return numbers * 10.0**power if power >= 0 else numbers / 10.0**-power


def _keeping_text(values: Numbers, numbers: Floats) -> Numbers:
    return np.where(np.isnan(numbers), values, (numbers + 0.0).view(np.uint64))

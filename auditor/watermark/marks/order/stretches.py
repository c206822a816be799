"""Finding a stretch of a shuffled copy in a table that is about to be sold. It stops a sale, and names nobody."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from auditor.watermark.arrays import places_in
from auditor.watermark.keyed import Numbers
from auditor.watermark.linking.shared import spread
from auditor.watermark.marks.order.numbers import order_numbers
from auditor.watermark.reference import Floats, Ints
from auditor.watermark.stock import Stock

_WORK, _LEAST_ROWS = 20_000_000, 4096  # rows times keys
_STRETCH = 16
_MOST_ROWS = 1 << 21
_CLOSEST = 1e-7  # the least gap that is told from 0
_ASTRAY = 0.2  # of the steps in a copy's order may be to a row from elsewhere


def in_order(
    table: Stock, sold: Iterable[Stock], secrets: Sequence[bytes], log10_level: float
) -> Iterator[tuple[int, float, slice]]:
    """Each key whose numbers some stretch of the table follows, up or down, with its corrected p and that stretch.

    From any one start, the product of the steps' weights ever reaches N with a chance of at most 1 in N.
    """
    rows = _worth_a_look(table, sold, min(max(_WORK // len(secrets), _LEAST_ROWS), _MOST_ROWS))
    if len(rows) < 2:
        return
    identities, tries = table.identities[rows], 2 * len(rows) * len(secrets)
    for key, secret in enumerate(secrets):
        gaps = np.diff(order_numbers(secret, identities))
        nats, start, end = max(_best_stretch(_nats(way)) for way in (gaps, ~gaps))
        if (log10_p := math.log10(tries) - nats / math.log(10)) <= log10_level:
            yield key, log10_p, slice(int(rows[start]), int(rows[end]) + 1)


def _worth_a_look(table: Stock, sold: Iterable[Stock], most: int) -> Ints:
    """All rows or, of too many, those that are out of their earlier order; then evenly spaced stretches."""
    rows = np.arange(table.rows)
    for earlier in sold if table.rows > most else ():
        places = places_in(table.identities[rows], earlier.identities)
        follows = np.concatenate([[False], (np.diff(places) == 1) & (places[:-1] >= 0), [False]])
        if len(rows := rows[~(follows[:-1] & follows[1:])]) <= most:
            break
    if len(rows) <= most:
        return rows
    return rows.take((spread(len(rows), most // _STRETCH)[:, None] + np.arange(_STRETCH)).ravel())


def _nats(gaps: Numbers) -> Floats:
    """The log of a density that favours small gaps of every size alike."""
    fractions = ((gaps >> np.uint64(33)).astype(np.int32).astype(np.float32) + 1) * np.float32(2.0**-31)
    nats: Floats = np.log(_ASTRAY + (1 - _ASTRAY) / math.log1p(1 / _CLOSEST) / (fractions + _CLOSEST))
    return nats


def _best_stretch(nats: Floats) -> tuple[float, int, int]:
    totals = np.append(0, np.cumsum(nats, dtype=np.float64))
    end = int((totals - np.minimum.accumulate(totals)).argmax())
    start = int(totals[: end + 1].argmin())
    return float(totals[end] - totals[start]), start, end

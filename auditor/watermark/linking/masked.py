"""A suspect's masked or clipped columns, beside the stock's. Both are cut down to what the suspect shows."""

from collections.abc import Collection, Iterator

import numpy as np

from auditor.watermark.keyed import Numbers
from auditor.watermark.linking.sample import Sample
from auditor.watermark.outlines import outlines_of_whole_numbers
from auditor.watermark.stock import Stock

_MOST = 0.8  # of the cells must show a bit, for it to be compared
_PROBED_ROWS, _COUNTED_ROWS = 512, 1 << 16


def masked_pairs(
    stock: Stock, sample: Sample, named: dict[str, str], free: Collection[str]
) -> Iterator[tuple[str, str, Numbers, Numbers]]:
    """The stock's column, the sample's, and their cells. `named` are pairs by name, and `free` may be paired anew."""
    left = [name for name in free if name in stock.outlines or stock.columns[name].dtype != np.uint64]
    for source in sorted(sample.outlines, key=lambda source: source not in named):
        outlines, shown = sample.outlines[source].T
        bits = _mostly_shown(shown[outlines > 0][:_PROBED_ROWS])
        theirs = outlines & bits
        # If few cells are clipped, the whole ones may tell more than the beginnings of all.
        is_whole = shown == ~np.uint64(0)
        if is_whole.mean() * np.log(len(np.unique(sample.values[source]))) >= np.log(len(np.unique(theirs))):
            continue
        options = [name for name in left if name == named[source]] if source in named else left
        options = [name for name in options if source in named or name not in named.values()]
        fits = {name: _fit(stock, name, bits, theirs[:_PROBED_ROWS]) for name in options}
        if fits and fits[best := max(fits, key=fits.__getitem__)] > 0:
            left.remove(best)
            yield best, source, _outlines(stock, best, slice(None)) & bits, theirs


def _mostly_shown(shown: Numbers) -> np.uint64:
    every = np.uint64(1) << np.arange(64, dtype=np.uint64)
    return np.uint64(every[np.count_nonzero(shown[:, None] & every, axis=0) >= _MOST * len(shown)].sum())


def _fit(stock: Stock, name: str, bits: np.uint64, probes: Numbers) -> float:
    ours = np.sort(_outlines(stock, name, slice(None, None, -(-stock.rows // _COUNTED_ROWS))) & bits)
    counts = np.searchsorted(ours, probes, "right") - np.searchsorted(ours, probes)
    return float(np.log1p(counts).sum() + np.count_nonzero(counts))


def _outlines(stock: Stock, name: str, rows: slice) -> Numbers:
    return (
        stock.outlines[name][rows] if name in stock.outlines else outlines_of_whole_numbers(stock.columns[name][rows])
    )

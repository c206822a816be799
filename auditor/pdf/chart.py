"""The geometry of the chart: a histogram of unrelated keys' scores, and the named key's place beside it."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

LEFT, RIGHT, TOP, BASE = 20.0, 500.0, 34.0, 130.0
_BINS = 80


def layout(score: float, decoys: Sequence[float]) -> dict[str, Any]:
    least, most = min(*decoys, score), max(*decoys, score)
    step = _round_step((most - least) / 6 or 1)
    low, high = math.floor(least / step - 0.1) * step, math.ceil(most / step + 0.1) * step

    def place(value: float) -> float:
        return round(LEFT + float((value - low) / (high - low)) * (RIGHT - LEFT), 1)

    counts = Counter(int((value - low) / (high - low) * _BINS) for value in decoys)
    width, tallest = (RIGHT - LEFT) / _BINS, max(counts.values())
    heights = {slot: round((BASE - TOP) * n / tallest, 1) for slot, n in sorted(counts.items())}
    return {
        "bars": [{"x": LEFT + slot * width, "y": BASE - h, "width": width, "height": h} for slot, h in heights.items()],
        "ticks": [
            {"x": place(low + i * step), "label": f"{low + i * step:,g}".replace("-", "−")}
            for i in range(round((high - low) / step) + 1)
        ],
        "key": place(score),
        "decoys": max(place(decoys[len(decoys) // 2]), LEFT + 45),
    }


def _round_step(rough: float) -> float:
    unit = 10.0 ** math.floor(math.log10(rough))
    return next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= rough)

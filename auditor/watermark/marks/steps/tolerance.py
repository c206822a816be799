"""How far the numbers of one column may move, and the steps that this leaves each of them."""

from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from auditor.watermark.keyed import Numbers
from auditor.watermark.marks import biases
from auditor.watermark.reference import Flags, Floats, Ints

MOST_STEPS = 4  # to each side
LEAST_WEIGHT = 256
MOST_UNITS = 2.0**53
_BLUR = 2.0**-39  # of a fraction in a stock
_POWERS = np.array([float(10**power) for power in range(17)])
_TOLERANCES_IN_A_BUCKET = 16


@dataclass(frozen=True, eq=False)
class Ladder:
    """A row's values are its own plus k `size` units, for k from -`count` to `count`."""

    size: Ints
    count: Ints


@dataclass(frozen=True)
class Tolerance:
    """`amount` and `unit` are decimals. A number moves by whole units, within the one of `spans` that holds it.

    Spans are closed, rising, and counted in units. With `figures`, a number has that many significant digits.
    """

    column: str
    amount: str
    is_percent: bool
    unit: str
    spans: tuple[tuple[int, int], ...]
    figures: int = 0
    bands: tuple[str, ...] = ()  # the columns that follow from it, and that nothing may edit
    clashes: tuple[tuple[str, int, tuple[int, ...]], ...] = ()  # a column, a code, and the units that never go with it

    def __str__(self) -> str:
        return self.amount + "%" * self.is_percent

    def in_units(self, values: Numbers) -> Floats:
        """NaN for a cell that is no number."""
        units = values.view(np.float64) / float(self.unit)
        with np.errstate(invalid="ignore"):
            return np.where(np.abs(units - np.rint(units)) <= np.abs(units) * _BLUR, np.rint(units), units)

    def ladder(self, values: Numbers, most: Floats | float = np.inf) -> Ladder:
        """The same to both sides, so that no mean drifts. `most` is a further limit, in units."""
        units, (lows, highs) = self.in_units(values), np.array(self.spans, dtype=np.float64).reshape(-1, 2).T
        span = np.maximum(np.searchsorted(lows, units, "right") - 1, 0)
        room = np.minimum(np.minimum(units - lows[span], highs[span] - units), most)
        room = np.floor(np.nan_to_num(np.minimum(room, self._allowed(units))).clip(0, MOST_UNITS)).astype(np.int64)
        grain = np.ones(len(units), dtype=np.int64)
        if self.figures:
            digits = np.searchsorted(_POWERS, np.nan_to_num(np.abs(units)), "right")
            grain = 10 ** np.maximum(digits - self.figures, 0)
        count = np.minimum(room // grain, MOST_STEPS)
        return Ladder(room // grain // np.maximum(count, 1) * grain, count)

    def is_step(self, values: Numbers, moved: Numbers) -> Flags:
        """Whether some key could move each of the `values` to its `moved`, or leave it there."""
        ladder, distance = self.ladder(values), np.abs(self.in_units(moved) - self.in_units(values))
        with np.errstate(invalid="ignore"):
            is_step: Flags = (distance <= ladder.size * ladder.count) & (distance % np.maximum(ladder.size, 1) == 0)
        return is_step

    def window(self, values: Numbers) -> Floats:
        """For each value that was seen, how far from it the true one may lie."""
        if not self.is_percent:
            return np.full(len(values), float(self.amount) * (1 + 2**-10))
        share = float(self.amount) / 100
        return np.abs(values.view(np.float64)) * (share / (1 - share) * (1 + 2**-10))

    def buckets(self, values: Numbers) -> Numbers:
        """Coarse values, which few moves change. Any other cell stays as it is."""
        numbers = values.view(np.float64)
        if self.is_percent:
            kept = max(int(100 / float(self.amount) / _TOLERANCES_IN_A_BUCKET).bit_length() - 1, 0)
            coarse = values >> np.uint64(max(52 - kept, 0))
        else:
            coarse = (np.floor(numbers / (float(self.amount) * _TOLERANCES_IN_A_BUCKET)) + 0.0).view(np.uint64)
        return np.where(np.isnan(numbers), values, coarse)

    def _allowed(self, units: Floats) -> Floats:
        if self.is_percent:
            return np.abs(units) * float(self.amount) / 100
        return np.full(len(units), float(Decimal(self.amount) // Decimal(self.unit)))


def part_of(number: int) -> str:
    """The name of a tolerance's biases, and of the subkey that draws by them."""
    return f"steps/{number}"


def step_bars(secret: bytes, identities: Numbers, count: Ints) -> biases.Bars:
    """Place i stands for k = i - count. Squares of even numbers are dense near 0, as Tardos's biases are."""
    places = np.arange(2 * MOST_STEPS + 1)
    weights = biases.bias_bytes(secret, identities)[:, : len(places)].astype(np.int64) ** 2 + LEAST_WEIGHT
    return biases.bars_of(weights * (places <= 2 * count[:, None]))

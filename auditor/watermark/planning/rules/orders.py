"""Finding orders: one number or date is never above another, though their ranges overlap."""

from collections.abc import Iterator, Mapping
from itertools import permutations

import numpy as np

from auditor.watermark.planning.rules.profile import Profile
from auditor.watermark.reference import Floats
from auditor.watermark.rules.kinds import LEAST_SHARE, Order

_SCREENED_ROWS, _MOST_COLUMNS = 500, 128
_LEAST_BY_CHANCE, _SHARE_BY_CHANCE = 20, 0.02  # rows out of order, if the columns were shuffled apart
_OF_CHANCE = 0.1


def find_orders(profile: Profile) -> list[Order]:
    numbers = {column: cells for column, cells in profile.numbers.items() if profile.sizes[column] > 2}
    every = {(order.low, order.high): order for order in (*_orders(profile.times), *_orders(numbers))}
    # Two columns that are equal have a formula.
    return [order for (low, high), order in every.items() if (high, low) not in every]


def _orders(columns: Mapping[str, Floats]) -> Iterator[Order]:
    for low, high in permutations(list(columns)[:_MOST_COLUMNS], 2):
        if np.count_nonzero(columns[low][:_SCREENED_ROWS] > columns[high][:_SCREENED_ROWS]) > 0.03 * _SCREENED_ROWS:
            continue
        both = np.isfinite(columns[low] + columns[high])
        lows, highs = columns[low][both], columns[high][both]
        broken, by_chance = np.count_nonzero(lows > highs), np.count_nonzero(lows > np.roll(highs, 1))
        allowed = min((1 - LEAST_SHARE) * len(lows), _OF_CHANCE * by_chance)
        if by_chance >= max(_LEAST_BY_CHANCE, _SHARE_BY_CHANCE * len(lows)) and broken <= allowed:
            unmet = np.count_nonzero(lows >= highs)
            is_strict = bool(unmet <= allowed)
            yield Order.of(low, high, strict=is_strict, share=1 - int(unmet if is_strict else broken) / len(lows))

"""The distributions of the paper's simulations. Each gives its X and Y columns as integers."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from auditor.watermark.reference import Ints, Reference, sort_labels

Random = np.random.Generator
Columns = dict[str, Ints]
Law = Callable[[Random, int], Columns]

_X_SHARES = (0.526, 0.263, 0.053, 0.053, 0.053, 0.053)
_Y_SHARES = (0.077, 0.077, 0.077, 0.769)


def first(random: Random, rows: int, x_columns: int = 2) -> Columns:
    x = {f"X{i + 1}": _draw(random, rows, _X_SHARES) for i in range(x_columns)}
    return x | {name: _draw(random, rows, _Y_SHARES) for name in ("Y1", "Y2")}


def second(random: Random, rows: int) -> Columns:
    return first(random, rows, 3)


def third(random: Random, rows: int) -> Columns:
    x1, x4, noise = random.integers(4, size=rows), random.integers(3, size=rows), _draw(random, rows, (0.8, 0.2))
    y1 = _either(random, (x4 + noise, noise), (0.9, 0.1))
    x2, y2 = _either(random, (x1, noise), (0.9, 0.1)), _either(random, (y1, noise), (0.9, 0.1))
    return {"X1": x1, "X2": x2, "X3": np.minimum(3, x1 + noise), "X4": x4, "Y1": y1, "Y2": y2}


def fourth(random: Random, rows: int) -> Columns:
    x1, x2 = random.integers(3, size=(2, rows))
    noise1, noise2 = (_draw(random, rows, (0.95, 0.05)) for _ in range(2))
    y1, y2 = random.integers(2, size=rows), np.maximum(1, x1 - noise2)
    return {"X1": x1, "X2": x2, "X3": x1 - x2 + noise1, "Y1": y1, "Y2": y2}


def fifth(random: Random, rows: int) -> Columns:
    x1, x2 = (_draw(random, rows, (0.375, 0.25, 0.125, 0.125, 0.125)) for _ in range(2))
    x3 = _either(random, (np.minimum(6, x1 + x2), np.zeros_like(x1)), (0.9, 0.1))
    x4 = _either(random, (x1, x2, x3), (0.8, 0.1, 0.1))
    x5 = _either(random, (np.maximum(0, x4 - x1), np.full_like(x1, 5)), (0.9, 0.1))
    noise1, noise2 = _draw(random, rows, (0.92, 0.04, 0.04)), _draw(random, rows, (0.8, 0.2))
    y1, y2 = np.minimum(7, x1 + x2 + noise1), np.minimum(7, x3 + x4 + noise1)
    y3, y4 = np.maximum(0, y2 - x5 - noise1), np.minimum(0, y2 - x4 + noise2)
    return {"X1": x1, "X2": x2, "X3": x3, "X4": x4, "X5": x5, "Y1": y1, "Y2": y2, "Y3": y3, "Y4": y4}


def as_reference(columns: Columns) -> Reference:
    coded = {}
    for name, values in columns.items():
        distinct, places = np.unique(values, return_inverse=True)
        coded[name] = sort_labels([str(value) for value in distinct], places)
    return Reference(tuple(columns), {c: v[0] for c, v in coded.items()}, {c: v[1] for c, v in coded.items()})


def _draw(random: Random, rows: int, shares: Sequence[float]) -> Any:
    return random.choice(len(shares), rows, p=np.array(shares) / sum(shares))


def _either(random: Random, options: Sequence[Ints], shares: Sequence[float]) -> Any:
    return np.choose(_draw(random, len(options[0]), shares), options)

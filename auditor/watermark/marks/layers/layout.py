"""Building a layer's grid from the reference."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from auditor.watermark import keyed
from auditor.watermark.errors import WatermarkError
from auditor.watermark.guard import Guard
from auditor.watermark.marks.layers.grid import Branch, Grid
from auditor.watermark.plan import Layer
from auditor.watermark.reference import Codes, Flags, Floats, Ints, Reference, Rows, take_rows
from auditor.watermark.tuples import distinct, ranks

LEAST_ROWS_FOR_A_TARGET = 3
PSEUDO_ROWS = 2
MOST_CELLS = 1_000_000
MOST_BRANCHES = 2_000
_ROWS_PER_X_FOR_THE_GUARD = 200


def lay_out(reference: Reference, guard: Guard, layer: Layer, selectors: Sequence[str] = ()) -> Grid:
    z_tuples, z_branch, routes = _routes(reference, layer, selectors)
    branches: list[Branch] = []
    parts: list[dict[str, Ints | Floats]] = []
    first_x = cells = 0
    for prefix, x, y, which in routes:
        rows = take_rows(reference.codes, which)
        x_tuples, x_of = distinct([rows[column] for column in x])
        y_tuples, y_of = distinct([reference.codes[column] for column in y])
        branch = Branch(prefix, x, y, x_tuples, y_tuples, np.bincount(y_of), first_x)
        if layer.scheme != "plausible" and cells + len(x_tuples) * len(y_tuples) > MOST_CELLS:
            raise WatermarkError(
                f"X and Y have more than {MOST_CELLS:,} combinations; name fewer columns, or use sparse columns"
            )
        part = _cells(reference, guard, layer, branch, rows, x_of, y_of[which])
        parts.append({**part, "cell_x": part["cell_x"] + first_x, "candidates": part["candidates"] + cells})
        branches.append(branch)
        first_x, cells = first_x + len(x_tuples), cells + len(part["cell_x"])
    arrays: dict[str, Any] = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if not len(arrays["candidates"]):
        raise WatermarkError(
            f"no value of X ({', '.join(layer.x)}) has two possible targets in Y ({', '.join(layer.y)}); "
            "name other columns, or try --scheme marginal"
        )
    labels = {column: reference.labels[column] for column in layer.columns}
    return Grid(layer, labels, tuple(branches), z_tuples, z_branch, **arrays)


def plausible(cell_x: Ints, cell_rows: Ints, x_rows: Ints, common: Flags, layer: Layer) -> Flags:
    """Which cells can be targets. `common` says whether all of a cell's y labels reach the floor."""
    chosen = common & (cell_rows >= LEAST_ROWS_FOR_A_TARGET)
    chosen &= x_rows[cell_x] >= layer.x_floor
    choices = np.bincount(cell_x, chosen).astype(np.int64)
    if layer.rarest and chosen.any():
        span = cell_rows.max() + 1
        by_rarity = np.sort(cell_x[chosen] * span + cell_rows[chosen]) % span
        last = np.cumsum(choices) - choices + np.minimum(choices, layer.rarest) - 1
        chosen &= cell_rows <= by_rarity[last][cell_x]
    return chosen & (choices >= 2)[cell_x]


def _cells(
    reference: Reference, guard: Guard, layer: Layer, branch: Branch, rows: Rows, x_of: Ints, y_of: Ints
) -> dict[str, Ints | Floats]:
    width = len(branch.y_tuples)
    if layer.scheme == "plausible":
        keys, cell_rows = np.unique(x_of * width + y_of, return_counts=True)
        cell_x, cell_y = np.divmod(keys, width)
        sizes = [reference.counts[column][branch.y_tuples[:, i]] for i, column in enumerate(branch.y)]
        common = np.min(sizes, axis=0) >= layer.label_floor
        candidates = np.flatnonzero(plausible(cell_x, cell_rows, np.bincount(x_of), common[cell_y], layer))
    else:
        cell_rows = np.bincount(x_of * width + y_of, minlength=len(branch.x_tuples) * width)
        cell_x, cell_y = np.divmod(np.arange(len(cell_rows)), width)
        candidates = np.arange(len(cell_rows) if width > 1 else 0)
    x, y = cell_x[candidates], cell_y[candidates]
    x_rows, marginal = np.bincount(x_of), branch.y_rows[y] / reference.rows
    guarded = layer.scheme == "plausible"
    return {
        "cell_x": cell_x,
        "cell_y": cell_y,
        "cell_rows": cell_rows,
        "candidates": candidates,
        "weight": branch.y_rows[y] if layer.scheme == "marginal" else np.ones(len(y), dtype=np.int64),
        "allowed": _allowed(guard, branch, rows, x_of, x, y) if guarded else np.ones(len(y)),
        "smoothed": (cell_rows[candidates] + PSEUDO_ROWS * marginal) / (x_rows[x] + PSEUDO_ROWS),
        "blurred": _blurred(reference, branch, cell_x, cell_y, cell_rows)[candidates],
    }


def _allowed(guard: Guard, branch: Branch, rows: Rows, x_of: Ints, x: Ints, y: Ints) -> Floats:
    """Try each candidate on rows spread evenly over those at its x."""
    order, x_rows = np.argsort(x_of, kind="stable"), np.bincount(x_of)
    tries = np.minimum(x_rows, _ROWS_PER_X_FOR_THE_GUARD)[x]
    candidate = np.repeat(np.arange(len(x)), tries)
    step = np.arange(len(candidate)) - np.repeat(np.cumsum(tries) - tries, tries)
    row = order[(np.cumsum(x_rows) - x_rows)[x][candidate] + step * x_rows[x][candidate] // tries[candidate]]
    allowed, moving = np.ones(len(row), dtype=bool), guard.moving(branch.y)
    for i, column in enumerate(branch.y):
        allowed &= guard.allowed_labels(rows, column, moving)[row, branch.y_tuples[y, i][candidate]]
    return np.bincount(candidate, allowed, len(x)) / tries


def _blurred(reference: Reference, branch: Branch, cell_x: Ints, cell_y: Ints, cell_rows: Ints) -> Floats:
    columns = [*branch.x_tuples[cell_x].T, *branch.y_tuples[cell_y].T]
    x_rows = np.bincount(cell_x, cell_rows)
    at_cell, at_x = np.zeros(len(cell_x)), len(branch.y) * x_rows.astype(float)
    for i, column in enumerate((*branch.x, *branch.y)):
        size = len(reference.labels[column])
        at_cell += _pooled(columns, i, cell_rows) / size
        if i < len(branch.x):
            at_x += _pooled(list(branch.x_tuples.T), i, x_rows) / size
    blurred: Floats = at_cell / at_x[cell_x]
    return blurred


def _pooled(columns: list[Codes], ignored: int, counts: Ints | Floats) -> Floats:
    """For each tuple, the total count of those that differ from it in one given column at most."""
    group, _ = ranks([np.zeros_like(c) if i == ignored else c for i, c in enumerate(columns)])
    return np.bincount(group, counts)[group].astype(float)


Route = tuple[tuple[str, ...], tuple[str, ...], tuple[str, ...], Ints | slice]


def _routes(reference: Reference, layer: Layer, selectors: Sequence[str]) -> tuple[Codes, Ints, list[Route]]:
    """The paper's Algorithm 5: z picks a combination of tX under secret 1, and one of tY under secret 2."""
    if not layer.z:
        return np.zeros((0, 0), np.int32), np.zeros(0, np.int64), [((), layer.x, layer.y, slice(None))]
    z_tuples, z_of = distinct([reference.codes[column] for column in layer.z])
    blocks = keyed.digests([reference.labels[column] for column in layer.z], z_tuples)
    sizes = math.comb(len(layer.x), layer.x_dim), math.comb(len(layer.y), layer.y_dim)
    idx, idy = (
        [u % size for u in keyed.keyed_numbers(bytes.fromhex(secret), blocks).tolist()]
        for secret, size in zip(selectors, sizes, strict=True)
    )
    picks = list(zip(idx, idy, strict=True))
    places = {pick: i for i, pick in enumerate(sorted(set(picks)))}
    if len(places) > MOST_BRANCHES:
        raise WatermarkError(f"Z picks more than {MOST_BRANCHES:,} combinations; name fewer columns for --z")
    z_branch = np.array([places[pick] for pick in picks])
    routes: list[Route] = [
        (
            (str(i), str(j)),
            tuple(combination(layer.x, layer.x_dim, i)),
            tuple(combination(layer.y, layer.y_dim, j)),
            np.flatnonzero(z_branch[z_of] == place),
        )
        for (i, j), place in places.items()
    ]
    return z_tuples, z_branch, routes


def combination(columns: Sequence[str], size: int, index: int) -> Iterator[str]:
    """The `index`th combination in lexicographic order, without listing those before it."""
    for place, column in enumerate(columns):
        if size == 0:
            return
        starting_here = math.comb(len(columns) - place - 1, size - 1)
        if index < starting_here:
            yield column
            size -= 1
        else:
            index -= starting_here

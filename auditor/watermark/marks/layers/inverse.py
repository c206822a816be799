"""The paper's insertion-inverse test (Algorithms 2 to 4), for many keys at once.

d is a sum over x, and a key changes one term at each. So d = base + the sum over x of change(x, h(x)),
both for the suspect and for each draw from the prior.
"""

from collections.abc import Iterable, Iterator
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from auditor.watermark.errors import WatermarkError
from auditor.watermark.marks.layers.grid import Grid, LayerCounts
from auditor.watermark.marks.layers.prior import Sampler, log_gammas
from auditor.watermark.plan import Plan
from auditor.watermark.reference import Floats, Ints

_NUMBERS_AT_ONCE = 250_000
_KEPT_NUMBERS = 8_000_000

_Terms = tuple[Floats, Floats]  # for some draws: each one's base, and its change for each target
# They owe nothing to a key, and cost a second. Each named key is tested again alone, in every table that names it.
_KEPT: WeakKeyDictionary[Grid, tuple[object, list[_Terms]]] = WeakKeyDictionary()


def one_hot(targets: Ints, width: int) -> csr_array:
    """Keys by candidates, with a 1 at each target. A product with it sums over x for every key."""
    keys, size = targets.shape
    places = np.arange(keys + 1, dtype=np.int32 if targets.size < 2**31 else np.int64) * size
    return csr_array((np.ones(targets.size), targets.ravel().astype(places.dtype), places), (keys, width))


def distance_terms(grid: Grid, counts: LayerCounts, p: float) -> tuple[float, Floats]:
    """The suspect's base, and the change for each candidate."""
    at_x = np.maximum(counts.at_x, 1)
    keep = 1 - _strengths(grid, p)
    half = grid.x_rows / grid.x_rows.sum() / 2
    gap = counts.at_cell / (at_x * keep)[grid.cell_x] - grid.cell_rows / grid.x_rows[grid.cell_x]
    outside = (counts.at_x - np.bincount(grid.cell_x, counts.at_cell)) / (at_x * keep)
    base = half[grid.cell_x] @ np.abs(gap) + half @ outside
    gap, x = gap[grid.candidates], grid.candidate_x
    return float(base), half[x] * (np.abs(gap - p / (1 - p)) - np.abs(gap)) * (counts.at_x[x] > 0)


def null_distances(plan: Plan, layer: int, grid: Grid, targets: Ints, p: float) -> Floats:
    """Keys by draws. One set of gamma variates serves all keys, with a spare at each x for a new target."""
    # A target is a cell that the reference holds, or else its x's spare.
    is_held = grid.cell_rows[grid.candidates] > 0
    known = int(is_held.sum())
    column = np.where(is_held, np.cumsum(is_held) - 1, known + grid.candidate_x)
    chosen = one_hot(column[targets], known + len(grid.x_rows))
    terms: Iterable[_Terms] = _null_terms(plan, layer, grid, p)
    if chosen.shape[1] * plan.draws <= _KEPT_NUMBERS:
        asked, kept = (plan.prior, plan.seed, plan.draws, layer, p), _KEPT.get(grid)
        _, terms = _KEPT[grid] = kept if kept and kept[0] == asked else (asked, list(terms))
    return np.hstack([chosen @ changes + base for base, changes in terms])


def _null_terms(plan: Plan, layer: int, grid: Grid, p: float) -> Iterator[_Terms]:
    held = np.flatnonzero(grid.cell_rows)
    x, spares = grid.cell_x[held], len(grid.x_rows)
    starts = np.flatnonzero(np.diff(x, prepend=-1))
    share, half = grid.cell_rows[held] / grid.x_rows[x], grid.x_rows / grid.x_rows.sum() / 2
    keep, shift = 1 - _strengths(grid, p), p / (1 - p)
    is_held = grid.cell_rows[grid.candidates] > 0
    known = np.searchsorted(held, grid.candidates[is_held])
    for logs in _draws(plan, layer, len(held) + spares):
        cells, spare = logs[:, : len(held)], logs[:, len(held) :]
        top = np.maximum.reduceat(cells, starts, axis=1)
        gammas = np.exp(np.maximum(cells - top[:, x], -700))
        total = np.add.reduceat(gammas, starts, axis=1)
        drawn = gammas / (total * keep)[:, x]
        gap = drawn - share
        at_x = np.add.reduceat(np.abs(gap), starts, axis=1)
        to_known = half[x[known]] * (np.abs(gap[:, known] - shift) - np.abs(gap[:, known]))
        to_spare = np.zeros_like(at_x)
        if not is_held.all():
            new = np.exp(spare - np.logaddexp(spare, top + np.log(total)))
            rest = np.add.reduceat(np.abs(drawn * (1 - new)[:, x] - share), starts, axis=1)
            to_spare = half * (rest + np.abs(new / keep - shift) - at_x)
        yield at_x @ half, np.ascontiguousarray(np.hstack([to_known, to_spare]).T)


def sampled_null(grid: Grid, targets: Ints, p: float, sampler: Sampler, plan: Plan, layer: int) -> Floats:
    """The null under a user's own prior. Its draws cannot be shared, so each key gets its own."""
    rows = []
    for own in targets:
        cells = support(grid, own)
        random = np.random.default_rng([plan.seed, layer])
        vectors = np.array([sampler(random, len(cells)) for _ in range(plan.draws)], dtype=float)
        if vectors.shape[1:] != cells.shape or not (np.all(vectors >= 0) and np.allclose(vectors.sum(axis=1), 1)):
            raise WatermarkError(f"the sampler must give {len(cells)} probabilities that sum to 1")
        rows.append(vector_distances(grid, own, p, vectors))
    return np.array(rows)


def support(grid: Grid, targets: Ints) -> Ints:
    """Algorithm 2: the cells that the reference holds, and one key's targets."""
    return np.union1d(np.flatnonzero(grid.cell_rows), grid.candidates[targets])


def vector_distances(grid: Grid, targets: Ints, p: float, vectors: Floats) -> Floats:
    """d for each row of `vectors`, which are probabilities over one key's support."""
    cells = support(grid, targets)
    x = grid.cell_x[cells]
    at_x = np.add.reduceat(vectors, np.flatnonzero(np.diff(x, prepend=-1)), axis=1)[:, x]
    given = np.divide(vectors, at_x, out=np.zeros_like(vectors), where=at_x > 0)
    inverted = (given - p * np.isin(cells, grid.candidates[targets])) / (1 - _strengths(grid, p)[x]) * (at_x > 0)
    distances: Floats = np.abs(inverted * grid.x_rows[x] - grid.cell_rows[cells]).sum(axis=1) / grid.x_rows.sum() / 2
    return distances


def p_values(distances: Floats, null: Floats) -> Floats:
    values: Floats = (1 + np.count_nonzero(null <= distances[:, None], axis=1)) / (1 + null.shape[1])
    return values


def _strengths(grid: Grid, p: float) -> Floats:
    strengths = np.zeros(len(grid.x_rows))
    strengths[grid.marked_x] = p
    return strengths


def _draws(plan: Plan, layer: int, cells: int) -> Iterator[Floats]:
    # numpy promises never to change RandomState's streams, so a finding can be repeated years later.
    concentrations = plan.prior.concentrations(np.random.RandomState([plan.seed]), plan.draws)
    random, step = np.random.RandomState([plan.seed, layer]), max(_NUMBERS_AT_ONCE // cells, 1)
    for start in range(0, plan.draws, step):
        yield log_gammas(random, concentrations[start : start + step], cells)

"""Choosing variants against a number of colluders: their columns, their biases, and how many rows have one."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from auditor.watermark.errors import WatermarkError
from auditor.watermark.guard import Guard
from auditor.watermark.keyed import Numbers, throwaway_secrets
from auditor.watermark.linking.shared import spread
from auditor.watermark.marks.steps.dependence import band_of
from auditor.watermark.marks.variants.choice import LEVELS, Variants
from auditor.watermark.planning.search import editable
from auditor.watermark.reference import Reference

COLLUDERS_RANGE = (2, 20)
# c colluders who mix their copies leave 1 / 2c² nats in a variant, and no way of theirs leaves much less.
ROWS_PER_SQUARE = 100
MOST_SHARE = 0.25  # of the rows, that may have a variant
MOST_COLUMNS = 3
LINKED_ROWS, LINKED_CELLS = 100_000, 4_000_000  # a scan links at least so much of any table
_RARE_SHARE = 0.011
_LEAST_YIELD = 0.5  # of the best column's
_STUDIED_ROWS = 20_000
_TRIED = 2**32


def variant_columns(
    reference: Reference, guard: Guard, barred: Collection[str], values: Mapping[str, Numbers]
) -> dict[str, float]:
    """The best first, each with the share of tried rows that get a variant there.

    A column that is tied to another, or is a band of some number, is passed over.
    """
    tied = {c for column in reference.columns for f in guard.followers(column) for c in (column, f)}
    shares = {
        column: _yield(reference, guard, column)
        for column in reference.columns
        if editable(reference, guard, column, ()) and column not in barred and column not in tied
    }
    ranked: list[str] = []
    for column in sorted(shares, key=lambda column: -shares[column]):
        if len(ranked) < MOST_COLUMNS and shares[column] > 0 and not _is_band(column, reference, values):
            ranked.append(column)
    return {column: shares[column] for column in ranked if shares[column] >= _LEAST_YIELD * shares[ranked[0]]}


def plan_variants(reference: Reference, shares: Mapping[str, float], colluders: int) -> Variants:
    if not shares:
        raise WatermarkError(
            "--colluders needs a categorical column that may be edited; allow one with --edit, or use --tolerance"
        )
    wanted, share = ROWS_PER_SQUARE * colluders**2, float(np.mean(list(shares.values())))
    rows, most = min(reference.rows, LINKED_ROWS, LINKED_CELLS // len(reference.header)), min(MOST_SHARE, share)
    if wanted > most * rows:
        enough = math.isqrt(int(most * rows / ROWS_PER_SQUARE))
        remedy = f"--colluders {enough}, or " if enough >= COLLUDERS_RANGE[0] else ""
        linked = f", and a scan links {rows:,} of them" if rows < reference.rows else ""
        raise WatermarkError(
            f"the table is too small for {colluders} colluders: that needs about {math.ceil(wanted / most):,} rows, "
            f"and it has {reference.rows:,}{linked}. Try {remedy}--tolerance on a number"
        )
    weights = tuple(_weights(reference, column) for column in shares)
    return Variants(tuple(shares), weights, int(_TRIED * wanted / rows / share), _levels(colluders))


def _levels(colluders: int) -> tuple[int, ...]:
    """Legendre's nodes, which serve c colluders as the arcsine law serves any number."""
    nodes = np.polynomial.legendre.leggauss(colluders // 2 + 1)[0]
    return tuple(np.rint(LEVELS * (nodes + 1) / 2).astype(int).tolist())


def _weights(reference: Reference, column: str) -> tuple[int, ...]:
    """A blank is no plausible label, and a rare one would be cleaned away."""
    counts = zip(reference.labels[column], reference.counts[column].tolist(), strict=True)
    return tuple(count if label.strip() and count >= _RARE_SHARE * reference.rows else 0 for label, count in counts)


def _yield(reference: Reference, guard: Guard, column: str) -> float:
    weights, rows = _weights(reference, column), spread(reference.rows, _STUDIED_ROWS)
    if not any(weights):
        return 0.0
    every = Variants((column,), (weights,), _TRIED, (1,))
    identities = np.arange(reference.rows, dtype=np.uint64)
    offered = every.offered(throwaway_secrets("yield", 1)[0], identities, reference.codes, rows, guard)
    return float((offered.column >= 0).mean())


def _is_band(column: str, reference: Reference, values: Mapping[str, Numbers]) -> bool:
    for name, cells in values.items():
        is_number = np.isfinite(cells.view(np.float64))
        if name != column and is_number.mean() > 0.5:
            codes = reference.codes[column][: len(cells)].astype(np.uint64) + np.uint64(0x7FF8 << 48)
            if band_of(cells.view(np.float64)[is_number], codes[is_number]):
                return True
    return False

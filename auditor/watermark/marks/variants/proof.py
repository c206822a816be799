"""The test of variants: how likely each draw makes the label that the suspect holds."""

import math

import numpy as np

from auditor.stored import Stored
from auditor.watermark.key_set import KeySet
from auditor.watermark.linkage import Linkage
from auditor.watermark.marks.draws import DrawFactors, DrawTest, believed
from auditor.watermark.marks.variants.choice import LEVELS, PART
from auditor.watermark.reference import Floats

NOISE = 0.04


class VariantFigures(Stored, frozen=True):
    columns: tuple[str, ...]
    rows_tested: int
    edits_seen: int
    log10_p: float


def variant_test(key_set: KeySet, linkage: Linkage) -> DrawTest | None:
    model, variants, sources = key_set.model, key_set.model.plan.variants, linkage.sources
    if not variants or not linkage.cells.keys() & set(variants.columns):
        return None
    links, belief = believed(linkage)
    offered = variants.offered(model.bias(PART), sources.identities, sources.columns, links, sources.guard)
    held = np.full(len(links), -1)
    for place, column in enumerate(variants.columns):
        if column in linkage.cells:
            read, is_offered = linkage.cells[column][linkage.row[links]], offered.column == place
            held[is_offered & (read == offered.label)] = 1
            held[is_offered & ((read == sources.columns[column][links]) | linkage.is_inherited(column)[links])] = 0
    rows = np.flatnonzero(held >= 0)
    variant = _chances_of_leaking(offered.level[rows] / LEVELS, model.plan.colluders)
    likely = np.where(held[rows, None, None] == 1, variant, 1 - variant)
    changed = np.where(held[rows] == 1, 1, -1)
    identities = sources.identities[links[rows]]
    return DrawTest(key_set, [DrawFactors.of(PART, identities, offered.bars(rows), likely, belief[rows], changed)])


def _chances_of_leaking(bias: Floats, colluders: int) -> Floats:
    """Rows by what one colluder drew by decoders: the chance that the leak holds the variant."""
    ways = [(1, _mixing), *((size, way) for size in (colluders // 2 + 1, colluders) for way in _WAYS)]
    chances = np.zeros((len(bias), 2, len(ways)))
    for decoder, (size, way) in enumerate(ways):
        for others in range(size):
            chance = math.comb(size - 1, others) * bias**others * (1 - bias) ** (size - 1 - others)
            chances[:, :, decoder] += np.outer(chance, [way(others, size), way(others + 1, size)])
    return NOISE / 2 + (1 - NOISE) * chances


def _mixing(holders: int, size: int) -> float:
    return holders / size


def _voting(holders: int, size: int) -> float:
    return 0.5 if 2 * holders == size else float(2 * holders > size)


def _telling_the_original(holders: int, size: int) -> float:
    return float(holders == size)


_WAYS = (_mixing, _voting, _telling_the_original)

"""The paper's experiments, through the product's own inserter and detector."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import chisquare

from auditor.study import neural, simulations
from auditor.study.validation import named, per_key, softmax
from auditor.watermark import keyed
from auditor.watermark.detector import Detector
from auditor.watermark.guard import Guard
from auditor.watermark.insertion import Inserter
from auditor.watermark.marks.layers import inverse
from auditor.watermark.marks.layers.prior import Prior
from auditor.watermark.model import Model
from auditor.watermark.plan import Layer, Plan
from auditor.watermark.reference import UNKNOWN, Reference, Rows, row_count, take_rows
from auditor.watermark.summary import Summary
from auditor.watermark.tuples import ranks

STRENGTHS = (0.05, 0.1, 0.15, 0.3)
LAWS = {1: simulations.first, 2: simulations.second, 3: simulations.third}
PAPER_DISTANCES = {
    1: (0.0047, 0.0067, 0.0073, 0.014),
    2: (0.0099, 0.014, 0.017, 0.027),
    3: (0.0081, 0.014, 0.014, 0.022),
}
PAPER_FALSE_POSITIVES = {0.05: (0.002, 0.017), 0.1: (0.015, 0.009)}
BUYERS = 1000
ROUNDS = (0, 10, 25, 50, 75, 100, 150, 200, 300, 400, 600, 800)
KEPT_EACH_ROUND = 0.98

Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Stage:
    """A table drawn from one of the paper's laws. It is both the reference and the table sold, as in the paper."""

    reference: Reference
    model: Model
    random: np.random.Generator

    @classmethod
    def of(cls, law: simulations.Law, rows: int, seed: int, concentration: float = 0.1) -> "Stage":
        random = np.random.default_rng(seed)
        reference = simulations.as_reference(law(random, rows))
        x, y = (tuple(c for c in reference.columns if c[0] == side) for side in "XY")
        plan = Plan((Layer(x, y, "uniform"),), prior=Prior(((1.0, concentration),)), seed=seed)
        return cls(reference, Model.build(reference, plan), random)

    def mark(self, secret: bytes, p_w: float) -> Rows:
        return Inserter(self.model, Guard(self.reference), secret, p_w).mark(self.reference.codes, self.random)

    def test(self, rows: Rows, secrets: list[bytes], p_w: float) -> Row:
        """Both tests, for the first of `secrets`."""
        summary = Summary.of(self.model, rows)
        own, key_test = Detector(self.model, secrets[:1], p_w), Detector(self.model, secrets, p_w).key_test(summary)
        result = own.inverse_test(summary)
        assert result
        return {
            "distance": float(result.distance[0]),
            "p_value": float(result.p_value[0]),
            "key_log10_p": float(key_test.log10_p[0]),
            "named": named(key_test) == [0],
        }


def total_variation(first: Rows, second: Rows) -> float:
    cell, examples = ranks([np.concatenate([first[column], second[column]]) for column in first])
    one, other = (np.bincount(part, minlength=len(examples)) / len(part) for part in np.split(cell, [row_count(first)]))
    return float(np.abs(one - other).sum() / 2)


def hash_uniformity(seed: int) -> Iterator[Row]:
    """Over many secrets, the target of one x should be any y alike."""
    stage = Stage.of(simulations.first, 10_000, seed)
    grid, secrets = stage.model.grids[0], keyed.throwaway_secrets(f"hash/{seed}", 20_000)
    targets = Detector(stage.model, secrets, 0.05).targets[0]
    for x in range(3):
        counts = np.bincount(targets[:, x] - grid.starts[x])
        yield {
            "x": x,
            "secrets": len(secrets),
            "targets": len(counts),
            "least_share": float(counts.min() / len(secrets)),
            "most_share": float(counts.max() / len(secrets)),
            "chi_square_p": float(chisquare(counts).pvalue),
        }


def distortion(seed: int) -> Iterator[Row]:
    """The bound d_TV <= p_w is on the laws, so a table of n rows may pass it by about sqrt(p_w / n)."""
    for number, law in LAWS.items():
        stage = Stage.of(law, 100_000, seed)
        for p_w, secret in zip(STRENGTHS, keyed.throwaway_secrets(f"bound/{seed}", len(STRENGTHS)), strict=True):
            moved = total_variation(stage.reference.codes, stage.mark(secret, p_w))
            yield {"simulation": number, "p_w": p_w, "total_variation": moved}


def true_positives(seed: int, repeats: int = 20) -> Iterator[Row]:
    """Simulations 1 to 3. A distance is the mean over `repeats` keys."""
    secrets = keyed.throwaway_secrets(f"buyers/{seed}", BUYERS)
    for number, law in LAWS.items():
        small, large = Stage.of(law, 10_000, seed), Stage.of(law, 100_000, seed)
        for p_w, paper in zip(STRENGTHS, PAPER_DISTANCES[number], strict=True):
            key_sets = [secrets[i:] + secrets[:i] for i in range(repeats)]
            few = [small.test(small.mark(key_set[0], p_w), key_set, p_w) for key_set in key_sets]
            many = [large.test(large.mark(key_set[0], p_w), key_set[:1], p_w) for key_set in key_sets]
            distance = float(np.mean([result["distance"] for result in many]))
            yield {
                "simulation": number,
                "p_w": p_w,
                "paper": paper,
                "distance_100000": distance,
                "over_paper": distance / paper,
                "distance_10000": float(np.mean([result["distance"] for result in few])),
                "p_value": max(result["p_value"] for result in few + many),
                "named_at_10000": sum(result["named"] for result in few),
                "runs": repeats,
            }


def resynthesis(seed: int) -> Iterator[Row]:
    """Simulation 4, whose figures in the paper come from TabSyn."""
    if name := neural.installed("TabularARGN"):
        stage, secrets = Stage.of(simulations.fourth, 5000, seed), keyed.throwaway_secrets(f"four/{seed}", BUYERS)
        copy = stage.mark(secrets[0], 0.05)
        for label, rows in (("none", copy), (name, _generated(copy, 4500, seed))):
            yield {"synthesizer": label, "moved": total_variation(copy, rows), **stage.test(rows, secrets, 0.05)}


def _generated(rows: Rows, size: int, seed: int) -> Rows:
    """Codes go in as text, to be read as labels. The network's own word for a rare label is none of ours."""
    drawn = neural.tabular_argn(pd.DataFrame(rows).astype(str), size, seed)
    return {c: pd.to_numeric(drawn[c], errors="coerce").fillna(UNKNOWN).to_numpy(np.int32) for c in rows}


def replacement(seed: int) -> Iterator[Row]:
    """Simulation 5. Each round keeps 98% of the rows, and draws the rest evenly from the copy's support."""
    stage, secrets = Stage.of(simulations.fifth, 50_000, seed, 0.03), keyed.throwaway_secrets(f"five/{seed}", BUYERS)
    for p_w in STRENGTHS[:2]:
        copy = stage.mark(secrets[0], p_w)
        size, support = row_count(copy), ranks(list(copy.values()))[1]
        for rounds in ROUNDS:
            kept = stage.random.random(size) < KEPT_EACH_ROUND**rounds
            rows = take_rows(copy, np.where(kept, np.arange(size), stage.random.choice(support, size)))
            yield {"p_w": p_w, "rounds": rounds, **stage.test(rows, secrets, p_w)}


def false_positives(seed: int, repeats: int = 20) -> Iterator[Row]:
    """Simulation 6: 1,000 laws from each of two other priors, at the level 0.01.

    One run says little, so each repeat has its own table, key and null draws.
    """
    seeds = np.random.default_rng(seed).integers(2**32, size=repeats)
    stages = [Stage.of(simulations.fifth, 50_000, int(each), 0.03) for each in seeds]
    secrets = keyed.throwaway_secrets(f"six/{seed}", repeats)
    for p_w, papers in PAPER_FALSE_POSITIVES.items():
        runs = [_rates_under_other_priors(stage, secret, p_w) for stage, secret in zip(stages, secrets, strict=True)]
        for prior, (paper, rates) in enumerate(zip(papers, np.transpose(runs), strict=True), 1):
            spread = {"rate": float(rates.mean()), "least": float(rates.min()), "most": float(rates.max())}
            yield {"p_w": p_w, "prior": prior, "paper": paper, **spread, "runs": repeats}


def _rates_under_other_priors(stage: Stage, secret: bytes, p_w: float) -> list[float]:
    detector, grid = Detector(stage.model, [secret], p_w), stage.model.grids[0]
    targets, null = detector.targets[0][0], detector.null((0,))
    integers = stage.random.integers(1, 17, (1000, len(inverse.support(grid, targets)))).astype(float)
    distances = (inverse.vector_distances(grid, targets, p_w, softmax(logs)) for logs in (np.log(integers), integers))
    return [float(np.mean(inverse.p_values(each, null) <= 0.01)) for each in distances]


def wrong_keys(seed: int) -> Iterator[Row]:
    """What the paper leaves out: the same marked table, under the keys of buyers who never had it."""
    own, *others = keyed.throwaway_secrets(f"wrong/{seed}", 2001)
    for number, law in LAWS.items():
        stage = Stage.of(law, 10_000, seed)
        detector = Detector(stage.model, others, 0.05)
        for table, rows in (("marked", stage.mark(own, 0.05)), ("unmarked", stage.reference.codes)):
            summary = Summary.of(stage.model, rows)
            by_prior, by_key = detector.inverse_test(summary), detector.key_test(summary)
            assert by_prior
            yield {
                "simulation": number,
                "table": table,
                "keys": len(others),
                "prior_test_accepts": float(np.mean(by_prior.p_value <= 0.01)),
                "key_test_accepts": float(np.mean(per_key(by_key) <= -2)),
                "named": len(named(by_key)),
            }

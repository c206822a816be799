"""One key's result in full, as a finding records it and a bundle recomputes it."""

import numpy as np

from auditor.engine.judge import upward
from auditor.stored import Stored, from_json
from auditor.watermark.detector import Detector
from auditor.watermark.keyed import throwaway_secrets
from auditor.watermark.model import Model
from auditor.watermark.summary import Summary
from auditor.watermark.weights import UNITS_PER_NAT

DECOYS = 200


class BestTest(Stored, frozen=True):
    kind: str
    parts: tuple[int, ...]


class LayerFigures(Stored, frozen=True):
    layer: int
    x: tuple[str, ...]
    y: tuple[str, ...]
    z: tuple[str, ...]
    scheme: str
    rows_used: int
    rows_set_aside: int
    x_values: int
    log10_p: float | None


class GroupFigures(Stored, frozen=True):
    group: int
    columns: tuple[str, ...]
    values: int
    barred: int
    expected: float
    log10_p: float | None


class Inverse(Stored, frozen=True):
    distance: float
    p_value: float
    rejects: bool


class Figures(Stored, frozen=True, kw_only=True):
    log10_p_single: float
    test: BestTest
    tests_per_key: int
    layers: tuple[LayerFigures, ...]
    groups: tuple[GroupFigures, ...]
    inverse: Inverse | None


class Chart(Stored, frozen=True):
    score: float
    decoys: tuple[float, ...]


def figures(model: Model, summary: Summary, secret: bytes, p_w: float) -> Figures:
    detector, plan = Detector(model, [secret], p_w), model.plan
    result, inverse = detector.key_test(summary), detector.inverse_test(summary)
    kind, subset = result.best_test(0) or ("layers", ())
    layers = [
        {
            "layer": i + 1,
            "x": layer.x,
            "y": layer.y,
            "z": layer.z,
            "scheme": layer.scheme,
            "rows_used": counts.rows if counts else 0,
            "rows_set_aside": summary.rows - (counts.rows if counts else 0),
            "x_values": int((counts.at_x[grid.marked_x] > 0).sum()) if counts else 0,
            "log10_p": upward(result.tests["layers", (i,)][0]) if i in result.scores else None,
        }
        for i, (layer, grid, counts) in enumerate(zip(plan.layers, model.grids, summary.layers, strict=True))
    ]
    groups = [
        {
            "group": j + 1,
            "columns": columns,
            "values": 0 if values is None else len(values),
            "barred": int(result.barred[j][0]) if j in result.barred else 0,
            "expected": 0.0 if values is None else round(len(values) * plan.bar / 2**64, 1),
            "log10_p": upward(result.tests["groups", (j,)][0]) if j in result.barred else None,
        }
        for j, (columns, values) in enumerate(zip(plan.groups, summary.groups, strict=True))
    ]
    document = {
        "log10_p_single": upward(result.log10_p[0]),
        "test": {"kind": kind, "parts": [part + 1 for part in subset]},
        "tests_per_key": len(result.tests),
        "layers": layers if p_w else [],
        "groups": groups,
        "inverse": inverse
        and {
            "distance": round(float(inverse.distance[0]), 9),
            "p_value": float(inverse.p_value[0]),
            "rejects": bool(inverse.p_value[0] <= plan.level),
        },
    }
    return from_json(Figures, document)


def chart(model: Model, summary: Summary, secret: bytes, p_w: float) -> Chart:
    """The key's score beside those of throwaway keys, on its best test. No other buyer's score is shown."""
    result = Detector(model, [secret, *throwaway_secrets("chart", DECOYS)], p_w).key_test(summary)
    kind, subset = result.best_test(0) or ("layers", ())
    if kind == "layers":
        scores = np.sum([result.scores[i] for i in subset], axis=0) / UNITS_PER_NAT
    else:
        values = sum(len(group) for j, group in enumerate(summary.groups) if j in subset and group is not None)
        scores = values * model.plan.bar / 2**64 - np.sum([result.barred[j] for j in subset], axis=0)
    own, *decoys = (round(float(score), 2) for score in scores)
    return Chart(own, tuple(sorted(decoys)))

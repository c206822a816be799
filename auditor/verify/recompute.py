"""Repeating a finding's tests from a bundle's contents. Nothing is inferred: the recorded matching is replayed."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from auditor.engine import figures as explain
from auditor.engine.judge import upward
from auditor.stored import to_json
from auditor.tables.counting import count_rows
from auditor.tables.limits import Limits
from auditor.tables.matching import replay
from auditor.tables.shapes.steps import tables_called
from auditor.tables.source import Source, reading
from auditor.watermark.model import Model
from auditor.watermark.summary import Summary

# Machines differ in the last digits of a logarithm.
_TOLERANCE = 1e-5


def recompute(
    exhibit: Path, counts: Mapping[str, Any], how: Mapping[str, Any], secret: bytes, p_w: float, tests: int
) -> dict[str, Any]:
    model = Model.from_json(counts)
    figures = to_json(explain.figures(model, _summary(exhibit, model, how), secret, p_w))
    return {**figures, "log10_p": upward(min(figures["log10_p_single"] + math.log10(tests), 0))}


def differences(recomputed: Mapping[str, Any], reported: Mapping[str, Any]) -> list[str]:
    return [name for name, value in recomputed.items() if name in reported and not _agree(value, reported[name])]


def _summary(exhibit: Path, model: Model, how: Mapping[str, Any]) -> Summary:
    total: list[Summary] = []

    def add(summary: Summary, _: object) -> None:
        total[:] = [total[0].merge(summary) if total else summary]

    with reading(), Source(exhibit, Limits(**how["limits"])) as source:
        for table, record in zip(tables_called(source, how["members"]), how["matchings"], strict=True):
            planned = [column for column in record["columns"] if column["reference"] in model.labels]
            count_rows(table, [(model, replay({**record, "columns": planned}, model.labels))], [add])
    return total[0]


def _agree(ours: Any, theirs: Any) -> bool:
    if isinstance(ours, dict) and isinstance(theirs, dict):
        return not differences(ours, theirs)
    # Names of columns may be withheld in the report.
    if isinstance(ours, str):
        return True
    if isinstance(ours, list | tuple) and isinstance(theirs, list):
        return len(ours) == len(theirs) and all(map(_agree, ours, theirs))
    if isinstance(ours, float) and isinstance(theirs, float | int):
        return math.isclose(ours, theirs, abs_tol=_TOLERANCE)
    return bool(ours == theirs)

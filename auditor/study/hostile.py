"""Wrong keys against tables built to break the bound, under every kind of plan."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from auditor.study.validation import WrongKeys
from auditor.watermark.detector import Detector
from auditor.watermark.guard import Guard
from auditor.watermark.insertion import Inserter
from auditor.watermark.model import Model
from auditor.watermark.planning import PlanRequest
from auditor.watermark.reference import Reference, Rows, row_count, take_rows
from auditor.watermark.summary import Summary

LEVELS = (0.1, 0.01, 1e-3, 1e-4, 1e-5)


def plan_kinds(x: tuple[str, ...], y: tuple[str, ...], binary: str, z: str) -> dict[str, PlanRequest]:
    return {
        **{scheme: PlanRequest(x, y, scheme) for scheme in ("plausible", "marginal", "uniform")},
        "two values of x": PlanRequest((binary,), y, "uniform"),
        "sparse": PlanRequest(x, y, z=(z,), x_dim=1),
        "layered": PlanRequest(),
        "withholding": PlanRequest(p_w=0, withhold=0.05),
        "layered and withholding": PlanRequest(withhold=0.5),
        "against synthesis": PlanRequest(resist="synthesis"),
    }


def tables(
    reference: Reference, table: Rows, mark: Callable[[], Rows], random: np.random.Generator
) -> Iterator[tuple[str, Rows]]:
    """`mark` gives a copy of `table` under a fresh key that is not among those tested."""
    size = row_count(table)
    first, second = mark(), mark()
    few = random.integers(row_count(first), size=50)
    skewed = np.where(random.random(size) < 0.99, random.integers(size), np.arange(size))
    yield "unmarked", take_rows(table, random.permutation(size)[: size // 2])
    yield "another's copy", first
    yield "mixed copies", {column: np.concatenate([first[column], second[column]]) for column in first}
    yield "50 rows, 200 times", take_rows(first, np.repeat(few, 200))
    yield "50 rows, unevenly repeated", take_rows(first, np.repeat(few, random.integers(1, 400, 50)))
    yield "99% one row", take_rows(table, skewed)
    yield "noise", {c: random.integers(len(reference.labels[c]), size=size, dtype=np.int32) for c in table}
    yield "30 rows", take_rows(first, few[:30])


def accuse(
    reference: Reference, model: Model, table: Rows, secrets: Sequence[bytes], random: np.random.Generator
) -> Iterator[tuple[str, WrongKeys]]:
    """None of `secrets` marked any table, so each small p is a step towards a false accusation."""
    detector, guard = Detector(model, secrets, model.plan.p_w), Guard(reference)

    def mark() -> Rows:
        return Inserter(model, guard, random.bytes(32), model.plan.p_w).mark(table, random)

    for name, rows in tables(reference, table, mark, random):
        tally = WrongKeys(LEVELS)
        tally.add(detector.key_test(Summary.of(model, rows)))
        yield name, tally

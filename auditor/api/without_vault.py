"""The Python API without a vault: plan, mark and test DataFrames. The caller keeps the keys."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from auditor.errors import AuditorError
from auditor.jobs import own_keys
from auditor.jobs.selling import planning
from auditor.stored import to_json
from auditor.tables.frames import FrameSource
from auditor.watermark.marks.layers.prior import Prior, Sampler
from auditor.watermark.model import Model
from auditor.watermark.planning import Outlook, PlanRequest
from auditor.watermark.power import DEFAULT_ALPHA
from auditor.watermark.reference import Reference

if TYPE_CHECKING:
    from auditor.engine.verdict import Score
    from auditor.jobs.scanning.verdicts import KeyScore

_SOLE_KEY = "key"


@dataclass(frozen=True)
class InverseResult:
    """Whether the table is closer to the reference than a random prior. It names nobody."""

    distance: float
    p_value: float
    rejects: bool


@dataclass(frozen=True)
class KeyResult:
    buyer: str
    log10_p: float  # corrected for every key and test tried
    log10_p_single: float
    inverse: InverseResult | None
    tests_passed: tuple[str, ...] = ()  # those that name the buyer alone

    @classmethod
    def of(cls, buyer: str, score: "Score | KeyScore") -> "KeyResult":
        inverse = InverseResult(**to_json(score.inverse)) if score.inverse else None
        return cls(buyer, score.log10_p, score.log10_p_single, inverse, score.tests_passed)


@dataclass(frozen=True)
class Result:
    """`matches` holds the keys that pass, and `keys` all that were tested, strongest first."""

    verdict: str
    reason: str | None
    matches: tuple[KeyResult, ...]
    keys: tuple[KeyResult, ...]
    finding: str | None = None  # its id, with a vault
    overlap: int | None = None  # how many of the table's rows are rows that we sold
    lead: str | None = None  # its id, with a vault

    @property
    def buyers(self) -> list[str]:
        return [match.buyer for match in self.matches]


def new_key() -> bytes:
    return own_keys.new_key()


def plan(reference: pd.DataFrame, **options: Any) -> "Watermark":
    """Plan a mark for tables like `reference`. The options are those of `dataset plan`."""
    planned = planning.plan(FrameSource(reference), plan_request(options))
    return Watermark.of(planned)


def plan_request(options: dict[str, Any]) -> PlanRequest:
    for name in options.keys() & {"x", "y", "z", "sort", "keep", "edit", "id", "rule"}:
        names: str | Sequence[object] = options[name] if options[name] is not None else ()
        options[name] = (names,) if isinstance(names, str) else tuple(map(str, names))
    asked = options.get("tolerance") or ()
    if isinstance(asked, Mapping):
        asked = [f"{column}={amount}" for column, amount in asked.items()]
    options["tolerance"] = (asked,) if isinstance(asked, str) else tuple(map(str, asked))
    if not isinstance(options.get("prior", Prior()), Prior):
        options["prior"] = Prior.parse(str(options["prior"]))
    return PlanRequest(**options)


class Watermark:
    """A reference and its plan. Keep it: a copy can be tested only under the plan that marked it."""

    def __init__(self, reference: Reference, model: Model) -> None:
        self._planned = planning.Planned(reference, model)
        self.reference, self.model = reference, model

    @classmethod
    def of(cls, planned: planning.Planned) -> "Watermark":
        watermark = cls(planned.reference, planned.model)
        watermark._planned = planned
        return watermark

    @property
    def plan(self) -> dict[str, Any]:
        return self._planned.describe()

    @cached_property
    def outlook(self) -> Outlook:
        return self._planned.outlook()

    def mark(
        self, table: pd.DataFrame, key: bytes, *, p_w: float | None = None, seed: int | None = None
    ) -> pd.DataFrame:
        """A marked copy. The key picks the rows. For experiments `seed` can, but that leaves no row test."""
        return own_keys.mark(self._planned, table, key, p_w, seed)

    def key_test(
        self,
        table: pd.DataFrame,
        keys: Mapping[str, bytes] | bytes,
        *,
        p_w: float | None = None,
        alpha: float = DEFAULT_ALPHA,
        sampler: Sampler | None = None,
        stock: pd.DataFrame | Sequence[pd.DataFrame] | None = None,
    ) -> Result:
        """Which of `keys`, by buyer's name, marked the table. Pass all keys at once: the correction counts them.

        `stock` is the unmarked table that was sold, or several. It adds the row test.
        """
        named = keys if isinstance(keys, Mapping) else {_SOLE_KEY: keys}
        verdict = own_keys.key_test(self._planned, table, named, p_w, alpha, sampler, stock)
        matches, every = (
            tuple(KeyResult.of(score.key.buyer_id, score) for score in scores)
            for scores in (verdict.matches, verdict.scores())
        )
        return Result(
            verdict.verdict, verdict.reason, matches, every, overlap=verdict.overlap.rows if verdict.overlap else None
        )

    def inverse_test(
        self, table: pd.DataFrame, key: bytes, *, p_w: float | None = None, sampler: Sampler | None = None
    ) -> InverseResult:
        """The paper's test. `sampler(generator, cells)` draws one probability vector from your own prior."""
        tested = self.key_test(table, key, p_w=p_w, sampler=sampler).keys
        if not tested or tested[0].inverse is None:
            raise AuditorError("the inverse test needs a table that has all the columns of one layer")
        return tested[0].inverse

    def save(self, path: str | os.PathLike[str]) -> None:
        """The file is not encrypted. It holds the reference and the plan's own secrets, and no buyer's key."""
        own_keys.save_plan(self._planned, Path(path))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Watermark":
        planned = own_keys.load_plan(Path(path))
        return cls.of(planned)

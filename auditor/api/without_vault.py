"""The Python API without a vault: plan, mark and test DataFrames. The caller keeps the keys."""

import json
import os
import secrets
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from auditor.engine.dataset import Dataset, canonical, describe_plan
from auditor.engine.judge import Judge, Key, Score, Verdict, check_alpha
from auditor.engine.marking import Marker
from auditor.errors import AuditorError
from auditor.files import new_file
from auditor.tables import frames
from auditor.tables.limits import Limits
from auditor.tables.reference import pack_reference, read_reference, unpack_reference
from auditor.tables.survey import Surveyor, TableSurvey
from auditor.watermark.cost import Cost
from auditor.watermark.keyed import SECRET_BYTES
from auditor.watermark.model import Model
from auditor.watermark.planning import Outlook, PlanRequest, make_model, outlook
from auditor.watermark.power import DEFAULT_ALPHA
from auditor.watermark.prior import Prior, Sampler
from auditor.watermark.reference import Reference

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


@dataclass(frozen=True)
class Result:
    """`matches` holds the keys that pass, and `keys` all that were tested, strongest first."""

    verdict: str
    reason: str | None
    matches: tuple[KeyResult, ...]
    keys: tuple[KeyResult, ...]

    @property
    def buyers(self) -> list[str]:
        return [match.buyer for match in self.matches]

    @classmethod
    def of(cls, verdict: Verdict, names: Mapping[str, str]) -> "Result":
        def shown(score: Score) -> KeyResult:
            inverse = InverseResult(**score.inverse) if score.inverse else None
            return KeyResult(names[score.key.buyer_id], score.log10_p, score.log10_p_single, inverse)

        matches, keys = tuple(map(shown, verdict.matches)), tuple(map(shown, verdict.scores()))
        return cls(verdict.verdict, verdict.reason, matches, keys)


def new_key() -> bytes:
    return secrets.token_bytes(SECRET_BYTES)


def plan(reference: pd.DataFrame, **options: Any) -> "Watermark":
    """Plan a mark for tables like `reference`. The options are those of `dataset plan`."""
    for name in options.keys() & {"x", "y", "z", "keep"}:
        names: str | Sequence[object] = options[name] if options[name] is not None else ()
        options[name] = (names,) if isinstance(names, str) else tuple(map(str, names))
    if not isinstance(options.get("prior", Prior()), Prior):
        options["prior"] = Prior.parse(str(options["prior"]))
    coded = read_reference(frames.as_table(reference))
    return Watermark(coded, make_model(coded, PlanRequest(**options)))


class Watermark:
    """A reference and its plan. Keep it: a copy can be tested only under the plan that marked it."""

    def __init__(self, reference: Reference, model: Model) -> None:
        self._dataset = Dataset("", reference, model, "")
        self.reference, self.model = reference, model

    @property
    def plan(self) -> dict[str, Any]:
        return describe_plan(self.model.plan)

    @cached_property
    def outlook(self) -> Outlook:
        return outlook(self.reference, self.model)

    def mark(
        self, table: pd.DataFrame, key: bytes, *, p_w: float | None = None, seed: int | None = None
    ) -> pd.DataFrame:
        """A marked copy. `seed` fixes which rows are picked, for experiments."""
        return mark_frame(self._dataset, table, _checked(key), self._strength(p_w), seed)[0]

    def key_test(
        self,
        table: pd.DataFrame,
        keys: Mapping[str, bytes] | bytes,
        *,
        p_w: float | None = None,
        alpha: float = DEFAULT_ALPHA,
        sampler: Sampler | None = None,
    ) -> Result:
        """Which of `keys`, by buyer's name, marked the table. Pass all keys at once: the correction counts them."""
        check_alpha(alpha)
        named = keys if isinstance(keys, Mapping) else {_SOLE_KEY: keys}
        ring = [Key(name, name, "", self._strength(p_w), _checked(key)) for name, key in named.items()]
        verdict = Judge([self._dataset], ring, sampler).judge(self._survey(table), alpha)
        return Result.of(verdict, {name: name for name in named})

    def inverse_test(
        self, table: pd.DataFrame, key: bytes, *, p_w: float | None = None, sampler: Sampler | None = None
    ) -> InverseResult:
        """The paper's test. `sampler(generator, cells)` draws one probability vector from your own prior."""
        tested = self.key_test(table, key, p_w=p_w, sampler=sampler).keys
        if not tested or tested[0].inverse is None:
            raise AuditorError("the inverse test needs a table that has all the columns of one layer")
        return tested[0].inverse

    def save(self, path: str | os.PathLike[str]) -> None:
        """The file is not encrypted. It holds the reference and a sparse plan's selectors, and no buyer's key."""
        with new_file(Path(path)) as stream, zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("counts.json", canonical(self.model.to_json()))
            archive.writestr("reference", pack_reference(self.reference))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Watermark":
        try:
            with zipfile.ZipFile(path) as archive:
                model = Model.from_json(json.loads(archive.read("counts.json")))
                return cls(unpack_reference(archive.read("reference")), model)
        except (zipfile.BadZipFile, KeyError):
            raise AuditorError(f"{path}: is not a saved plan, or is damaged") from None

    def _strength(self, p_w: float | None) -> float:
        p_w = self.model.plan.p_w if p_w is None else p_w
        self.model.plan.check_strength(p_w)
        return p_w

    def _survey(self, table: pd.DataFrame) -> TableSurvey:
        return Surveyor([self._dataset], Limits()).survey_table(frames.as_table(table))


def mark_frame(
    dataset: Dataset, frame: pd.DataFrame, secret: bytes, p_w: float, seed: int | None = None
) -> tuple[pd.DataFrame, Cost]:
    table, marker = frames.as_table(frame), Marker(dataset)
    cost, random = Cost(dataset.reference, len(table.names)), np.random.default_rng(seed)
    changes = marker.changes(table, marker.match(table, p_w), (secret, p_w), cost, random)
    return frames.changed(frame, changes), cost


def _checked(key: bytes) -> bytes:
    if not isinstance(key, bytes) or len(key) != SECRET_BYTES:
        raise AuditorError(f"a key is {SECRET_BYTES} random bytes; make one with new_key()")
    return key

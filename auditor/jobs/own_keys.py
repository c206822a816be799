"""Marking and testing for a caller who keeps the keys and the plan. Nothing is recorded."""

import json
import secrets
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from auditor.engine.dataset import Dataset, canonical
from auditor.engine.decoys.planting import Planter
from auditor.engine.judge import Judge, check_alpha
from auditor.engine.marking import Marker
from auditor.engine.sieves import Sieves
from auditor.engine.verdict import Key, Verdict
from auditor.errors import AuditorError
from auditor.files import new_file
from auditor.jobs.selling.older_plans import ruled
from auditor.jobs.selling.planning import Planned
from auditor.tables import frames
from auditor.tables.limits import Limits
from auditor.tables.reference import pack_reference, unpack_reference
from auditor.tables.scan.survey import Surveyor
from auditor.tables.write.adding import with_rows
from auditor.watermark.cost import Cost
from auditor.watermark.keyed import SECRET_BYTES
from auditor.watermark.marks.layers.prior import Sampler
from auditor.watermark.model import Model
from auditor.watermark.power import DEFAULT_ALPHA

_BIASES = "biases.json"


def new_key() -> bytes:
    return secrets.token_bytes(SECRET_BYTES)


def mark(
    planned: Planned, frame: pd.DataFrame, key: bytes, p_w: float | None = None, seed: int | None = None
) -> pd.DataFrame:
    return mark_frame(_dataset(planned), frame, _checked(key), _strength(planned, p_w), seed)[0]


def mark_frame(
    dataset: Dataset, frame: pd.DataFrame, secret: bytes, p_w: float, seed: int | None = None
) -> tuple[pd.DataFrame, Cost]:
    table = frames.as_table(frame)
    marker = Marker(replace(dataset, model=ruled(dataset.model, dataset.reference, table)))
    stock, cost = marker.stock_of(frames.as_table(frame), p_w), Cost(dataset.reference, len(table.names))
    random = None if seed is None else np.random.default_rng(seed)
    matching = marker.match(table, p_w)
    decoys = Planter(dataset.model.plan, stock, marker.places(table, matching), frames.FrameSource(frame).table)
    edits = marker.changes(table, matching, (secret, p_w), cost, stock, random=random)
    changes = list(with_rows(edits, decoys.plant(secret).new, table.names, stock.rows))
    return frames.in_order(frames.changed(frame, changes), table, changes), cost


def key_test(
    planned: Planned,
    frame: pd.DataFrame,
    keys: Mapping[str, bytes],
    p_w: float | None = None,
    alpha: float = DEFAULT_ALPHA,
    sampler: Sampler | None = None,
    stock: pd.DataFrame | Sequence[pd.DataFrame] | None = None,
) -> Verdict:
    """Each key's `buyer_id` is its name in `keys`. Every key is taken to have marked every `stock`."""
    check_alpha(alpha)
    dataset = _dataset(planned)
    strength, marker = _strength(planned, p_w), Marker(dataset)
    sold = [] if stock is None else stock if isinstance(stock, Sequence) else [stock]
    stocks = {made.sha256: made for made in (marker.stock_of(frames.as_table(each), strength) for each in sold)}
    key_set = [
        Key(name, name, dataset.id, strength, _checked(key), tuple(stocks), unstocked=not stocks)
        for name, key in keys.items()
    ]
    sieves = Sieves([dataset.without_secrets()], lambda _: stocks.values())
    survey = sieves.read(lambda targets: Surveyor(targets, Limits()).survey_table(frames.as_table(frame)))
    return Judge([dataset], key_set, sampler, stocks.__getitem__).judge(survey, alpha)


def save_plan(planned: Planned, path: Path) -> None:
    with (
        new_file(path, private=bool(planned.model.biases)) as stream,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        archive.writestr("counts.json", canonical(planned.model.to_json()))
        archive.writestr("reference", pack_reference(planned.reference))
        if planned.model.biases:
            archive.writestr(_BIASES, canonical(planned.model.secrets()))


def load_plan(path: Path) -> Planned:
    try:
        with zipfile.ZipFile(path) as archive:
            model = Model.from_json(json.loads(archive.read("counts.json")))
            model = model.opening(json.loads(archive.read(_BIASES))) if model.plan.seals else model
            return Planned(unpack_reference(archive.read("reference")), model)
    except (zipfile.BadZipFile, KeyError):
        raise AuditorError(f"{path}: is not a saved plan, or is damaged") from None


def _dataset(planned: Planned) -> Dataset:
    return Dataset("", planned.reference, planned.model, "")


def _strength(planned: Planned, p_w: float | None) -> float:
    p_w = planned.model.plan.p_w if p_w is None else p_w
    planned.model.plan.check_strength(p_w)
    return p_w


def _checked(key: bytes) -> bytes:
    if not isinstance(key, bytes) or len(key) != SECRET_BYTES:
        raise AuditorError(f"a key is {SECRET_BYTES} random bytes; make one with new_key()")
    return key

"""Registered data sets: the reference and its plan, frozen in the vault."""

from __future__ import annotations

import hashlib
import json
import zlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from auditor.engine.dataset import Dataset, canonical
from auditor.errors import AuditorError
from auditor.tables.reference import pack_reference, reference_bytes, unpack_reference
from auditor.watermark.model import Model
from auditor.watermark.reference import Reference

if TYPE_CHECKING:
    from vault import Vault
    from vault.store import Record


def refuse_taken(vault: Vault, name: str) -> None:
    vault.datasets.draft_named(name, {})
    if vault.datasets.named(name):
        raise AuditorError(f"a data set named {name!r} exists, and a reference is never changed; choose another name")


def register(vault: Vault, name: str, reference: Reference, model: Model, about: Mapping[str, Any]) -> Record:
    """The layers' counts are stored as laid out today, so that no later release can move a target."""
    counts, packed = canonical(model.to_json()), pack_reference(reference)
    parts = {"plan": canonical(model.plan.to_json()), "reference": reference_bytes(reference), "counts": counts}
    document = {
        **about,
        "rows": reference.rows,
        "columns": reference.header,
        "plan": model.plan.to_json(),
        "fingerprint": {part: hashlib.sha256(data).hexdigest() for part, data in parts.items()},
        "reference_bytes": len(packed),
    }
    with vault.transaction():
        refuse_taken(vault, name)
        return vault.datasets.add_with_blob(vault.datasets.draft_named(name, document), packed + zlib.compress(counts))


def counts_of(vault: Vault, record: Record) -> bytes:
    return zlib.decompress(vault.datasets.blob(record)[record["reference_bytes"] :])


def load(vault: Vault, record: Record) -> Dataset:
    blob, cut = vault.datasets.blob(record), record["reference_bytes"]
    model = Model.from_json(json.loads(zlib.decompress(blob[cut:])))
    return Dataset(record.id, unpack_reference(blob[:cut]), model, record["name"])

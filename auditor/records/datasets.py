"""Registered data sets: the reference and its plan, frozen in the vault."""

import hashlib
import json
import zlib
from dataclasses import replace

from auditor.engine.dataset import Dataset, canonical
from auditor.errors import AuditorError
from auditor.records.sales import DatasetEntry, Fingerprint
from auditor.records.vault import Records
from auditor.stored import to_json
from auditor.tables.reference import pack_reference, reference_bytes, unpack_reference
from auditor.watermark.model import Model
from auditor.watermark.planning import Outlook
from auditor.watermark.reference import Reference


def refuse_taken(records: Records, name: str) -> None:
    if records.datasets.count(lookup=records.vault.datasets.lookup_for(name)):
        raise AuditorError(f"a data set named {name!r} exists, and a reference is never changed; choose another name")


def register(records: Records, name: str, reference: Reference, model: Model, outlook: Outlook) -> DatasetEntry:
    """The layers' counts are stored as laid out today, so that no later release can move a target."""
    counts, packed = canonical(model.to_json()), pack_reference(reference)
    parts = canonical(model.plan.to_json()), reference_bytes(reference), counts
    entry = DatasetEntry(
        name=name,
        rows=reference.rows,
        columns=reference.header,
        plan=model.plan.to_json(),
        outlook=to_json(outlook),
        fingerprint=Fingerprint(*(hashlib.sha256(part).hexdigest() for part in parts)),
        reference_bytes=len(packed),
        biases=model.secrets(),
    )
    with records.transaction():
        refuse_taken(records, name)
        lookup = records.vault.datasets.lookup_for(name)
        return records.datasets.add(entry, lookup=lookup, blob=packed + zlib.compress(counts))


def counts_of(records: Records, entry: DatasetEntry) -> bytes:
    return zlib.decompress(records.datasets.blob(entry)[entry.reference_bytes :])


def in_order(dataset: Dataset, sort: tuple[str, ...] | None) -> Dataset:
    """With copies that are shuffled after a sort by these columns or, for None, as the plan says."""
    return replace(dataset, model=replace(dataset.model, later_order=sort))


def load(records: Records, entry: DatasetEntry) -> Dataset:
    blob, cut = records.datasets.blob(entry), entry.reference_bytes
    model = Model.from_json(json.loads(zlib.decompress(blob[cut:]))).opening(entry.biases)
    return Dataset(entry.id, unpack_reference(blob[:cut]), replace(model, later_order=entry.order), entry.name)

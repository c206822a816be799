"""What is remembered of a pool: the small tables of one data set in one folder, or from one seller."""

import json
from typing import NamedTuple

from auditor.records.findings import PooledFile
from auditor.records.settings import Setting
from auditor.records.vault import Records
from auditor.stored import Stored


class PoolName(NamedTuple):
    dataset_id: str
    by: str  # folder or seller
    which: str


class Pool(Stored, frozen=True):
    looks: tuple[str, ...] = ()  # the hash of each set of files that was tested
    watched: tuple[PooledFile, ...] = ()  # the latest pages that watches brought in
    findings: tuple[str, ...] = ()
    lead: str | None = None


def load(records: Records, name: PoolName) -> Pool:
    return _setting(records, name).get() or Pool()


def store(records: Records, name: PoolName, pool: Pool) -> None:
    if pool != load(records, name):
        _setting(records, name).set(pool)


def _setting(records: Records, name: PoolName) -> Setting[Pool]:
    return Setting(records.vault, f"pool {json.dumps(name)}", Pool)

"""How many of the vendor's rows several exhibits hold together. A row that is in two of them counts once."""

from collections.abc import Sequence
from contextlib import closing
from itertools import groupby

import numpy as np

from auditor.documents.exposure import origins_of
from auditor.engine.dataset import Dataset
from auditor.files import private_file
from auditor.records import datasets
from auditor.records.findings import Finding
from auditor.records.holdings import as_held
from auditor.records.matches import Match
from auditor.records.stocks import Stocks
from auditor.records.vault import Records
from auditor.stored import Stored, from_json
from auditor.tables.limits import Limits
from auditor.tables.scan.workers import Readers
from auditor.verify.search import limits_for
from auditor.watermark.linking import Sample, origins

_Which = tuple[str | None, tuple[str, ...]]  # a table's member, and its parts


class Total(Stored, frozen=True, kw_only=True):
    dataset: str
    rows: int | None  # None if no exhibit's rows were linked
    added_up: int  # the exhibits' own figures, with rows in common counted again
    not_compared: tuple[str, ...]  # findings whose rows could not be compared with the others'


def total(records: Records, found: Sequence[tuple[Finding, Match]]) -> Total:
    """For matches of one data set. Each exhibit is linked again, and a row in doubt counts as one already seen."""
    dataset, stocks = datasets.load(records, records.datasets.get(found[0][1].dataset_id)), Stocks(records)
    own = {finding.id: match.rows.overlap if match.rows else 0 for finding, match in found}
    seen, rows, not_compared = np.zeros(0, dtype=np.uint64), 0.0, []
    for finding, match in sorted(found, key=lambda pair: -own[pair[0].id]) if len(found) > 1 else ():
        sample = _sample(records, dataset, finding, match) if own[finding.id] else None
        if sample is None or match.rows is None:
            not_compared.append(finding.id)
            continue
        places, identities, ours = origins(
            dataset.model, as_held(records, match.key_id, match.rows.stocks, stocks), sample
        )
        new = np.setdiff1d(places, places[np.isin(identities, seen)])
        rows += own[finding.id] * len(new) / max(ours, 1)
        seen = np.union1d(seen, identities)
    least = max(int(rows), *own.values())
    return Total(dataset=dataset.name, rows=least or None, added_up=sum(own.values()), not_compared=tuple(not_compared))


def _sample(records: Records, dataset: Dataset, finding: Finding, match: Match) -> Sample | None:
    """As in a scan, each exhibit is parsed by a process that has seen no key."""
    paths = {file.sha256: file.custody.path for file in finding.files} or {finding.sha256: finding.custody.path}
    limits, samples = from_json(Limits, match.limits), list[Sample | None]()
    for own_limits, alike in groupby(origins_of(finding), lambda origin: limits_for(limits, origin)):
        with closing(Readers([dataset], own_limits, 1)) as readers:
            for origin in alike:
                read = _read(records, readers, origin.sha256, paths[origin.sha256])
                wanted: list[_Which] = [(member, ()) for member in origin.members]
                samples += map(read.get, wanted if finding.files else [(finding.member, finding.parts)])
    return Sample.join(list(filter(None, samples))) if all(samples) else None


def _read(records: Records, readers: Readers, sha256: str, path: str) -> dict[_Which, Sample]:
    if (exhibit := records.vault.exhibits.first(lookup=sha256)) is None:
        return {}
    with private_file() as (stream, held):
        stream.writelines(records.vault.exhibits.read(exhibit))
        stream.flush()
        tables = readers.start(f"/{path.lstrip('/')}", held)().tables
    return {(table.member, tuple(table.parts)): reading.sample for table in tables for reading in table.readings}

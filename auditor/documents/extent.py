"""How many of the vendor's rows several exhibits hold together. A row that is in two of them counts once."""

from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

from auditor.documents.exposure import origins_of
from auditor.engine.dataset import Dataset
from auditor.engine.sieves import Sieves
from auditor.engine.texts import TextSearch
from auditor.files import private_file
from auditor.records import datasets
from auditor.records.findings import Finding
from auditor.records.holdings import as_held
from auditor.records.matches import Match
from auditor.records.stocks import Stocks
from auditor.records.vault import Records
from auditor.stored import Stored, from_json
from auditor.tables.limits import Limits
from auditor.tables.scan.survey import FileSurvey
from auditor.tables.scan.target import Target
from auditor.tables.scan.workers import Readers
from auditor.verify.search import limits_for
from auditor.watermark.linking import Sample, origins
from auditor.watermark.stock import Stock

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
        held = as_held(records, match.key_id, match.rows.stocks, stocks) if match.rows and own[finding.id] else None
        sample = held and _sample(records, dataset, held, finding, match)
        if not held or not sample:
            not_compared.append(finding.id)
            continue
        places, identities, ours = origins(dataset.model, held, sample)
        new = np.setdiff1d(places, places[np.isin(identities, seen)])
        rows += own[finding.id] * len(new) / max(ours, 1)
        seen = np.union1d(seen, identities)
    least = max(int(rows), *own.values())
    return Total(dataset=dataset.name, rows=least or None, added_up=sum(own.values()), not_compared=tuple(not_compared))


def _sample(records: Records, dataset: Dataset, held: Stock, finding: Finding, match: Match) -> Sample | None:
    paths = {file.sha256: file.custody.path for file in finding.files} or {finding.sha256: finding.custody.path}
    limits, samples = from_json(Limits, match.limits), list[Sample | None]()
    sieves = Sieves([dataset.without_secrets()], lambda _: [held])
    texts = TextSearch([dataset], lambda _: [held], limits)
    for own_limits, alike in groupby(origins_of(finding), lambda origin: limits_for(limits, origin)):
        with closing(Readers(next(sieves.rounds([])), own_limits, 1)) as shared:
            survey = partial(_survey, shared, own_limits)
            for origin in alike:
                read = _read(records, sieves, texts, survey, origin.sha256, paths[origin.sha256])
                wanted: list[_Which] = [(member, ()) for member in origin.members]
                samples += map(read.get, wanted if finding.files else [(finding.member, finding.parts)])
    return Sample.join(list(filter(None, samples))) if all(samples) else None


def _survey(shared: Readers, limits: Limits, path: str, held: Path, targets: Sequence[Target]) -> FileSurvey:
    """As in a scan, each exhibit is parsed by a process that has seen no key. Those that need no sieve share one."""
    if not any(target.sieves for target in targets):
        return shared.start(path, held)()
    with closing(Readers(targets, limits, 1)) as own:
        return own.start(path, held)()


def _read(
    records: Records, sieves: Sieves, texts: TextSearch, survey: Callable[..., FileSurvey], sha256: str, path: str
) -> dict[_Which, Sample]:
    if (exhibit := records.vault.exhibits.first(lookup=sha256)) is None:
        return {}
    with private_file() as (stream, held):
        stream.writelines(records.vault.exhibits.read(exhibit))
        stream.flush()
        tables = texts.complete(sieves.read(partial(survey, f"/{path.lstrip('/')}", held))).tables
    return {(table.member, tuple(table.parts)): reading.sample for table in tables for reading in table.readings}

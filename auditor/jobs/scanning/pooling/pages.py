"""Which tables are pages, which pools they join, and reading those of earlier runs again."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass

from auditor.engine.pooling import MOST_ROWS, folder_of
from auditor.engine.texts import TextSearch
from auditor.files import private_file
from auditor.jobs.scanning.recording import Examined
from auditor.records.findings import PooledFile
from auditor.records.pools import PoolName
from auditor.records.vault import Records
from auditor.tables.limits import MIB, Limits
from auditor.tables.scan.survey import MatchedTable, TableSurvey
from auditor.tables.scan.target import Sought
from auditor.tables.scan.workers import Readers

_LARGEST_FILE = 64 * MIB

Which = tuple[str | None, str | None]


@dataclass(frozen=True)
class Page:
    file: PooledFile
    table: TableSurvey

    def reading(self, dataset_id: str) -> MatchedTable | None:
        return next((reading for reading in self.table.readings if reading.dataset_id == dataset_id), None)


def which(file: PooledFile) -> Which:
    """The same bytes under another name are the same page."""
    return file.sha256, file.member


def is_page(examined: Examined) -> bool:
    """Whether a file is small, and holds our rows but too few of them. One that names a buyer has its own finding."""
    reasons = {verdict.lead.why for _, verdict in examined.judged if verdict.lead}
    rows = sum(table.rows or 0 for table, verdict in examined.judged if verdict.lead and not table.parts)
    is_small = 0 < rows <= MOST_ROWS and (examined.survey.size or 0) <= _LARGEST_FILE
    return is_small and reasons == {"few_rows"} and not any(verdict.matches for _, verdict in examined.judged)


def pages_of(records: Records, examined: Examined) -> Iterator[tuple[PoolName, Page]]:
    sha256, custody = examined.survey.sha256, examined.custody
    exhibit = records.vault.exhibits.first(lookup=sha256)
    if not (sha256 and custody and exhibit):
        return
    seller = " ".join((custody.sidecar or {}).get("seller", "").casefold().split())
    for table, verdict in examined.judged:
        if verdict.lead and not table.parts:
            file = PooledFile(
                sha256=sha256,
                member=table.member,
                rows=table.rows or 0,
                notes=tuple(table.notes),
                custody=custody,
                taken_in_at=exhibit.at,
            )
            for by, name in (("seller", seller), ("folder", folder_of(custody.path))):
                if name:
                    yield PoolName(verdict.lead.dataset_id, by, name), Page(file, table)


def read_again(
    records: Records, files: Sequence[PooledFile], targets: Sequence[Sought], limits: Limits, texts: TextSearch
) -> Iterator[Page]:
    """From their exhibits, since the files may be gone. One that has been erased is left out."""
    if not files:
        return
    with closing(Readers(targets, limits, 1)) as readers:
        for sha256, path in dict.fromkeys((file.sha256, file.custody.path) for file in files):
            if exhibit := records.vault.exhibits.first(lookup=sha256):
                with private_file() as (stream, held):
                    stream.writelines(records.vault.exhibits.read(exhibit))
                    stream.flush()
                    read = texts.complete(readers.start(path, held)()).tables
                tables: dict[Which, TableSurvey] = {(sha256, t.member): t for t in read if t.readings and not t.parts}
                yield from (Page(file, tables[which(file)]) for file in files if which(file) in tables)

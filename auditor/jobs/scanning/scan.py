"""The scan: files are read in other processes, judged and recorded, and the small ones then tested together."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, cast

from auditor.engine.sieves import Sieves
from auditor.errors import AuditorError
from auditor.jobs.scanning.pooling.pages import is_page
from auditor.jobs.scanning.pooling.pools import Pools
from auditor.jobs.scanning.recording import Examined, Recorder, Scanned, ScanOptions, Suspect
from auditor.jobs.scanning.verdicts import TableResult
from auditor.records.vault import Records
from auditor.tables.databases import refuse_both
from auditor.tables.read.database_urls import is_postgres
from auditor.tables.read.places import Folders, Location, Place, absolute, listed
from auditor.tables.read.source import Source
from auditor.tables.scan.sieve import Shown
from auditor.tables.scan.survey import FileSurvey, Surveyor
from auditor.tables.scan.target import Target
from auditor.tables.scan.workers import Readers, survey_all

if TYPE_CHECKING:
    from auditor.tables.databases.suspects import Database
    from auditor.tables.read.remote.listing import Listing

Scannable: TypeAlias = "Place | Database"

_FILES_PER_COMMIT = 200
_MOST_WAITING_PAGES = 1000


@dataclass(frozen=True)
class ScanResult:
    tables: list[TableResult]
    seconds_keeping_exhibits: float


def scan_paths(
    records: Records,
    paths: Sequence[Location],
    options: ScanOptions,
    advance: Callable[[int, int], None] | None = None,
    *,
    member: str | None = None,
    query: str | None = None,
) -> ScanResult:
    """The files' tables come in the order of the listing, and the pools after them.

    `member` or `query` chooses what is read of a PostgreSQL database. All of a file is always read.
    """
    refuse_both(member, query)
    urls = dict.fromkeys(path for path in paths if isinstance(path, str) and is_postgres(path))
    if query is not None and not urls:
        raise AuditorError("--query goes with a postgresql:// URL; a suspect file is examined whole, and no SQL is run")
    skipped = [records.folder, *filter(None, [options.reports])]
    places: list[tuple[Scannable, list[str]]] = [*listed([p for p in paths if p not in urls], skipped, options.limits)]
    for url in urls:
        from auditor.tables.databases.suspects import Database  # its driver is an optional extra

        database = Database(url, member, query, options.limits)
        places.append((database, database.files))
    scanner, done = Scanner(records, options), 0
    found: dict[str | None, list[TableResult]] = {path: [] for _, files in places for path in files} | {None: []}
    for scanned in scanner.scan(places):
        found[scanned.path] += scanned.tables
        done += scanned.path is not None
        if advance:
            advance(done, len(found) - 1)
    return ScanResult(list(chain.from_iterable(found.values())), round(scanner.recorder.seconds_keeping_exhibits, 3))


class Scanner:
    def __init__(self, records: Records, options: ScanOptions) -> None:
        self._records, self._options = records, options
        self.recorder = Recorder(records, options)
        targets = [dataset.without_secrets() for dataset in self.recorder.keyring.judge.datasets.values()]
        self._sieves = Sieves(targets, self.recorder.keyring.stocks_of)

    def scan(self, places: Sequence[tuple[Scannable, Sequence[str]]]) -> Iterator[Scanned]:
        """Each file is yielded only once its scan is safely recorded, and a pool comes before its files."""
        self._log_all_keys(sum(len(files) for _, files in places))
        recorder, pools = self.recorder, Pools(self._records, self._options, self.recorder)
        ready, pages = list[Scanned](), list[Examined]()
        with closing(self._examined(places)) as every:
            for examined in every:
                if is_page(examined):
                    pages.append(examined)
                else:
                    ready.append(recorder.record(examined))
                if len(pages) >= _MOST_WAITING_PAGES:
                    ready, pages = ready + pools.take(pages), []
                if len(ready) >= _FILES_PER_COMMIT or not recorder.unsaved or (examined.survey.size or 0) > 1 << 20:
                    recorder.save()
                    yield from ready
                    ready = []
        ready += pools.take(pages)
        recorder.save()
        yield from ready

    def scan_open(self, name: str, source: Source) -> Scanned:
        """Bytes that this process made, such as a DataFrame's, are parsed in this process."""
        survey = self._sieves.read(lambda targets: Surveyor(targets, self._options.limits).survey_source(name, source))
        return self._alone(survey, Suspect(name, lambda: nullcontext(source)))

    def scan_held(self, name: str, held: Path) -> Scanned:
        """A stranger's file that lies in no folder, such as an upload. It is parsed in another process."""
        survey = self._sieves.read(partial(self._read_held, f"/{name}", held))
        return self._alone(survey, Suspect(name, partial(Source, held, self._options.limits, follow=True)))

    def _read_held(self, path: str, held: Path, targets: Sequence[Target]) -> FileSurvey:
        with closing(Readers(targets, self._options.limits, 1)) as readers:
            return readers.start(path, held)()

    def _alone(self, survey: FileSurvey, suspect: Suspect) -> Scanned:
        self._log_all_keys(1)
        scanned = self.recorder.record(self.recorder.examine(survey, suspect))
        self.recorder.save()
        return scanned

    def _examined(self, places: Sequence[tuple[Scannable, Sequence[str]]]) -> Generator[Examined, None, None]:
        for place, files in places:
            with closing(self._surveys(place, files)) as surveys:
                for survey, held in surveys:
                    reopen = partial(Source, held or Path(survey.path), self._options.limits, follow=bool(held))
                    suspect = Suspect(absolute(survey.path), reopen, partial(place.sidecar, survey.path))
                    yield self.recorder.examine(survey, suspect)

    def _log_all_keys(self, files: int) -> None:
        if self._options.all_keys:
            self._records.log.append("scan.all_keys", files=files)

    def _surveys(self, place: Scannable, files: Sequence[str]) -> Generator[tuple[FileSurvey, Path | None], None, None]:
        """With each, the path of its fetched copy, if it has one. One that wants a sieve waits a round."""
        wanted = list[tuple[str, Shown]]()
        for targets in self._sieves.rounds(wanted):
            with closing(self._round(place, files, targets)) as surveys:
                files = []
                for survey, held in surveys:
                    if not survey.wanted:
                        yield survey, held
                    elif held:  # at once, since the copy is not kept
                        yield self._sieves.read(partial(self._read_held, survey.path, held), survey.wanted), held
                    else:
                        files.append(survey.path)
                        wanted += survey.wanted

    def _round(
        self, place: Scannable, files: Sequence[str], targets: Sequence[Target]
    ) -> Generator[tuple[FileSurvey, Path | None], None, None]:
        options = self._options
        if files and is_postgres(files[0]):
            yield from cast("Database", place).surveys(files, targets)
            return
        if not isinstance(place, Folders):
            from auditor.tables.read.remote.fetch import survey_fetched  # folders need no fsspec

            yield from survey_fetched(cast("Listing", place), files, targets, options.limits)
            return
        if options.cluster:
            from auditor.tables.scan.cluster import survey_on_cluster  # an optional extra

            surveys = survey_on_cluster(files, targets, options.limits, options.cluster)
        else:
            surveys = survey_all(files, targets, options.limits)
        yield from ((survey, None) for survey in surveys)

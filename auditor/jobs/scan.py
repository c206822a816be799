"""The scan: tables to verdicts, and verdicts to the vault's records."""

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, cast

from msgspec.structs import replace

from auditor.engine.judge import Score, Verdict, check_alpha
from auditor.errors import AuditorError
from auditor.jobs import alerts, intake
from auditor.jobs.failures import explain
from auditor.jobs.verdicts import InverseScore, KeyScore, Named, TableResult
from auditor.records import matches
from auditor.records.books import Books
from auditor.records.findings import ERASED, Custody, Finding
from auditor.records.keyring import Keyring
from auditor.records.scans import Outcome, Scan
from auditor.stored import fields_of, from_json, to_json
from auditor.tables.limits import Limits
from auditor.tables.places import Folders, Location, Place, absolute, listed
from auditor.tables.source import Source
from auditor.tables.survey import FileSurvey, Surveyor, TableSurvey
from auditor.tables.workers import Readers, survey_all
from auditor.version import METHOD, VERSION
from auditor.watermark.power import DEFAULT_ALPHA
from auditor.watermark.prior import Sampler
from vault.files import FileChanged
from vault.log import operator

if TYPE_CHECKING:
    from auditor.documents.stamping import Stamper
    from auditor.tables.remote.listing import Listing

_FILES_PER_COMMIT = 200


@dataclass(frozen=True)
class ScanOptions:
    alpha: float = DEFAULT_ALPHA
    all_keys: bool = False
    reports: Path | None = None
    limits: Limits = field(default_factory=Limits)
    cluster: str | None = None
    source: str | None = None
    case: str | None = None
    examiner: str | None = None
    sampler: Sampler | None = None
    run: str | None = None  # the scheduled run, if any; its new findings raise alerts
    state: str | None = None  # what that run knew of keys, data sets and method


@dataclass(frozen=True)
class Scanned:
    path: str
    tables: list[TableResult]
    new_findings: list[str] = field(default_factory=list)
    new_leads: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class ScanResult:
    tables: list[TableResult]
    seconds_keeping_exhibits: float


@dataclass(frozen=True)
class _Suspect:
    """How a surveyed file is recorded, and found again for its intake."""

    path: str
    reopen: intake.Reopen
    sidecar: Callable[[], dict[str, str] | None] = lambda: None


def scan_paths(
    books: Books, paths: Sequence[Location], options: ScanOptions, advance: Callable[[int, int], None] | None = None
) -> ScanResult:
    places = listed(paths, [books.folder, *filter(None, [options.reports])], options.limits)
    scanner, tables = Scanner(books, options), []
    every = (scanned for place, files in places for scanned in scanner.scan(place, files))
    for done, scanned in enumerate(every, 1):
        tables += scanned.tables
        if advance:
            advance(done, sum(len(files) for _, files in places))
    return ScanResult(tables, round(scanner.seconds_keeping_exhibits, 3))


class Scanner:
    def __init__(self, books: Books, options: ScanOptions) -> None:
        check_alpha(options.alpha)
        self._books, self._options = books, options
        self._keyring = Keyring(books, options.sampler)
        self._judge = self._keyring.judge
        self._targets = list(self._judge.datasets.values())
        self._unsaved: list[tuple[Scan, str]] = []
        self.seconds_keeping_exhibits = 0.0

    def scan(self, place: Place, files: Sequence[str]) -> Iterator[Scanned]:
        """Files are parsed in other processes. Each is yielded only once its scan is safely recorded."""
        self._log_all_keys(len(files))
        ready: list[Scanned] = []
        with closing(self._surveys(place, files)) as surveys:
            for survey, held in surveys:
                reopen = partial(Source, held or Path(survey.path), self._options.limits, follow=bool(held))
                suspect = _Suspect(absolute(survey.path), reopen, partial(place.sidecar, survey.path))
                ready.append(self._examine(survey, suspect))
                if len(ready) >= _FILES_PER_COMMIT or not self._unsaved or (survey.size or 0) > 1 << 20:
                    self._save()
                    yield from ready
                    ready = []
        self._save()
        yield from ready

    def scan_open(self, name: str, source: Source) -> Scanned:
        """Bytes that this process made, such as a DataFrame's, are parsed in this process."""
        self._log_all_keys(1)
        survey = Surveyor(self._targets, self._options.limits).survey_source(name, source)
        scanned = self._examine(survey, _Suspect(name, lambda: nullcontext(source)))
        self._save()
        return scanned

    def scan_held(self, name: str, held: Path) -> Scanned:
        """A stranger's file that lies in no folder, such as an upload. It is parsed in another process."""
        self._log_all_keys(1)
        with closing(Readers(self._targets, self._options.limits, 1)) as readers:
            survey = readers.start(f"/{name}", held)()
        scanned = self._examine(survey, _Suspect(name, partial(Source, held, self._options.limits, follow=True)))
        self._save()
        return scanned

    def _log_all_keys(self, files: int) -> None:
        if self._options.all_keys:
            self._books.log.append("scan.all_keys", files=files)

    def _surveys(self, place: Place, files: Sequence[str]) -> Generator[tuple[FileSurvey, Path | None], None, None]:
        """With each, the path of its fetched copy, if it has one."""
        options = self._options
        if not isinstance(place, Folders):
            from auditor.tables.remote.fetch import survey_fetched  # folders need no fsspec

            yield from survey_fetched(cast("Listing", place), files, self._targets, options.limits)
            return
        if options.cluster:
            from auditor.tables.cluster import survey_on_cluster  # an optional extra

            surveys = survey_on_cluster(files, self._targets, options.limits, options.cluster)
        else:
            surveys = survey_all(files, self._targets, options.limits)
        yield from ((survey, None) for survey in surveys)

    def _save(self) -> None:
        self._books.scans.add_all(self._unsaved)
        self._unsaved = []

    def _examine(self, survey: FileSurvey, suspect: _Suspect) -> Scanned:
        options, books = self._options, self._books
        judged = [(table, self._judge.judge(table, options.alpha)) for table in survey.tables]
        if not any(verdict.matches or verdict.lead for _, verdict in judged):
            results = [self._result(survey, table, verdict, None) for table, verdict in judged]
            self._note(survey, suspect, results)
            return Scanned(survey.path, results)

        custody, began = self._custody(survey, suspect), time.monotonic()
        try:
            intake.keep_exhibit(books, survey, suspect.reopen, custody)
        except FileChanged as error:
            return self._examine(FileSurvey.failed(survey.path, str(error)), suspect)
        self.seconds_keeping_exhibits += time.monotonic() - began

        worked_out = [
            (intake.matches(self._judge, verdict, options.limits), intake.receivers(books, self._keyring, verdict))
            for _, verdict in judged
        ]
        results, new_findings, new_leads = [], list[str](), list[str]()
        with books.transaction():
            for (table, verdict), (found, receivers) in zip(judged, worked_out, strict=True):
                sighted, finding = intake.sighted(survey, table, custody, intake.extent(self._keyring, verdict)), None
                if found:
                    finding, is_new = matches.record(books, sighted, found)
                    new_findings += [finding.id] * is_new
                results.append(self._result(survey, table, verdict, finding))
                if verdict.lead:
                    lead, is_new = intake.record_lead(books, sighted, verdict, receivers)
                    results[-1] = replace(results[-1], lead=lead.id)
                    new_leads += [lead.id] * is_new
            for kind, ids in (("finding", new_findings), ("lead", new_leads)) if options.run else ():
                for new in ids:
                    alerts.enqueue(books, kind, f"New {kind} {new}. See `tabwitness {kind} show {new}`.")
            self._note(survey, suspect, results)
            self._save()
        return Scanned(survey.path, list(map(self._with_reports, results)), new_findings, new_leads)

    def _custody(self, survey: FileSurvey, suspect: _Suspect) -> Custody:
        options = self._options
        return Custody(
            path=suspect.path,
            size=survey.size,
            source=options.source,
            case=options.case,
            examiner=options.examiner,
            operator=operator(),
            sidecar=suspect.sidecar(),
        )

    def _with_reports(self, result: TableResult) -> TableResult:
        if self._options.reports is None or result.finding is None:
            return result
        from auditor.documents.evidence import ensure_reports  # most scans write no report

        try:
            paths = ensure_reports(self._books, result.finding, self._options.reports, self._stamper)
        except (AuditorError, OSError) as error:
            return replace(result, report_error=explain(error))
        return replace(result, reports=tuple(map(str, paths)), stamp_error=self._stamper.failure)

    @cached_property
    def _stamper(self) -> "Stamper":
        from auditor.documents.stamping import Stamper

        return Stamper(self._books)

    def _result(self, survey: FileSurvey, table: TableSurvey, verdict: Verdict, finding: Finding | None) -> TableResult:
        return TableResult(
            path=survey.path,
            member=table.member,
            sha256=survey.sha256,
            rows=table.rows,
            verdict=verdict.verdict,
            reason=verdict.reason,
            datasets=tuple(verdict.datasets),
            keys_tested=verdict.keys_tested,
            finding=finding.id if finding else None,
            lead=None,
            overlap=intake.extent(self._keyring, verdict),
            reports=(),
            matches=tuple(self._named(score, finding) for score in verdict.matches) if finding else (),
            format=table.format,
            tests=verdict.tests,
            notes=tuple(table.notes),
            parts=tuple(table.parts) or None,
            keys=tuple(map(self._score, verdict.scores())) if self._options.all_keys else None,
        )

    @cached_property
    def _names(self) -> dict[str, str]:
        return self._books.buyers.names()

    def _score(self, score: Score) -> KeyScore:
        return KeyScore(
            buyer=self._names.get(score.key.buyer_id, ERASED),
            dataset=self._judge.datasets[score.key.dataset_id].name,
            key=score.key.id,
            log10_p=score.log10_p,
            log10_p_single=score.log10_p_single,
            tests_passed=score.tests_passed,
            inverse=from_json(InverseScore, to_json(score.inverse)) if score.inverse else None,
        )

    def _named(self, score: Score, finding: Finding) -> Named:
        key = self._books.keys.first(id=score.key.id)
        after_disclosure = key is not None and key.was_disclosed_before(finding.at)
        return Named(**fields_of(self._score(score)), after_disclosure=after_disclosure)

    def _note(self, survey: FileSurvey, suspect: _Suspect, results: Sequence[TableResult]) -> None:
        options = self._options
        scan = Scan(
            tables=sum(result.verdict != "unreadable" for result in results),
            path=suspect.path,
            sha256=survey.sha256,
            source=options.source,
            run=options.run,
            state=options.state,
            alpha=options.alpha,
            all_keys=options.all_keys,
            version=VERSION,
            method=METHOD,
            results=tuple(
                Outcome(r.member, r.rows, r.verdict, r.reason, r.keys_tested, r.tests, r.finding, r.lead)
                for r in results
            ),
        )
        self._unsaved.append((scan, survey.sha256 or ""))

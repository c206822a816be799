"""From a surveyed file to its verdicts, and from those to the vault's records."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from msgspec.structs import replace

from auditor.engine.judge import check_alpha
from auditor.engine.texts import TextSearch
from auditor.engine.verdict import Score, Verdict
from auditor.errors import AuditorError
from auditor.jobs.failures import explain
from auditor.jobs.scanning import alerts, intake
from auditor.jobs.scanning.senders import AllowedSenders
from auditor.jobs.scanning.verdicts import InverseScore, KeyScore, Named, TableResult
from auditor.records import matches
from auditor.records.findings import ERASED, Custody, Finding
from auditor.records.keyring import Keyring
from auditor.records.scans import Outcome, Scan
from auditor.records.vault import Records
from auditor.stored import fields_of, from_json, to_json
from auditor.tables.limits import Limits
from auditor.tables.scan.survey import FileSurvey, TableSurvey
from auditor.version import METHOD, VERSION
from auditor.watermark.marks.layers.prior import Sampler
from auditor.watermark.power import DEFAULT_ALPHA
from vault.files import FileChanged
from vault.log import operator

if TYPE_CHECKING:
    from auditor.documents.stamping import Stamper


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
    path: str | None  # None for a pool
    tables: list[TableResult]
    new_findings: list[str] = field(default_factory=list)
    new_leads: list[str] = field(default_factory=list)
    is_pooled: bool = False


@dataclass(frozen=True)
class Suspect:
    """How a surveyed file is recorded, and found again for its intake."""

    path: str
    reopen: intake.Reopen
    sidecar: Callable[[], dict[str, str] | None] = lambda: None


@dataclass(frozen=True)
class Examined:
    """A file that is judged and not yet recorded. If it has a `custody`, its exhibit is kept."""

    survey: FileSurvey
    path: str
    judged: Sequence[tuple[TableSurvey, Verdict]]
    custody: Custody | None = None


@dataclass(frozen=True)
class Cover:
    """The finding or lead of a pool, which stands for the leads of its files."""

    kind: str
    id: str


class Recorder:
    def __init__(self, records: Records, options: ScanOptions) -> None:
        check_alpha(options.alpha)
        self._records, self._options = records, options
        self.keyring = Keyring(records, options.sampler)
        self._judge = self.keyring.judge
        self.texts = TextSearch(list(self._judge.datasets.values()), self.keyring.stocks_of, options.limits)
        self._senders = AllowedSenders(records)
        self.unsaved: list[tuple[Scan, str]] = []
        self.seconds_keeping_exhibits = 0.0

    def examine(self, survey: FileSurvey, suspect: Suspect) -> Examined:
        survey = self.texts.complete(survey)
        judged = [(table, self._judge.judge(table, self._options.alpha)) for table in survey.tables]
        judged = [(table, self._senders.screen(table.letter, verdict)) for table, verdict in judged]
        if not any(verdict.matches or verdict.lead for _, verdict in judged):
            return Examined(survey, suspect.path, judged)
        custody, began = self.custody(suspect.path, survey.size, suspect.sidecar()), time.monotonic()
        if all(intake.is_known_letter(self._records, survey, t) for t, v in judged if v.matches or v.lead):
            return Examined(survey, suspect.path, judged, custody)
        try:
            intake.keep_exhibit(self._records, survey, suspect.reopen, custody)
        except FileChanged as error:
            return self.examine(FileSurvey.failed(survey.path, str(error)), suspect)
        self.seconds_keeping_exhibits += time.monotonic() - began
        return Examined(survey, suspect.path, judged, custody)

    def record(self, examined: Examined, cover: Cover | None = None) -> Scanned:
        records, survey, judged = self._records, examined.survey, examined.judged
        if examined.custody is None or cover:
            results = [_covered(self.result(survey, table, v, None), cover if v.lead else None) for table, v in judged]
            self.note(survey, examined.path, results)
            return Scanned(survey.path, results, is_pooled=bool(cover))

        worked_out = [intake.matches(self._judge, verdict, self._options.limits) for _, verdict in judged]
        results, new_findings, new_leads = [], list[str](), list[str]()
        with records.transaction():
            for (table, verdict), found in zip(judged, worked_out, strict=True):
                sighted, finding = (
                    intake.sighted(survey, table, examined.custody, intake.extent(self.keyring, verdict)),
                    None,
                )
                if found:
                    finding, is_new = matches.record(records, sighted, found, table.pictures)
                    new_findings += [finding.id] * is_new
                results.append(self.result(survey, table, verdict, finding))
                if verdict.lead:
                    lead, is_new = intake.record_lead(records, sighted, verdict)
                    results[-1] = replace(results[-1], lead=lead.id)
                    new_leads += [lead.id] * is_new
            self.alert(new_findings, new_leads)
            self.note(survey, examined.path, results)
            self.save()
        return Scanned(survey.path, list(map(self.with_reports, results)), new_findings, new_leads)

    def alert(self, new_findings: Sequence[str], new_leads: Sequence[str]) -> None:
        for kind, ids in (("finding", new_findings), ("lead", new_leads)) if self._options.run else ():
            for new in ids:
                alerts.enqueue(self._records, kind, f"New {kind} {new}. See `tabwitness {kind} show {new}`.")

    def save(self) -> None:
        self._senders.save()
        self._records.scans.add_all(self.unsaved)
        self.unsaved = []

    def custody(self, path: str, size: int | None, sidecar: dict[str, str] | None) -> Custody:
        options = self._options
        return Custody(
            path=path,
            size=size,
            source=options.source,
            case=options.case,
            examiner=options.examiner,
            operator=operator(),
            sidecar=sidecar,
        )

    def with_reports(self, result: TableResult) -> TableResult:
        if self._options.reports is None or result.finding is None:
            return result
        from auditor.documents.evidence import ensure_reports  # most scans write no report

        try:
            paths = ensure_reports(self._records, result.finding, self._options.reports, self._stamper)
        except (AuditorError, OSError) as error:
            return replace(result, report_error=explain(error))
        return replace(result, reports=tuple(map(str, paths)), stamp_error=self._stamper.failure)

    @cached_property
    def _stamper(self) -> "Stamper":
        from auditor.documents.stamping import Stamper

        return Stamper(self._records)

    def result(self, survey: FileSurvey, table: TableSurvey, verdict: Verdict, finding: Finding | None) -> TableResult:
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
            overlap=intake.extent(self.keyring, verdict),
            reports=(),
            matches=tuple(self._named(score, finding) for score in verdict.matches) if finding else (),
            format=table.format,
            tests=verdict.tests,
            notes=tuple(table.notes),
            parts=tuple(table.parts) or None,
            letter=table.letter,
            allowed=verdict.is_allowed,
            keys=tuple(map(self._score, verdict.scores())) if self._options.all_keys else None,
        )

    @cached_property
    def _names(self) -> dict[str, str]:
        return self._records.buyers.names()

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
        key = self._records.keys.first(id=score.key.id)
        after_disclosure = key is not None and key.was_disclosed_before(finding.at)
        searched = score.confirmation and score.confirmation.observation.searched
        held = (searched.overlap or None) if searched else None
        return Named(**fields_of(self._score(score)), after_disclosure=after_disclosure, rows_received=held)

    def note(self, survey: FileSurvey, path: str, results: Sequence[TableResult]) -> None:
        options = self._options
        scan = Scan(
            tables=sum(result.verdict != "unreadable" for result in results),
            path=path,
            sha256=survey.sha256,
            source=options.source,
            case=options.case,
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
        self.unsaved.append((scan, survey.sha256 or ""))


def _covered(result: TableResult, cover: Cover | None) -> TableResult:
    if cover is None:
        return result
    reason = f"{result.reason}; tested together with other files, it belongs to {cover.kind} {cover.id}"
    return replace(result, reason=reason, lead=cover.id if cover.kind == "lead" else None)

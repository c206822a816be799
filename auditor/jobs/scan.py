"""The scan: files to verdicts, and verdicts to the vault's records."""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from auditor.engine.judge import Score, Verdict, check_alpha
from auditor.errors import AuditorError
from auditor.jobs.failures import explain
from auditor.jobs.keyring import load_judge
from auditor.records import findings
from auditor.tables.limits import Limits
from auditor.tables.survey import FileSurvey, TableSurvey
from auditor.tables.workers import survey_all
from auditor.version import METHOD, VERSION
from auditor.watermark.power import DEFAULT_ALPHA
from vault import Vault
from vault.exhibits import ExhibitChanged
from vault.store import Record

if TYPE_CHECKING:
    from auditor.documents.stamping import Stamper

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
    run: str | None = None  # the scheduled run, if any; its new findings raise alerts
    state: str | None = None  # what that run knew of keys, data sets and method


@dataclass(frozen=True)
class Scanned:
    path: str
    sha256: str | None
    entries: list[dict[str, Any]]
    new_findings: list[str]
    report_errors: list[str]


def exit_code(entries: Sequence[dict[str, Any]]) -> int:
    verdicts = {entry["verdict"] for entry in entries}
    return 3 if "attributed" in verdicts else 4 if verdicts & {"inconclusive", "unreadable"} else 0


class Scanner:
    def __init__(self, vault: Vault, options: ScanOptions) -> None:
        check_alpha(options.alpha)
        self._vault, self._options = vault, options
        self._judge = load_judge(vault)
        self._unsaved: list[Record] = []
        self.seconds_keeping_exhibits = 0.0

    def scan(self, files: Sequence[str]) -> Iterator[Scanned]:
        """A file is yielded only once its scan is safely recorded."""
        if self._options.all_keys:
            self._vault.log.append("scan.all_keys", files=len(files))
        ready: list[Scanned] = []
        with closing(self._surveys(files)) as surveys:
            for survey in surveys:
                ready.append(self._examine(survey))
                if len(ready) >= _FILES_PER_COMMIT or not self._unsaved or (survey.size or 0) > 1 << 20:
                    self._save()
                    yield from ready
                    ready = []
        self._save()
        yield from ready

    def _surveys(self, files: Sequence[str]) -> Any:
        targets, options = list(self._judge.datasets.values()), self._options
        if options.cluster:
            from auditor.tables.cluster import survey_on_cluster

            return survey_on_cluster(files, targets, options.limits, options.cluster)
        return survey_all(files, targets, options.limits)

    def _save(self) -> None:
        self._vault.scans.add_all(self._unsaved)
        self._unsaved = []

    def _examine(self, survey: FileSurvey) -> Scanned:
        options, vault = self._options, self._vault
        verdicts = [self._judge.judge(table, options.alpha) for table in survey.tables]
        entries = [self._entry(survey, *pair) for pair in zip(survey.tables, verdicts, strict=True)]
        if not any(verdict.matches for verdict in verdicts):
            self._unsaved.append(self._record(survey, entries))
            return Scanned(survey.path, survey.sha256, entries, [], [])

        custody = findings.custody(survey, options.source, options.case, options.examiner)
        began = time.monotonic()
        try:
            findings.keep_exhibit(vault, survey, custody)
        except ExhibitChanged as error:
            return self._examine(FileSurvey.failed(survey.path, str(error)))
        self.seconds_keeping_exhibits += time.monotonic() - began
        found = [
            (entry, findings.describe(self._judge, survey, table, verdict, asdict(options.limits)))
            for entry, table, verdict in zip(entries, survey.tables, verdicts, strict=True)
            if verdict.matches
        ]
        new = []
        with vault.transaction():
            for entry, document in found:
                finding, is_new = findings.record(vault, document, custody, alert=options.run is not None)
                entry["finding"] = finding.id
                new += [finding.id] if is_new else []
                for match in entry["matches"]:
                    match["after_disclosure"] = findings.is_after_disclosure(vault.keys.first(id=match["key"]), finding)
            self._unsaved.append(self._record(survey, entries))
            self._save()
        errors = [failure for entry, _ in found if (failure := self._report(entry))]
        return Scanned(survey.path, survey.sha256, entries, new, errors)

    def _report(self, entry: dict[str, Any]) -> str | None:
        if self._options.reports is None:
            return None
        from auditor.documents.evidence import ensure_reports

        try:
            paths = ensure_reports(self._vault, entry["finding"], self._options.reports, self._stamper)
            entry["reports"] = list(map(str, paths))
            if self._stamper.failure:
                entry["stamp_error"] = self._stamper.failure
        except (AuditorError, OSError) as error:
            entry["report_error"] = explain(error)
            return f"the report on finding {entry['finding']} was not written: {explain(error)}"
        return None

    @cached_property
    def _stamper(self) -> "Stamper":
        from auditor.documents.stamping import Stamper

        return Stamper(self._vault)

    def _entry(self, survey: FileSurvey, table: TableSurvey, verdict: Verdict) -> dict[str, Any]:
        entry = {
            "path": survey.path,
            "member": table.member,
            "sha256": survey.sha256,
            "rows": table.rows,
            "verdict": verdict.verdict,
            "reason": verdict.reason,
            "datasets": list(verdict.datasets),
            "keys_tested": verdict.keys_tested,
            "finding": None,
            "reports": [],
            "matches": list(map(self._score, verdict.matches)),
            "format": table.format,
            "tests": verdict.tests,
            "notes": list(table.notes),
        }
        if table.parts:
            entry["parts"] = list(table.parts)
        if self._options.all_keys:
            entry["keys"] = list(map(self._score, verdict.scores()))
        return entry

    @cached_property
    def _names(self) -> dict[str, str]:
        return self._vault.buyers.names()

    def _score(self, score: Score) -> dict[str, Any]:
        return {
            "buyer": self._names.get(score.key.buyer_id, findings.ERASED),
            "dataset": self._judge.datasets[score.key.dataset_id].name,
            "key": score.key.id,
            "log10_p": score.log10_p,
            "log10_p_single": score.log10_p_single,
            "inverse": score.inverse,
        }

    def _record(self, survey: FileSurvey, entries: Sequence[dict[str, Any]]) -> Record:
        options, kept = (self._options, ("member", "rows", "verdict", "reason", "keys_tested", "tests", "finding"))
        document = {
            "path": os.path.abspath(survey.path),
            "sha256": survey.sha256,
            "source": options.source,
            "run": options.run,
            "state": options.state,
            "alpha": options.alpha,
            "all_keys": options.all_keys,
            "version": VERSION,
            "method": METHOD,
            "results": [{name: entry[name] for name in kept} for entry in entries],
        }
        examined = sum(entry["verdict"] != "unreadable" for entry in entries)
        return self._vault.scans.draft(document, lookup=survey.sha256 or "", tables=examined)

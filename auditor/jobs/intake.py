"""Taking a suspect in: its bytes become the exhibit, and its verdict a finding."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import asdict

from auditor.engine import figures
from auditor.engine.judge import Judge, Verdict
from auditor.records.books import Books
from auditor.records.findings import Custody, Sighted
from auditor.records.matches import Match
from auditor.stored import fields_of, to_json
from auditor.tables.limits import Limits, TableError
from auditor.tables.source import Source
from auditor.tables.survey import FileSurvey, TableSurvey
from auditor.version import METHOD, VERSION
from vault.files import FileChanged
from vault.log import now

Reopen = Callable[[], AbstractContextManager[Source]]


def keep_exhibit(books: Books, survey: FileSurvey, reopen: Reopen, custody: Custody) -> None:
    assert survey.sha256
    try:
        opened = reopen()
    except (OSError, TableError):
        raise FileChanged("the file vanished between its test and its intake") from None
    with opened as source:
        books.vault.exhibits.keep(survey.sha256, source.pieces(), to_json(custody))


def sighted(survey: FileSurvey, table: TableSurvey, custody: Custody) -> Sighted:
    assert survey.sha256
    return Sighted(
        sha256=survey.sha256,
        member=table.member,
        parts=tuple(table.parts),
        format=table.format,
        rows=table.rows,
        notes=tuple(table.notes),
        custody=custody,
        status="open",
        reviews=(),
        hold=None,
    )


def matches(judge: Judge, verdict: Verdict, limits: Limits) -> list[Match]:
    found = []
    for score in verdict.matches:
        key, reading = score.key, score.reading
        inputs = judge.datasets[key.dataset_id].model, reading.summary, key.secret, key.p_w
        found.append(
            Match(
                **fields_of(figures.figures(*inputs)),
                log10_p=score.log10_p,
                chart=figures.chart(*inputs),
                key_id=key.id,
                buyer_id=key.buyer_id,
                dataset_id=key.dataset_id,
                p_w=key.p_w,
                alpha=verdict.alpha,
                keys_tested=verdict.keys_tested,
                tests=verdict.tests,
                effective_rows=reading.effective_rows,
                matchings=tuple(reading.matchings),
                tested_at=now(),
                version=VERSION,
                method=METHOD,
                limits=asdict(limits),
            )
        )
    return found

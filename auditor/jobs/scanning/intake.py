"""Taking a suspect in: its bytes become the exhibit, and its verdict a finding or a lead."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import asdict, replace

from auditor.engine import figures
from auditor.engine.judge import Judge
from auditor.engine.verdict import Verdict
from auditor.records.findings import Custody, Extent, Lead, SuspectRecord
from auditor.records.keyring import Keyring
from auditor.records.matches import Match
from auditor.records.vault import Records
from auditor.stored import fields_of, to_json
from auditor.tables.limits import Limits, TableError
from auditor.tables.read.source import Source
from auditor.tables.scan.survey import FileSurvey, TableSurvey
from auditor.version import METHOD, VERSION
from vault.files import FileChanged
from vault.log import now

Reopen = Callable[[], AbstractContextManager[Source]]


def keep_exhibit(records: Records, survey: FileSurvey, reopen: Reopen, custody: Custody) -> None:
    assert survey.sha256
    try:
        opened = reopen()
    except (OSError, TableError):
        raise FileChanged("the file vanished between its test and its intake") from None
    with opened as source:
        records.vault.exhibits.keep(survey.sha256, source.pieces(), to_json(custody))


def is_known_letter(records: Records, survey: FileSurvey, table: TableSurvey) -> bool:
    """Whether it has a finding from another file, as it does whenever its mailbox has grown."""
    known = table.letter and table.letter.id and records.findings.first(lookup=table.letter.id)
    return bool(known and known.sha256 != survey.sha256)


def sighted(survey: FileSurvey, table: TableSurvey, custody: Custody, overlap: Extent | None) -> SuspectRecord:
    assert survey.sha256
    return SuspectRecord(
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
        overlap=overlap,
        letter=table.letter,
    )


def matches(judge: Judge, verdict: Verdict, limits: Limits) -> list[tuple[Match, bytes]]:
    """Each with its observation."""
    found = []
    for score in verdict.matches:
        assert score.confirmation
        key, reading, observation = score.key, score.reading, score.confirmation.observation
        inputs, searched = (
            (judge.datasets[key.dataset_id].model, observation, key.secret, key.p_w),
            observation.searched,
        )
        match = Match(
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
            tests_passed=score.tests_passed,
            limits=asdict(limits),
            deliveries=tuple(each.delivery_id for each in score.confirmation.fitting),
            overlap=(searched.overlap, searched.rows_examined) if searched and searched.overlap else None,
        )
        # Links that no test used would only make a bundle need the stock.
        found.append((match, (observation if match.rows else replace(observation, linkage=None)).to_bytes()))
    return found


def extent(keyring: Keyring, verdict: Verdict) -> Extent | None:
    if verdict.overlap is None:
        return None
    found = verdict.overlap
    return Extent.of(keyring.judge.datasets[found.dataset_id].name, found.editions, found.rows, found.examined)


def record_lead(records: Records, table: SuspectRecord, verdict: Verdict) -> tuple[Lead, bool]:
    """Also says whether it is new. The same bytes raise one lead."""
    assert verdict.lead and verdict.reason
    if known := records.leads.first(lookup=table.lookup):
        return known, False
    about = verdict.lead
    lead = Lead(
        **fields_of(table), dataset_id=about.dataset_id, why=about.why, reason=verdict.reason, receivers=about.receivers
    )
    return records.leads.add(lead, lookup=table.lookup), True

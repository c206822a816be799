"""From a file to summaries of its tables. This is all that a worker does, and it holds no key."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from auditor.tables.limits import MIB, LimitError, Limits
from auditor.tables.matching import Matcher, Matching
from auditor.tables.source import Source
from auditor.tables.table import HEAD_ROWS, Chunk, Table, Unreadable, in_threads
from auditor.tables.unpack import cause_of, is_parser_failure
from auditor.watermark.model import Model
from auditor.watermark.reference import Reference, Rows, row_count, take_rows
from auditor.watermark.repeats import Repeats
from auditor.watermark.summary import Summary

_HASH_ALONGSIDE_FROM = 8 * MIB


@dataclass(frozen=True, eq=False)
class Target:
    """A data set, as far as reading needs it."""

    id: str
    reference: Reference
    model: Model


@dataclass(frozen=True, eq=False)
class Reading:
    """One table, read as one data set."""

    dataset_id: str
    summary: Summary
    matchings: list[dict[str, Any]]  # one for each part
    columns: int
    effective_rows: int
    misfit: str | None
    doubt: str | None


@dataclass(frozen=True, eq=False)
class TableSurvey:
    member: str | None
    unreadable: str | None = None
    format: str | None = None
    rows: int | None = None
    notes: Sequence[str] = ()
    doubt: str | None = None
    readings: Sequence[Reading] = ()
    parts: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class FileSurvey:
    path: str
    sha256: str | None
    size: int | None
    tables: Sequence[TableSurvey]

    @classmethod
    def failed(cls, path: str, reason: str) -> "FileSurvey":
        return cls(path, None, None, [TableSurvey(None, reason)])


@dataclass(eq=False)
class _Tally:
    """Rows of one table, or of its parts, added up. `samples` stay spread evenly over all of them."""

    target: Target
    summary: Summary | None = None
    matchings: list[Matching] = field(default_factory=list)
    samples: list[Rows] = field(default_factory=list)
    stride: int = 1

    def add(self, summary: Summary, rows: Rows) -> None:
        self.summary = self.summary.merge(summary) if self.summary else summary
        self.samples.append({column: codes[:: self.stride].copy() for column, codes in rows.items()})
        if len(self.samples) > 1 and sum(map(row_count, self.samples)) > 2 * HEAD_ROWS:
            self.samples, self.stride = [take_rows(self.sample(), slice(None, None, 2))], 2 * self.stride

    def sample(self) -> Rows:
        shared = [column for column in self.samples[0] if all(column in rows for rows in self.samples)]
        return {column: np.concatenate([rows[column] for rows in self.samples]) for column in shared}


class Surveyor:
    def __init__(self, targets: Sequence[Target], limits: Limits) -> None:
        self._targets, self._limits = targets, limits
        self._matchers = {target.id: Matcher(target.reference) for target in targets}
        self._repeats = {target.id: Repeats(target.reference) for target in targets}

    def survey(self, path: str) -> FileSurvey:
        try:
            with Source(Path(path), self._limits) as source:
                return self.survey_source(path, source)
        except Exception as error:
            return FileSurvey.failed(path, cause_of(error))

    def survey_source(self, path: str, source: Source) -> FileSurvey:
        with ThreadPoolExecutor(1) as pool:
            sha256 = pool.submit(source.sha256).result if source.size > _HASH_ALONGSIDE_FROM else source.sha256
            tables = self._tables(source)
            result = FileSurvey(path, sha256(), source.size, tables)
        return FileSurvey.failed(path, "it changed while it was being read") if source.has_changed() else result

    def survey_table(self, table: Table) -> TableSurvey:
        return self._table(table, time.monotonic() + self._limits.seconds)[0]

    def _tables(self, source: Source) -> list[TableSurvey]:
        deadline = time.monotonic() + self._limits.seconds
        surveys: list[TableSurvey] = []
        wholes: dict[tuple[str, ...], tuple[list[TableSurvey], dict[str, _Tally]]] = {}
        with closing(source.tables()) as entries:
            for entry in entries:
                if isinstance(entry, Unreadable):
                    surveys.append(TableSurvey(entry.member, entry.reason))
                    continue
                try:
                    survey, tallies = self._table(entry, deadline)
                except BaseException as error:
                    if not is_parser_failure(error):
                        raise
                    if isinstance(error, LimitError):
                        surveys.append(TableSurvey(None, cause_of(error)))
                        break
                    survey, tallies = TableSurvey(entry.member, cause_of(error)), []
                surveys.append(survey)
                if tallies and entry.member is not None:
                    parts, joined = wholes.setdefault(tuple(t.target.id for t in tallies), ([], {}))
                    parts.append(survey)
                    for tally in tallies:
                        assert tally.summary
                        whole = joined.setdefault(tally.target.id, _Tally(tally.target))
                        whole.add(tally.summary, tally.sample())
                        whole.matchings += tally.matchings
        return surveys + [self._whole(parts, joined) for parts, joined in wholes.values() if len(parts) > 1]

    def _whole(self, parts: list[TableSurvey], joined: dict[str, _Tally]) -> TableSurvey:
        return TableSurvey(
            member=None,
            format=parts[0].format,
            rows=sum(part.rows or 0 for part in parts),
            notes=list(dict.fromkeys(note for part in parts for note in part.notes)),
            doubt=next((part.doubt for part in parts if part.doubt), None),
            readings=[self._reading(tally) for tally in joined.values()],
            parts=[part.member or "" for part in parts],
        )

    def _table(self, table: Table, deadline: float) -> tuple[TableSurvey, list[_Tally]]:
        def check_time() -> None:
            if time.monotonic() > deadline:
                raise self._limits.passed("seconds", "seconds for one file")

        tallies = [
            _Tally(target, matchings=[matching])
            for target in self._targets
            if (matching := self._matchers[target.id].match(table.names, table.has_header, table.head))
        ]
        counted = count_rows(
            table, [(t.target.model, t.matchings[0]) for t in tallies], [t.add for t in tallies], check_time
        )
        readings = [self._reading(tally) for tally in tallies]
        remarks = table.remarks
        return TableSurvey(
            table.member, None, table.format, counted, sorted(remarks.notes), remarks.doubt, readings
        ), tallies

    def _reading(self, tally: _Tally) -> Reading:
        assert tally.summary
        target, sample, matchings = tally.target, tally.sample(), tally.matchings
        doubt = next((matching.doubt for matching in matchings if matching.doubt), None)
        if guessed := [c for matching in matchings for c in matching.guessed if c in target.model.plan.columns]:
            doubt = doubt or f"{guessed[0]!r} was matched by its counts alone, and a wrong guess would hide a mark"
        return Reading(
            dataset_id=target.id,
            summary=tally.summary,
            matchings=[matching.to_json() for matching in matchings],
            columns=min(len(matching.encoders) for matching in matchings),
            effective_rows=self._repeats[target.id].effective_rows(sample, tally.summary.rows),
            misfit=self._matchers[target.id].misfit(sample),
            doubt=doubt,
        )


def count_rows(
    table: Table,
    readings: Sequence[tuple[Model, Matching]],
    sinks: Sequence[Callable[[Summary, Rows], None]],
    between_chunks: Callable[[], None] = lambda: None,
) -> int:
    """Read the table once for all `readings`. Past the head, only planned columns are parsed."""
    wanted = [
        {c: i for c, i in matching.sources.items() if table.is_all_head or c in model.plan.columns}
        for model, matching in readings
    ]
    indices = sorted({i for sources in wanted for i in sources.values()}) or [0]

    def summarise(arrays: dict[int, pa.Array]) -> tuple[int, list[tuple[Summary, Rows]]]:
        coded = [
            {column: matching.encode(column, arrays[i]) for column, i in sources.items()}
            for (_, matching), sources in zip(readings, wanted, strict=True)
        ]
        return len(arrays[indices[0]]), [
            (Summary.of(m, rows), rows) for (m, _), rows in zip(readings, coded, strict=True)
        ]

    def of_chunk(chunk: Chunk) -> tuple[int, list[tuple[Summary, Rows]]]:
        return summarise(dict(zip(indices, table.labels(chunk, indices), strict=True)))

    total = 0
    for batches in ([summarise(dict(enumerate(table.head)))], in_threads(of_chunk, table.rest())):
        for size, results in batches:
            between_chunks()
            total += size
            for sink, result in zip(sinks, results, strict=True):
                sink(*result)
    return total

"""Rows in the text that readers did not take. The search needs the stocks, which readers are never given."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from auditor.tables.limits import Limits
from auditor.tables.read.pictures.transcript import ReadPicture
from auditor.tables.read.source import Attempt
from auditor.tables.reshape import columns
from auditor.tables.scan.survey import FileSurvey, MatchedTable, Surveyor, TableSurvey
from auditor.tables.scan.target import Sought, Target
from auditor.tables.table import Table
from auditor.tables.text.known import Known
from auditor.tables.text.passages import COLUMN, STEP, Passages, screened, texts_of
from auditor.tables.text.screen import Screen
from auditor.tables.text.search import IN_TEXT, Found, find_rows
from auditor.watermark.model import Model
from auditor.watermark.reference import Codes
from auditor.watermark.stock import Stock

FOUND = "its rows were found in text, which can name a buyer but cannot clear the file"
_WORTHWHILE = 1.05  # times the cells that were read as a table

Recorded = tuple[Table, Mapping[str, Any]]  # with its matching's record


class TextSearch:
    def __init__(self, datasets: Sequence[Sought], stocks: Callable[[str], Iterable[Stock]], limits: Limits) -> None:
        """`stocks` gives all those of a data set, by its id. It is not called until there is text to search."""
        self._targets, self._stocks, self._limits = [each.without_secrets() for each in datasets], stocks, limits

    def complete(self, survey: FileSurvey) -> FileSurvey:
        """With a table for each data set whose rows are in the text. It stands for the members that held them."""
        tables, added = list(survey.tables), list[TableSurvey]()
        for target, known, screen in self._searches if survey.passages else ():
            found = None
            with Attempt() as search:
                passages = screened(survey.passages, screen)
                found = find_rows(passages, known, self._limits.clock()) if passages else None
            if search.cause:
                tables.append(TableSurvey(None, f"its text could not be searched for rows: {search.cause}"))
            if not found:
                continue
            members = list(dict.fromkeys(place.member for place in found.places))
            if found.cells >= _WORTHWHILE * sum(_cells(t, target) for t in survey.tables if _is_of(t, members)):
                kind = next(passage.format for passage in passages if passage.member == members[0])
                added.append(replace(self._surveyed(found, target, members, kind), pictures=_pictures(survey, found)))
                tables = [t for t in tables if t.member not in members or t.unreadable or _is_tested(t)]
                tables = [t for t in tables if t.format or t.unreadable]  # the doubt about all members together
        # Data sets that share their labels find the same rows. One table is then tested against them all.
        merged: dict[object, TableSurvey] = {}
        for table in added:
            first = merged.setdefault((table.member, *table.parts), table)
            if first is not table:
                most = max(first, table, key=lambda each: (each.readings[0].columns, each.rows))
                merged[table.member, *table.parts] = replace(most, readings=[*first.readings, *table.readings])
        return replace(survey, tables=[*tables, *merged.values()], passages=())

    @cached_property
    def _searches(self) -> list[tuple[Target, Known, Screen]]:
        every = [(t, Known.of(t.reference, t.model, partial(self._stocks, t.id))) for t in self._targets]
        return [(target, known, Screen(known)) for target, known in every]

    @cached_property
    def _surveyor(self) -> Surveyor:
        return Surveyor(self._targets, self._limits)

    def _surveyed(self, found: Found, target: Target, members: Sequence[str | None], kind: str) -> TableSurvey:
        names = [(member or "") + STEP for member in members]
        table = found.table(kind, names[0] if len(names) == 1 else STEP, self._limits)
        reading = self._surveyor.read_as(table, target.id, found.matching())
        return TableSurvey(
            member=table.member,
            format=kind,
            rows=len(found.places),
            notes=list(table.remarks.notes),
            readings=[replace(reading, matchings=[{**reading.matchings[0], IN_TEXT: len(names)}] * len(names))],
            parts=names if len(names) > 1 else (),
            leftover_doubt=FOUND,
            places=found.places,
            loose_rows=found.loose_rows,
        )


def found_again(tables: Iterable[Recorded], model: Model, stock: Stock | None) -> Iterator[Recorded]:
    """A bundle's tables, with those that are text replaced by their rows. Only one buyer's holdings are known."""
    labels = {**(stock.labels if stock else {}), **model.labels}
    header = list(dict.fromkeys([*(stock.columns if stock else ()), *labels]))
    counts = {c: stock.counts(c) if stock and c in stock.labels else np.ones(len(labels[c]), np.int64) for c in labels}
    known = Known(header, labels, counts, model.plan.tolerances, lambda: [stock] if stock else [])
    passages, members = Passages([Screen(known)]), 0
    for table, record in tables:
        if table.names != [COLUMN]:
            yield table, record
            continue
        passages.add(table, texts_of(table, table.source), has_signs=True)
        if (members := members + 1) >= record.get(IN_TEXT, 1):
            if found := find_rows(screened(passages.found, Screen(known)), known):
                yield found.table(table.format, STEP, table.limits), found.matching().to_json()
            passages, members = Passages([Screen(known)]), 0


def _pictures(survey: FileSurvey, found: Found) -> list[ReadPicture]:
    """Those that hold rows, each with their frames."""
    framed = []
    for picture in (picture for table in survey.tables for picture in table.pictures):
        if spans := [(place.start, place.end) for place in found.places if place.member == picture.member]:
            rows = tuple(picture.transcript.boxes(spans))
            framed.append(ReadPicture(picture.id, picture.member, picture.transcript, survey.sha256 or "", rows))
    return framed


def _is_of(table: TableSurvey, members: Sequence[str | None]) -> bool:
    """Whether it is one of these members, in any shape."""
    if table.parts or columns.MEMBER.fullmatch(table.member or ""):  # which hold the same rows again
        return False
    return any(table.member == m or (table.member or "").startswith(f"{m or ''}#") for m in members)


def _cells(table: TableSurvey, target: Target) -> int:
    readings = (reading for reading in table.readings if reading.dataset_id == target.id)
    return sum(int(np.count_nonzero(codes >= 0)) for each in readings for codes in _spelled(each))


def _spelled(reading: MatchedTable) -> list[Codes]:
    """Its columns, but for those whose labels were guessed from their counts."""
    guessed = {column["reference"] for column in reading.matchings[0]["columns"] if column["recoded"]}
    return [codes for column, codes in reading.sample.codes.items() if column not in guessed]


def _is_tested(table: TableSurvey) -> bool:
    return any(_spelled(reading) or len(reading.addresses) for reading in table.readings)

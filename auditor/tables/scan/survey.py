"""From a file to summaries of its tables. This is all that a worker does, and it holds no key."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from auditor.tables.letters import Letter
from auditor.tables.limits import MIB, Limits
from auditor.tables.match import Matcher, Matching
from auditor.tables.match.twins import own_places, rival_readings
from auditor.tables.read.pictures.transcript import ReadPicture
from auditor.tables.read.places import absolute
from auditor.tables.read.source import Attempt, SecondReading, Source
from auditor.tables.read.unpack import Found, cause_of
from auditor.tables.reshape import columns, encoded
from auditor.tables.scan.addresses import AddressSearch
from auditor.tables.scan.counting import count_rows
from auditor.tables.scan.examiner import RESHAPED, Examiner
from auditor.tables.scan.leftovers.lexicon import Signs
from auditor.tables.scan.leftovers.untaken import Untaken
from auditor.tables.scan.sample import Gatherer
from auditor.tables.scan.sieve import Shown
from auditor.tables.scan.tally import Tally, Wanted, sifter_for
from auditor.tables.scan.target import Sought, Target
from auditor.tables.stock import StockReader
from auditor.tables.table import Table, Unreadable
from auditor.tables.text.known import Known
from auditor.tables.text.passages import Passage, Place
from auditor.tables.text.screen import Screen
from auditor.watermark.keyed import Numbers
from auditor.watermark.linking import Sample
from auditor.watermark.marks.decoys.mark import Decoys
from auditor.watermark.repeats import Repeats
from auditor.watermark.summary import Summary

_HASH_ALONGSIDE_FROM = 8 * MIB
# Past this in one file, each further table keeps only what it would as one of many parts.
_MOST_GATHERED_ROWS, _MANY_PARTS = 5_000_000, 1000
_STANDS_OUT = "among its many rows, more are like rows that we sold than chance explains; scan those parts of it alone"
_PICTURE = "a picture, in which none of our rows were recognised; that cannot clear it"
_BLIND = "it is too large to link whole, and its columns cannot tell our rows from others; scan it in smaller parts"


@dataclass(frozen=True, eq=False)
class MatchedTable:
    """One table, read as one data set."""

    dataset_id: str
    summary: Summary
    matchings: list[dict[str, Any]]  # one for each part
    columns: int
    effective_rows: int
    misfit: str | None
    doubt: str | None
    sample: Sample  # the rows to link to stocks
    has_rows: bool = True  # if not, all that it has of the data set is addresses at its decoy domain

    @classmethod
    def of_addresses(cls, target: Target, addresses: Numbers, rows: int) -> "MatchedTable":
        summary = Summary.of(target.model, {}, rows).including(Decoys(), addresses)
        return cls(target.id, summary, [Matching({}, (), (), None).to_json()], 0, 0, None, None, Sample({}), False)

    @property
    def addresses(self) -> Numbers:
        return self.summary.counts_of(Decoys())


@dataclass(frozen=True, eq=False)
class TableSurvey:
    member: str | None
    unreadable: str | None = None
    format: str | None = None
    rows: int | None = None
    notes: Sequence[str] = ()
    doubt: str | None = None
    readings: Sequence[MatchedTable] = ()
    parts: Sequence[str] = ()
    leftover_doubt: str | None = None  # why it cannot be called clean, though it could be read
    may_reshape: bool = False
    signs: Sequence[Signs] = ()  # of each data set, if the table is unrelated
    letter: Letter | None = None  # in which its addresses came
    places: Sequence[Place] = ()  # of each row, if they were found in text
    loose_rows: int = 0  # of those, the ones pieced together from whatever cells agreed with a row of ours
    pictures: Sequence[ReadPicture] = ()  # that it was read from


Surveyed = tuple[TableSurvey, list[Tally]]  # with a tally for each data set that it was read as


@dataclass(frozen=True, eq=False)
class FileSurvey:
    path: str
    sha256: str | None
    size: int | None
    tables: Sequence[TableSurvey]
    wanted: Sequence[tuple[str, Shown]] = ()  # sieves, with which it must be read again
    passages: Sequence[Passage] = ()  # text that is yet to be searched for rows

    @classmethod
    def failed(cls, path: str, reason: str) -> "FileSurvey":
        return cls(path, None, None, [TableSurvey(None, reason)])


class Surveyor:
    def __init__(self, datasets: Sequence[Sought], limits: Limits) -> None:
        targets = [dataset.without_secrets() for dataset in datasets]
        self._targets, self._limits = targets, limits
        self._matchers = {target.id: Matcher(target.reference) for target in targets}
        self._repeats = {target.id: Repeats(target.reference) for target in targets}
        self._screens = [Screen(Known.of(target.reference, target.model)) for target in targets]
        self._examiner = Examiner({t.id: (t.reference, t.model.plan.columns, self._matchers[t.id]) for t in targets})

    def survey(self, path: str, held: Path | None = None) -> FileSurvey:
        """`held` leads to the bytes of a file that lies in no folder."""
        try:
            with Source(held or Path(path), self._limits, follow=bool(held)) as source:
                return self.survey_source(path, source)
        except Exception as error:
            return FileSurvey.failed(path, cause_of(error))

    def survey_source(self, path: str, source: Source) -> FileSurvey:
        with ThreadPoolExecutor(1) as pool:
            clock, hashing = self._limits.clock(), cache(lambda: pool.submit(source.sha256))
            is_large = source.size > _HASH_ALONGSIDE_FROM

            def tick() -> None:
                clock()
                if is_large:  # not sooner, since a reading that wants a sieve would wait for it in vain
                    hashing()

            try:
                with closing(SecondReading(source)) as again:
                    untaken = Untaken(source, self._screens, again)
                    tables = self._tables(source, absolute(path), tick, untaken)
            except Wanted as wanted:
                return replace(FileSurvey.failed(path, "it must be read again"), wanted=wanted.sieves)
            sha256 = hashing().result() if is_large else source.sha256()
            passages = untaken.passages(any(table.leftover_doubt and not table.format for table in tables))
            result = FileSurvey(path, sha256, source.size, tables, passages=passages)
        return FileSurvey.failed(path, "it changed while it was being read") if source.has_changed() else result

    def survey_table(self, table: Table, stock: StockReader | None = None) -> TableSurvey:
        return self._table(table, self._limits.clock(), "", stock)[0]

    def read_as(self, table: Table, dataset_id: str, matching: Matching) -> MatchedTable:
        """For a table whose columns are known."""
        target = next(target for target in self._targets if target.id == dataset_id)
        tally, gatherer = Tally(target, matchings=[matching]), Gatherer(table)
        count_rows(table, [(target.model, matching)], [tally.add], gatherer=gatherer)
        tally.gathered.append(gatherer.sample(matching.to_json(), target.reference.labels))
        return self._reading(tally)

    def _tables(self, source: Source, path: str, tick: Callable[[], None], untaken: Untaken) -> list[TableSurvey]:
        surveys: list[TableSurvey] = []
        wholes: dict[tuple[str, ...], tuple[list[TableSurvey], dict[str, Tally]]] = {}
        room = _MOST_GATHERED_ROWS
        for survey, tallies in self._each(source, path, tick, untaken):
            room -= sum(reading.sample.rows for reading in survey.readings)
            surveys.append(
                survey if room >= 0 else replace(survey, readings=[self._reading(t, _MANY_PARTS) for t in tallies])
            )
            if tallies and survey.member is not None and not columns.MEMBER.fullmatch(survey.member):
                parts, joined = wholes.setdefault(tuple(t.target.id for t in tallies), ([], {}))
                parts.append(survey)
                for tally in tallies:
                    assert tally.summary
                    whole = joined.setdefault(tally.target.id, Tally(tally.target))
                    whole.add(tally.summary, tally.sample())
                    whole.matchings += tally.matchings
                    whole.gathered.append(tally.gathered[0].as_part(len(parts)))
                    whole.shown += tally.shown
                    if whole.gathered[-1].left_out:
                        whole.check_sieves()
        with Attempt():
            for place, text in enumerate(untaken.failed_texts() if self._targets else ()):
                take, sweep = untaken.expect(text), self._examiner.sweep(text, {})
                sweep.look_at_text(tick)
                take(place, sweep.suggests_a_shape)
        if leftover_doubt := self._examiner.across([survey.signs for survey in surveys if survey.signs]):
            surveys.append(TableSurvey(None, leftover_doubt=leftover_doubt))
        return surveys + [self._whole(parts, joined) for parts, joined in wholes.values() if len(parts) > 1]

    def _each(self, source: Source, path: str, tick: Callable[[], None], untaken: Untaken) -> Iterator[Surveyed]:
        """Each table as it was saved or, if our labels lie astray in it, in the shape that reads best."""
        given = False
        with closing(source.tables(is_suspect=True)) as entries, closing(SecondReading(source)) as again:
            for place, entry, is_decoded in _with_decoded(source, entries):
                if isinstance(entry, Unreadable):
                    given = True
                    untaken.failed(entry.member)
                    yield TableSurvey(entry.member, entry.reason), []
                    continue
                if entry.envelope and entry.envelope.identity is not None:
                    search = AddressSearch(entry, self._targets)
                    if (survey := self._with_addresses(TableSurvey(entry.member, format="mail"), search)).readings:
                        given = True
                        yield survey, []
                    continue
                where = f"{path}/{entry.member}" if entry.member else path
                twins: list[frozenset[int]] = []
                with Attempt() as attempt:
                    entry = self._examiner.with_path_columns(entry, where)
                    take = untaken.expect(entry)
                    saved = self._table(entry, tick, where)
                    twins = _twins(entry, saved[1])
                if attempt.cause:
                    untaken.failed(entry.member)
                    saved = _failure(entry, attempt)
                found, has_signs = [saved], saved[0].may_reshape
                if has_signs and not (entry.picture or is_decoded):  # text that was recognised or decoded is searched
                    found = self._best_shape(saved, partial(again.at, place), tick, where)
                    if _count_addresses([saved]) > _count_addresses(found):
                        yield saved[0], []
                survey = found[0][0]
                # More sets of columns than rows are records that were laid end to end, which the text shows better.
                if survey.leftover_doubt == RESHAPED or len(twins) > (survey.rows or 0):
                    twins = []
                is_taken = any(_is_whole(each) for each, _ in found) or (_has_columns(survey) and not has_signs)
                if self._targets and not (survey.unreadable or is_taken or twins):  # twins explain stray labels
                    take(place, has_signs)
                is_telling = survey.leftover_doubt or survey.unreadable or survey.doubt or survey.readings
                beside = [self._twin(source, place, entry, twin, tick, where) for twin in twins]
                if twins and _is_covered(entry, found[0], twins):
                    found, doubt = [], survey.leftover_doubt
                    beside = [(replace(s, leftover_doubt=s.leftover_doubt or doubt), tallies) for s, tallies in beside]
                if not entry.is_leftover or not given or is_telling:
                    given = True
                    yield from found + beside
                if attempt.is_limit:
                    return

    def _best_shape(
        self, saved: Surveyed, read_again: Callable[[], Table], tick: Callable[[], None], path: str
    ) -> list[Surveyed]:
        survey, tallies = saved
        with Attempt() as attempt:
            shapes = self._examiner.reshape(self._examiner.with_path_columns(read_again(), path), tick)
            if better := [self._table(table, tick, path) for table in shapes]:
                return [(_as_reshaped(each, survey), counts) for each, counts in better]
        if attempt.cause and survey.leftover_doubt:
            survey = replace(survey, leftover_doubt=f"{survey.leftover_doubt}; {attempt.cause}")
        return [(survey, tallies)]

    def _twin(
        self, source: Source, place: int, entry: Table, places: frozenset[int], tick: Callable[[], None], path: str
    ) -> Surveyed:
        with Attempt() as attempt, closing(SecondReading(source)) as again:
            twin = columns.with_only(self._examiner.with_path_columns(again.at(place), path), columns.runs_of(places))
            return self._table(twin, tick, path)
        return _failure(entry, attempt)

    def _whole(self, parts: list[TableSurvey], joined: dict[str, Tally]) -> TableSurvey:
        return TableSurvey(
            member=None,
            format=parts[0].format,
            rows=sum(part.rows or 0 for part in parts),
            notes=list(dict.fromkeys(note for part in parts for note in part.notes)),
            doubt=next((part.doubt for part in parts if part.doubt), None),
            readings=[self._reading(tally) for tally in joined.values()],
            parts=[part.member or "" for part in parts],
            leftover_doubt=next((part.leftover_doubt for part in parts if part.leftover_doubt), None),
        )

    def _table(self, table: Table, tick: Callable[[], None], path: str, stock: StockReader | None = None) -> Surveyed:
        search = AddressSearch(table, self._targets)
        tallies = [
            Tally(target, matchings=[matching])
            for target in ([] if table.is_leftover else self._targets)
            if (matching := self._matchers[target.id].match(table.names, table.has_header, table.head))
        ]
        matchings = {tally.target.id: tally.matchings[0] for tally in tallies}
        sweep, counted = self._examiner.sweep(table, matchings), None
        if table.is_leftover:
            sweep.look_at_text(tick)
        else:
            pairs = [(t.target.model, t.matchings[0]) for t in tallies]
            gatherer = Gatherer(table, [sifter_for(table, tally) for tally in tallies])
            sinks = [tally.add for tally in tallies]
            counted = count_rows(table, pairs, sinks, tick, sweep.look, gatherer if tallies else None, stock)
            for place, tally in enumerate(tallies):
                record, target = tally.matchings[0].to_json(), tally.target
                tally.gathered.append(gatherer.sample(record, target.reference.labels, place))
        readings, remarks = [self._reading(tally) for tally in tallies], table.remarks
        survey = TableSurvey(table.member, None, table.format, counted, sorted(remarks.notes), remarks.doubt, readings)
        leftover_doubt = sweep.reason() or self._examiner.in_path(path, matchings)
        signs = () if leftover_doubt or tallies else sweep.signs
        survey = replace(survey, leftover_doubt=leftover_doubt, may_reshape=sweep.suggests_a_shape, signs=signs)
        if picture := table.picture:
            read = ReadPicture(picture.id, table.member, picture.transcript)
            survey = replace(survey, leftover_doubt=survey.leftover_doubt or _PICTURE, pictures=[read])
        return self._with_addresses(survey, search, tallies), tallies

    def _with_addresses(self, survey: TableSurvey, search: AddressSearch, tallies: Sequence[Tally] = ()) -> TableSurvey:
        """Whatever holds an address of a decoy's form is tested, whether or not it was read as that data set."""
        if not (found := search.finish()):
            return survey
        readings, rows = {reading.dataset_id: reading for reading in survey.readings}, survey.rows or 0
        for target, addresses in found:
            if known := readings.get(target.id):
                readings[target.id] = replace(known, summary=known.summary.including(Decoys(), addresses))
            else:
                readings[target.id] = MatchedTable.of_addresses(target, addresses, rows)
        for tally in tallies:
            tally.summary = readings[tally.target.id].summary
        doubt = survey.doubt or search.doubt
        return replace(survey, rows=rows, readings=list(readings.values()), doubt=doubt, letter=search.letter)

    def _reading(self, tally: Tally, as_one_of: int = 1) -> MatchedTable:
        assert tally.summary
        target, sample, matchings = tally.target, tally.sample(), tally.matchings
        doubt = next((matching.doubt for matching in matchings if matching.doubt), None)
        if guessed := [c for matching in matchings for c in matching.guessed if c in target.model.plan.columns]:
            doubt = doubt or f"{guessed[0]!r} was matched by its counts alone, and a wrong guess would hide a mark"
        gathered = Sample.join([part.as_part(as_one_of) for part in tally.gathered])
        if gathered.left_out:
            tally.check_sieves()
        if target.sieves and gathered.left_out:
            is_blind = any(shown not in target.sieves or target.sieves[shown].is_blind for shown in tally.shown)
            doubt = doubt or (_STANDS_OUT if gathered.stands_out else _BLIND if is_blind else None)
        return MatchedTable(
            dataset_id=target.id,
            summary=tally.summary,
            matchings=[matching.to_json() for matching in matchings],
            columns=min(len(matching.encoders) for matching in matchings),
            effective_rows=self._repeats[target.id].effective_rows(sample, tally.summary.rows)
            or tally.summary.rows * target.model.plan.needs_no_labels,
            misfit=self._matchers[target.id].misfit(sample),
            doubt=doubt,
            sample=gathered,
        )


def _with_decoded(source: Source, entries: Found) -> Iterator[tuple[int, Table | Unreadable, bool]]:
    """Each entry with its place. A table with cells in base64 is followed by their text, which is flagged."""
    with closing(SecondReading(source)) as again:
        for place, entry in enumerate(entries):
            yield place, entry, False
            if isinstance(entry, Table) and not entry.is_leftover:
                with Attempt():  # a table that cannot be read has been reported
                    if encoded.encoded_columns(entry.head):
                        yield place, encoded.decoded_text(again.at(place)), True


def _failure(table: Table, attempt: Attempt) -> Surveyed:
    """A limit is the whole file's."""
    return TableSurvey(None if attempt.is_limit else table.member, attempt.cause), []


def _count_addresses(found: Sequence[Surveyed]) -> int:
    return sum(len(reading.addresses) for survey, _ in found for reading in survey.readings)


def _has_columns(survey: TableSurvey) -> bool:
    return any(reading.columns for reading in survey.readings)


def _as_reshaped(survey: TableSurvey, saved: TableSurvey) -> TableSurvey:
    """The columns of a shape that lacks some may be made up, so the reason is then that of the table as saved."""
    survey = replace(survey, leftover_doubt=RESHAPED)
    return survey if _is_whole(survey) else replace(survey, doubt=saved.leftover_doubt or RESHAPED)


def _is_whole(survey: TableSurvey) -> bool:
    """Whether another shape showed all of a data set's columns."""
    return survey.leftover_doubt == RESHAPED and any(not each.matchings[0]["missing"] for each in survey.readings)


def _twins(table: Table, tallies: Sequence[Tally]) -> list[frozenset[int]]:
    """The columns of each further table that lies beside the one that was read."""
    found = (rival_readings(table, t.target.reference, t.target.model.plan, t.matchings[0].sources) for t in tallies)
    return list(dict.fromkeys(frozenset(places.values()) for twins in found for places in twins))


def _is_covered(table: Table, surveyed: Surveyed, twins: Sequence[frozenset[int]]) -> bool:
    """Whether the twins hold all that this reading took. It may then mix their columns, and would only repeat them."""
    read = (own_places(table, tally.target.reference, tally.matchings[0].sources) for tally in surveyed[1])
    return {i for places in read for i in places.values()} <= set[int]().union(*twins) and not _count_addresses(
        [surveyed]
    )

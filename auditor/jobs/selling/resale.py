"""The guard against resale. Were any part of A's copy sold on to B, or made a reference, B's leak would name A."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial

from auditor.engine.dataset import Dataset
from auditor.engine.marking import Marker
from auditor.engine.resale import REFUSED_AT, Carried, Screen
from auditor.engine.verdict import Key
from auditor.errors import AuditorError
from auditor.records.keyring import Keyring
from auditor.records.vault import Records
from auditor.tables.limits import TableError
from auditor.tables.match.twins import Places, Twin, find_moved, find_twins
from auditor.tables.origin import TableSource, content_sha256
from auditor.tables.read.source import reading
from auditor.tables.reshape.columns import read_as
from auditor.tables.scan.survey import Surveyor, TableSurvey
from auditor.tables.stock import StockReader
from auditor.tables.table import Table
from auditor.watermark.power import DEFAULT_ALPHA
from auditor.watermark.stock import Stock

Opener = Callable[[], AbstractContextManager[Table]]
_NEARLY_ALL = 0.8


@dataclass(frozen=True)
class _Mark:
    buyer_id: str
    is_sure: bool = True
    where: str = ""


class Inspection:
    """Whose marks a table carries: in all of it, in some rows, or in a second set of columns."""

    def __init__(
        self, records: Records, keyring: Keyring, source: TableSource, sold_as: tuple[str, StockReader] | None = None
    ) -> None:
        """`sold_as` is a data set's id and a reader. The table's stock is then made in the same pass, for `stocks`."""
        self._records, self._keyring, self._source = records, keyring, source
        self.other_readings: list[tuple[str, Stock]] = []  # the table as other data sets, or by other columns
        datasets = list(keyring.judge.datasets.values())
        with ThreadPoolExecutor(1) as pool, source.table() as table, reading():
            hashing = pool.submit(source.sha256)
            self.survey = Surveyor(datasets, source.limits).survey_table(table, sold_as[1] if sold_as else None)
            self.stocks = {sold_as[0]: sold_as[1].finish()} if sold_as else {}
            hashes = {hashing.result(), content_sha256(table)} - {None}
            twins = [(dataset, *twin) for dataset in datasets for twin in self._twins(table, dataset)]
        self._marks = self._search(self.survey, source.table, self.stocks, "")
        # A copy too weak for any test is still known by its hash, unless marking left it as it was.
        for delivery in keyring.deliveries:
            if hashes & {delivery.sha256, delivery.content_sha256} and delivery.cells_changed + delivery.rows_withheld:
                self._marks.insert(0, _Mark(records.keys.get(delivery.key_id).buyer_id))
        for dataset, places, names in twins:
            with self._read_as(places) as table, reading():
                survey = Surveyor([dataset], source.limits).survey_table(table)
            self._marks += self._search(survey, partial(self._read_as, places), {}, ", ".join(names))

    def include_other_sheets(self) -> None:
        for name, sheet in self._source.sheets().items() if self.survey.member else ():
            if name != self.survey.member:
                found = Inspection(self._records, self._keyring, sheet)
                self._marks += [replace(mark, where=f" on the sheet {name!r}{mark.where}") for mark in found._marks]
                self.other_readings += found.other_readings

    @property
    def is_marked(self) -> bool:
        return bool(self._marks)

    def refuse_marked(self, but_for: str | None = None) -> None:
        """A buyer may be sold their own copy again."""
        for mark in self._marks:
            if mark.buyer_id != but_for:
                carries = "already carries" if mark.is_sure else "very likely carries"
                raise AuditorError(
                    f"{self._source.name}: {carries} the mark of {self._records.buyers.get(mark.buyer_id).name!r}"
                    f"{mark.where}, so a leak of it could name them; use the unmarked table"
                )

    def _twins(self, table: Table, dataset: Dataset) -> list[Twin]:
        read = [c for r in self.survey.readings if r.dataset_id == dataset.id for c in r.matchings[0]["columns"]]
        asked = table, dataset.reference, dataset.model.plan, {column["reference"]: column["index"] for column in read}
        found = find_twins(*asked)
        return found + [twin for twin in (find_moved(*asked) if read else ()) if twin not in found]

    @contextmanager
    def _read_as(self, places: Places) -> Iterator[Table]:
        with self._source.table() as table:
            yield read_as(table, list(places), list(places.values()))

    def _search(self, survey: TableSurvey, opener: Opener, known: dict[str, Stock], columns: str) -> list[_Mark]:
        stocks = dict(known)
        for dataset_id in {read.dataset_id: None for read in survey.readings if read.has_rows}:
            dataset, keys = self._keyring.judge.datasets[dataset_id], self._keyring.used_keys(dataset_id)
            if keys and dataset_id not in known and (stock := _stock_of(dataset, opener, max(key.p_w for key in keys))):
                stocks[dataset_id] = stock
                self.other_readings.append((dataset_id, stock))
        return list(self._marks_in(survey, stocks, columns))

    def _marks_in(self, survey: TableSurvey, stocks: dict[str, Stock], columns: str) -> Iterator[_Mark]:
        judge = self._keyring.judge
        in_whole = [Carried(score.key, score.log10_p) for score in judge.names(survey, REFUSED_AT)]
        for dataset in (judge.datasets[read.dataset_id] for read in survey.readings):
            found, keys = [c for c in in_whole if c.key.dataset_id == dataset.id], self._keyring.used_keys(dataset.id)
            stock = stocks.get(dataset.id) if keys else None
            screen = Screen(dataset, stock, partial(self._keyring.clean_stocks, dataset.id)) if stock else None
            if screen:
                found += [*screen.in_altered_rows(judge), *screen.in_stretches(keys), *screen.in_order(keys)]
            for carried in {each.key.id: each for each in sorted(found, key=lambda each: -each.log10_p)}.values():
                where, rows = f" in the columns {columns}" * bool(columns), _place(carried.key, found, screen)
                if stock and rows and 0 < rows.stop - rows.start < _NEARLY_ALL * stock.rows:
                    where += f" in about rows {rows.start + 1:,} to {rows.stop:,}"
                yield _Mark(carried.key.buyer_id, carried.log10_p <= math.log10(DEFAULT_ALPHA), where)


def _place(key: Key, found: Iterable[Carried], screen: Screen | None) -> slice | None:
    shown = [each.rows for each in found if each.key is key and each.rows]
    return shown[0] if shown else screen.locate(key) if screen else None


def _stock_of(dataset: Dataset, opener: Opener, p_w: float) -> Stock | None:
    with opener() as table:
        try:
            return Marker(dataset).stock_of(table, p_w)
        except TableError:  # It fits the data set only loosely, and has had the test of the whole.
            return None

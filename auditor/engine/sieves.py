"""Looking at every row of a large table. A sieve is made only once a reader has asked for it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from auditor.tables.scan.sample import Gatherer, Sifter
from auditor.tables.scan.sieve import Shown, Sieve
from auditor.tables.scan.survey import FileSurvey
from auditor.tables.scan.tally import Wanted
from auditor.tables.scan.target import Target
from auditor.tables.table import Table
from auditor.watermark.model import Model
from auditor.watermark.stock import Stock

_MOST_READINGS = 8  # of one file, whose tables may each have other columns

T = TypeVar("T")


class Sieves:
    def __init__(self, targets: Sequence[Target], stocks: Callable[[str], Iterable[Stock]]) -> None:
        """`stocks` gives all those of a data set, by its id."""
        self._targets, self._stocks = targets, stocks
        self._made: dict[tuple[str, Shown], Sieve] = {}

    def rounds(self, wanted: list[tuple[str, Shown]]) -> Iterator[list[Target]]:
        """The targets for one reading after another, for as long as each adds to `wanted`."""
        models, given = {target.id: target.model for target in self._targets}, dict[tuple[str, Shown], Sieve]()
        for left in reversed(range(_MOST_READINGS)):
            for dataset_id, shown in wanted:
                if (dataset_id, shown) not in self._made:
                    self._made[dataset_id, shown] = Sieve.of(models[dataset_id], self._stocks(dataset_id), shown)
                given[dataset_id, shown] = self._made[dataset_id, shown]
            wanted.clear()
            yield [
                replace(t, sieves={shown: s for (i, shown), s in given.items() if i == t.id}, may_ask=left > 0)
                for t in self._targets
            ]
            if not wanted:
                return

    def read(self, survey: Callable[[list[Target]], T], wanted: Sequence[tuple[str, Shown]] = ()) -> T:
        """`survey` starts from the first row each time that it is called."""
        asked = list(wanted)
        for targets in self.rounds(asked):
            try:
                found = survey(targets)
                asked += found.wanted if isinstance(found, FileSurvey) else ()
            except Wanted as error:
                asked += error.sieves
        return found


class Search:
    """The same for a bundle, whose stocks are at hand, and whose matchings are recorded."""

    def __init__(self, model: Model, stocks: Sequence[Stock]) -> None:
        self._model, self._stocks = model, stocks
        self._made: dict[Shown, Sieve] = {}

    def gatherer(self, table: Table, record: Mapping[str, Any]) -> Gatherer:
        header = dict.fromkeys(column for stock in self._stocks for column in stock.columns)
        labels = {column: names for stock in self._stocks for column, names in stock.labels.items()}
        sifter = Sifter(table, record, labels, header)
        if sifter.shown not in self._made:
            self._made[sifter.shown] = Sieve.of(self._model, self._stocks, sifter.shown)
        sifter.sieve = self._made[sifter.shown]
        return Gatherer(table, [sifter])

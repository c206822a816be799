"""An observation made anew, from what a bundle holds. The matching is repeated from its record."""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

from auditor.engine.sieves import Search
from auditor.engine.texts import found_again
from auditor.errors import AuditorError
from auditor.tables.match import replay
from auditor.tables.scan.addresses import addresses_during
from auditor.tables.scan.counting import count_rows
from auditor.tables.table import Table
from auditor.watermark.linking import Sample, link
from auditor.watermark.marks.decoys.mark import Decoys
from auditor.watermark.model import Model
from auditor.watermark.observation import Observation, Searched
from auditor.watermark.stock import Stock, pool
from auditor.watermark.summary import Summary


def replayed(tables: Iterable[tuple[Table, Mapping[str, Any]]], model: Model, stocks: Sequence[Stock]) -> Observation:
    """`tables` are the parts in order, each with its matching. `stocks` are in the order of the finding's figures."""
    stock = pool(stocks) if stocks else None
    if stock and any(stock.labels.get(column, labels) != labels for column, labels in model.labels.items()):
        raise AuditorError("the stock belongs to another data set")
    search, summaries = Search(model, stocks), list[Summary]()
    samples: list[Sample] = []

    def add(summary: Summary, _: object) -> None:
        summaries[:] = [reduce(Summary.merge, [*summaries, summary])]

    for table, record in found_again(tables, model, stock):
        planned = [column for column in record["columns"] if column["reference"] in model.labels]
        gatherer = search.gatherer(table, record) if stock else None
        addresses = addresses_during(table, model)
        if not table.is_leftover:
            count_rows(table, [(model, replay({**record, "columns": planned}, model.labels))], [add], gatherer=gatherer)
        add(Summary.of(model, {}).including(Decoys(), addresses()), None)
        if stock and gatherer:
            samples.append(gatherer.sample(record, stock.labels).as_part(len(samples) + 1))
    if not summaries:
        raise AuditorError("no rows of the data set are found in its text")
    if not stock:
        return Observation(summaries[0])
    links = link(model, stock, Sample.join(samples))
    searched = Searched(
        stocks=tuple(each.sha256 for each in stocks),
        columns=tuple(links.cells),
        rows_examined=links.examined,
        overlap=links.overlap,
    )
    return Observation(summaries[0], searched, links.linkage)

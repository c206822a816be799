"""Reading a table through, once, for all that its tests need."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import pyarrow as pa

from auditor.tables.match import Matching
from auditor.tables.match.profile import split_dictionary
from auditor.tables.scan.sample import Arrays, Gatherer, Sifted
from auditor.tables.stock import StockReader
from auditor.tables.table import Chunk, Table, in_threads
from auditor.watermark.model import Model
from auditor.watermark.reference import Rows
from auditor.watermark.stock import Column
from auditor.watermark.summary import Summary

_PROBED_ROWS = 2000


class _Counted(NamedTuple):
    chunk: Chunk | None  # None stands for the head
    arrays: Arrays
    results: Sequence[tuple[Summary, Rows]]
    stocked: list[Column]
    sifted: Sequence[Sifted | None]


def count_rows(
    table: Table,
    readings: Sequence[tuple[Model, Matching]],
    sinks: Sequence[Callable[[Summary, Rows], None]],
    between_chunks: Callable[[], None] = lambda: None,
    look: Callable[[Chunk | None, Mapping[int, pa.Array], Sequence[Rows]], None] = lambda *_: None,
    gatherer: Gatherer | None = None,
    stock: StockReader | None = None,
) -> int:
    """Read the table once for all `readings`. Past the head, only the columns and rows in use are parsed.

    A `stock` is read in the same pass.
    """
    wanted = [
        {c: i for c, i in matching.sources.items() if table.is_all_head or c in model.plan.columns}
        for model, matching in readings
    ]
    indices = sorted({i for sources in wanted for i in sources.values()}) or [_cheapest(table)]

    def summarise(chunk: Chunk | None, arrays: dict[int, pa.Array]) -> _Counted:
        coded = [
            {column: matching.encode(column, arrays[i]) for column, i in sources.items()}
            for (_, matching), sources in zip(readings, wanted, strict=True)
        ]
        look(chunk, {i: arrays[i] for i in indices} if chunk else arrays, coded)
        size = len(arrays[indices[0]])
        results = [
            (Summary.of(model, rows, size * model.plan.needs_no_labels), rows)
            for (model, _), rows in zip(readings, coded, strict=True)
        ]
        return _Counted(
            chunk, arrays, results, stock.read(arrays) if stock else [], gatherer.sift(arrays) if gatherer else ()
        )

    def of_chunk(chunk: Chunk) -> _Counted:
        parsed = sorted({*indices, *(stock.indices if stock else ()), *(gatherer.indices if gatherer else ())})
        return summarise(chunk, dict(zip(parsed, table.labels(chunk, parsed), strict=True)))

    total = 0
    for batches in ([summarise(None, dict(enumerate(table.head)))], in_threads(of_chunk, table.rest())):
        for chunk, arrays, results, stocked, sifted in batches:
            between_chunks()
            size = len(arrays[indices[0]])
            if stock:
                stock.add(stocked)
            if gatherer:
                gatherer.offer(size, chunk, arrays, sifted)
            total += size
            for sink, result in zip(sinks, results, strict=True):
                sink(*result)
    return total


def _cheapest(table: Table) -> int:
    """The column by which to count rows. One of few labels parses fastest, unless a blank calls for a closer look."""
    if table.is_all_head:
        return 0
    labels = [split_dictionary(column[:_PROBED_ROWS].cast(pa.string()))[0].to_pylist() for column in table.head]
    return min(range(len(labels)), key=lambda i: (not all(map(str.strip, labels[i])), len(labels[i])))

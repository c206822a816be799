"""Gathering the rows of a suspect that will be linked to stocks. Which rows depends on their numbers alone."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from auditor.tables.matching import replay
from auditor.tables.numbers import number_values
from auditor.tables.table import Chunk, Table
from auditor.watermark.grid import Labels
from auditor.watermark.linking.sample import Sample
from auditor.watermark.stock import narrow_codes

FIRST_ROWS = 200_000
MOST_CELLS = 4_000_000
MOST_OTHER_COLUMNS = 64


class Gatherer:
    """Keeps the first rows, and a sixteenth as many again each time that the count of rows has doubled."""

    def __init__(self, table: Table) -> None:
        self._table, self._names = table, table.names
        self._first = max(min(FIRST_ROWS, MOST_CELLS // len(table.names)), 16)
        self._parts: list[list[pa.Array]] = []

    def offer(self, start: int, size: int, chunk: Chunk | None) -> None:
        """`chunk` holds `size` rows from number `start`. None stands for the head."""
        spans = [(max(low, start), min(high, start + size)) for low, high in self._spans(start + size) if high > start]
        arrays = self._table.labels(chunk, range(len(self._names))) if chunk and spans else self._table.head
        self._parts += [[array.slice(low - start, high - low) for array in arrays] for low, high in spans]

    def sample(self, record: Mapping[str, Any], labels: Labels) -> Sample:
        """Read by a matching's record, just as a bundle will repeat it."""
        if not self._parts:
            return Sample({})
        taken = {column["index"] for column in record["columns"]}
        matching = replay({**record, "columns": [c for c in record["columns"] if c["reference"] in labels]}, labels)
        codes = {
            column: np.concatenate([narrow_codes(matching.encode(column, p[i]), labels[column]) for p in self._parts])
            for column, i in matching.sources.items()
        }
        others = {self._names[i]: i for i in reversed(range(len(self._names))) if i not in taken}
        values = {
            self._names[i]: np.concatenate([number_values(part[i]) for part in self._parts])
            for i in sorted(others.values())[:MOST_OTHER_COLUMNS]
        }
        return Sample(codes, values)

    def _spans(self, end: int) -> Iterator[tuple[int, int]]:
        low, size = 0, self._first
        while low < end:
            yield low, low + size
            low, size = 2 * max(low, self._first), self._first // 16

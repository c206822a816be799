"""Some of a table's columns as a table of their own. Its member ends in their places, as in `#columns-1,14-26`."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import pyarrow as pa

from auditor.tables.limits import TableError
from auditor.tables.table import Chunk, Table

_RUN = r"[1-9]\d{0,5}(?:-[1-9]\d{0,5})?"
MEMBER = re.compile(rf"(.*)#columns-({_RUN}(?:,{_RUN})*)", re.DOTALL)


def runs_of(places: Collection[int]) -> str:
    runs = [[place + 1 for _, place in run] for _, run in groupby(enumerate(sorted(places)), lambda p: p[1] - p[0])]
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def with_only(table: Table, runs: str) -> Table:
    bounds = [list(map(int, run.split("-"))) for run in runs.split(",")]
    if not all(run[0] <= run[-1] <= len(table.names) for run in bounds):
        raise TableError(f"has no columns {runs}")
    places = [i for i in range(len(table.names)) if any(run[0] <= i + 1 <= run[-1] for run in bounds)]
    table.remarks.note("a second set of the data set's columns was read as a table of its own")
    chosen = read_as(table, [table.names[i] for i in places], places)
    return replace(chosen, has_header=table.has_header, member=f"{table.member or ''}#columns-{runs}")


def read_as(table: Table, names: Sequence[str], places: Sequence[int]) -> Table:
    """Nothing of `table` may have been read yet."""
    chunks = (_Chosen(chunk, places) for chunk in table.source)
    return replace(table, names=names, has_header=True, source=chunks, layout=None)


class _Chosen(Chunk):
    def __init__(self, chunk: Chunk, places: Sequence[int]) -> None:
        self._chunk, self._places = chunk, places

    def parse(self, columns: Sequence[int]) -> list[pa.Array]:
        return self._chunk.parse([self._places[i] for i in columns])

    def cells(self) -> list[Any]:
        cells = self._chunk.cells()
        return [cells[place] for place in self._places]

"""Columns that a partitioned folder keeps in its paths, as in `country=FR/year=2024/part-0.parquet`."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any
from urllib.parse import parse_qsl, unquote, urlencode

import numpy as np
import pyarrow as pa

from auditor.tables.cells import labels_from_cells, take
from auditor.tables.match.forms import name_key
from auditor.tables.table import Chunk, Table

_MISSING = "__HIVE_DEFAULT_PARTITION__"


def in_path(path: str, table: Table, wanted: Collection[str]) -> str:
    """The step that adds those `wanted` columns which the path has and the table lacks. Empty if there are none."""
    pairs = [(unquote(n), unquote(v)) for n, equals, v in (p.partition("=") for p in path.split("/")[:-1]) if equals]
    lacking = set(wanted) - set(map(name_key, table.names)) if pairs else ()
    return urlencode({n: "" if v == _MISSING else v for n, v in pairs if name_key(n) in lacking}, errors="replace")


def with_columns(table: Table, step: str) -> Table:
    labels, width = dict(parse_qsl(step, keep_blank_values=True)), len(table.names)
    table.remarks.note(f"{', '.join(labels)} came from the file's path")
    chunks = (_Extended(chunk, dict(enumerate(labels.values(), width))) for chunk in table.source)
    member = f"{table.member or ''}#{step}"
    return replace(table, names=[*table.names, *labels], source=chunks, layout=None, member=member)


class _Extended(Chunk):
    def __init__(self, chunk: Chunk, labels: Mapping[int, str]) -> None:
        self._chunk, self._labels = chunk, labels

    def parse(self, columns: Sequence[int]) -> list[pa.Array]:
        own = [i for i in columns if i not in self._labels] or [0]
        arrays = dict(zip(own, self._chunk.parse(own), strict=True))
        self.skipped, first = self._chunk.skipped, np.zeros(len(arrays[own[0]]), dtype=np.int64)
        return [arrays[i] if i in arrays else take(labels_from_cells([self._labels[i]]), first) for i in columns]

    def cells(self) -> list[Any]:
        return [*self._chunk.cells(), *self.parse(list(self._labels))]

"""A table held whole, as columns of text, so that it can be given another shape."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

import numpy as np
import pyarrow as pa

from auditor.tables.cells import labels_from_cells, text_array
from auditor.tables.limits import Budget, Limits
from auditor.tables.match.profile import split_dictionary
from auditor.tables.read.formats.delimited import TextChunk, TextLayout
from auditor.tables.read.formats.header import SAMPLE_ROWS, is_header
from auditor.tables.table import ROWS_PER_CHUNK, Chunk, Remarks, Table
from auditor.watermark.reference import Ints

# Cells take several times the room of their text once Python holds them.
_LOAD_FACTOR = 8


@dataclass(frozen=True, eq=False)
class CellMatrix:
    """`names` are empty if there is no header. `text` is what the rows were cut from, where that is known."""

    columns: Sequence[pa.Array]
    names: Sequence[str] = ()
    text: str | None = None

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[str]]) -> "CellMatrix":
        """The first row becomes the header if it looks like one."""
        header = rows[0] if len(rows) > 1 and is_header(rows[0], rows[1:SAMPLE_ROWS]) else ()
        columns = list(zip_longest(*rows, fillvalue=""))
        names = [column[0].strip() for column in columns] if header else []
        return cls([labels_from_cells(column[bool(header) :]) for column in columns], names)

    @classmethod
    def of_table(cls, table: Table) -> "CellMatrix":
        """Nothing of `table` may have been read yet."""
        budget, size, every = Budget(table.limits), 0, range(len(table.names))
        parts, blocks = [[text_array([]) for _ in every]], []
        for chunk in table.source:
            parts.append([array.cast(pa.string()) for array in chunk.parse(every)])
            size += sum(array.nbytes for array in parts[-1])
            if isinstance(chunk, TextChunk):
                blocks.append(chunk.block)
            budget.load(_LOAD_FACTOR * max(size, sum(map(len, blocks))))
        text = b"".join([table.layout.preamble, *blocks]).decode() if isinstance(table.layout, TextLayout) else None
        columns = [pa.concat_arrays(column) for column in zip(*parts, strict=True)]
        if table.is_leftover:
            text = "\n".join(columns[0].to_pylist())
        return cls(columns, table.names if table.has_header else (), text)

    @property
    def rows(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    @property
    def headings(self) -> Sequence[str]:
        return self.names or [""] * len(self.columns)

    @cached_property
    def codes(self) -> list[Ints]:
        """Each column's cells, numbered in the order of their first coming."""
        return [split_dictionary(column)[1].astype(np.int64) for column in self.columns]

    def cells(self, column: int) -> list[str]:
        """One column from its top, since what was taken for a header may be a row like the others."""
        return [*self.names[column : column + 1], *self.columns[column].to_pylist()]

    def table(self, kind: str, member: str, limits: Limits, remarks: Remarks) -> Table:
        starts = range(0, self.rows, ROWS_PER_CHUNK)
        chunks = (_Slice([column.slice(start, ROWS_PER_CHUNK) for column in self.columns]) for start in starts)
        return Table(kind, self.headings, bool(self.names), chunks, limits, remarks, member=member)


class _Slice(Chunk):
    def __init__(self, columns: Sequence[pa.Array]) -> None:
        self._columns = columns

    def parse(self, columns: Sequence[int]) -> list[pa.Array]:
        return [self._columns[i] for i in columns]

    def cells(self) -> list[pa.Array]:
        return list(self._columns)

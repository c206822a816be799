"""Rows read once from a database, and kept as CSV in a private file, since a sale goes through its table twice.

The CSV is PostgreSQL's: nothing between two commas is NULL, and `""` is an empty text.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from auditor.files import private_file, read_at, sha256_of
from auditor.tables.cells import all_bytes, as_flags, holds_any, joined_texts, take, with_cells
from auditor.tables.limits import Budget, Limits, TableError
from auditor.tables.origin import TableSource
from auditor.tables.read.formats.delimited import TextChunk, TextLayout, varied_columns
from auditor.tables.read.formats.dialect import Dialect
from auditor.tables.read.formats.encoding import Decoder
from auditor.tables.table import Remarks, Table

Types = Sequence[pa.DataType | None]  # None where the database declares none
_PROBED_BYTES = 1 << 16


class _Rows(TextChunk):
    """Every record is a row, even one that is all blank or spells the header."""

    def parse(self, columns: Sequence[int]) -> list[pa.Array]:
        return self._read(columns, self.layout.parsed_types(columns), with_nulls=False)

    def cells(self) -> list[Any]:
        every = range(self.layout.width)
        return self._read(every, dict.fromkeys(map(str, every), pa.string()), with_nulls=True)

    def _read(self, columns: Sequence[int], types: Mapping[str, pa.DataType], *, with_nulls: bool) -> list[pa.Array]:
        every, wanted = list(map(str, range(self.layout.width))), list(map(str, columns))
        table = csv.read_csv(
            pa.BufferReader(self.block),
            csv.ReadOptions(use_threads=False, block_size=len(self.block) + 1, column_names=every),
            csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(dict.fromkeys(wanted)),
                check_utf8=False,
                null_values=[""],
                strings_can_be_null=with_nulls,
                quoted_strings_can_be_null=False,
            ),
        )
        return [table[name].chunk(0) for name in wanted]


@dataclass(frozen=True, eq=False)
class Snapshot:
    name: str
    member: str | None
    names: Sequence[str]
    types: Types
    limits: Limits
    path: Path
    bounds: Sequence[int]  # of its blocks of whole rows, which follow the header

    @contextmanager
    def table(self) -> Iterator[Table]:
        with self.path.open("rb") as file:
            remarks, header = Remarks(), read_at(file.fileno(), self.bounds[0], 0)
            about = Dialect(), Decoder(None, remarks), header, None, len(self.names), remarks, self.limits
            rows = Dialect().rows(read_at(file.fileno(), _PROBED_BYTES, len(header)).decode(errors="replace"))
            layout = TextLayout(*about, self.types, varied_columns(rows[:-1]))
            blocks = (read_at(file.fileno(), end - start, start) for start, end in pairwise(self.bounds))
            chunks = (_Rows(block, layout) for block in blocks)
            yield Table("csv", self.names, True, chunks, self.limits, remarks, layout, self.member)

    def sha256(self) -> str:
        return self._sha256

    def has_changed(self) -> bool:
        return False

    def sheets(self) -> dict[str, TableSource]:
        return {}

    @cached_property
    def _sha256(self) -> str:
        return sha256_of(self.path)


@contextmanager
def kept(
    name: str,
    member: str | None,
    names: Sequence[str],
    types: Types,
    blocks: Iterable[bytes | bytearray],
    limits: Limits,
) -> Iterator[Snapshot]:
    if not names:
        raise TableError("the table has no columns")
    budget, tick = Budget(limits), limits.clock()
    with private_file() as (file, path):
        try:
            bounds = [file.write((",".join(map(Dialect().write, names)) + "\n").encode())]
            for block in filter(None, blocks):
                bounds.append(bounds[-1] + file.write(block))
                budget.foresee(bounds[-1], bounds[-1])
                tick()
            file.flush()
        except OSError as error:
            raise TableError(f"its rows cannot be kept: {error.strerror}; set TMPDIR to a larger disk") from None
        yield Snapshot(name, member, names, types, limits, path, bounds)


def as_csv(columns: Sequence[pa.Array]) -> bytes:
    parts: list[pa.Array | str] = []
    for column in columns:
        texts = column.fill_null("")
        rows = np.flatnonzero(holds_any(texts, ',"\r\n') | as_flags(pc.equal(column, "").fill_null(False)))
        in_quotes = joined_texts('"', pc.replace_substring(take(texts, rows), '"', '""'), '"')
        parts += [with_cells(texts, rows, in_quotes), ","]
    return bytes(all_bytes(joined_texts(*parts[:-1], "\n")))

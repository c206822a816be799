"""Where the vendor's own table comes from, and where its copy goes. `frames` has the same pair for DataFrames."""

import hashlib
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import BinaryIO, Protocol

import pyarrow as pa
import pyarrow.compute as pc

from auditor.errors import AuditorError
from auditor.files import new_file, refuse_existing
from auditor.tables.limits import Limits
from auditor.tables.read.source import Source, own_file, reading
from auditor.tables.table import Table, Unreadable
from auditor.tables.write import Change, member_in_copy, output_format, write_copy

_DUCKDB_HEADER_BYTES = 256  # its checksum and its id lie in these


class TableSource(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def limits(self) -> Limits: ...

    def table(self) -> AbstractContextManager[Table]:
        """Each call reads the table afresh."""

    def sha256(self) -> str: ...

    def has_changed(self) -> bool: ...

    def sheets(self) -> dict[str, "TableSource"]:
        """All the tables of a workbook that have rows, since a copy of one of them carries the others along."""


class Destination(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def warnings(self) -> list[str]:
        """What the vendor should be told about the last draft."""

    def check(self, source: TableSource) -> None:
        """Refuse what can be foreseen, before a key is issued or a row is read."""

    def draft(
        self, table: Table, changes: Iterable[Change], columns: Sequence[int] | None
    ) -> AbstractContextManager[TableSource]:
        """The copy, to be read back. It appears only if the block ends without an error."""


@dataclass(frozen=True)
class FileSource:
    name: str
    file: Source
    limits: Limits
    member: str | None = None

    def table(self) -> AbstractContextManager[Table]:
        return self.file.table(self.member)

    def sha256(self) -> str:
        return self._sha256

    def has_changed(self) -> bool:
        return self.file.has_changed()

    def sheets(self) -> dict[str, TableSource]:
        with reading():
            sheets = (t for t in takewhile(_is_sheet, self.file.tables()) if isinstance(t, Table))
            names = [sheet.member for sheet in sheets if sheet.member and len(sheet.head[0])]
        return {name: replace(self, member=name) for name in names}

    @cached_property
    def _sha256(self) -> str:
        return self.file.sha256()


def _is_sheet(entry: Table | Unreadable) -> bool:
    return isinstance(entry, Unreadable) or entry.format == "xlsx"


@contextmanager
def from_file(path: Path, member: str | None = None, limits: Limits | None = None) -> Iterator[TableSource]:
    """Errors in reading it name the file."""
    limits = limits or Limits()
    with own_file(path, limits) as file:
        yield FileSource(str(path), file, limits, member)


@dataclass(frozen=True)
class FileDestination:
    path: Path
    overwrite: bool = False
    warnings: list[str] = field(default_factory=list, init=False, compare=False)
    # DuckDB draws a random id for each file. This gives the last draft's header, or sets the next one's.
    header: bytearray = field(default_factory=bytearray, init=False, compare=False)

    @property
    def name(self) -> str:
        return os.path.abspath(self.path)

    def check(self, source: TableSource) -> None:
        output_format(self.path)
        if self.path.exists() and os.path.exists(source.name) and self.path.samefile(source.name):
            raise AuditorError(f"{self.path}: is the table to mark; the unmarked table must be kept")
        if not self.overwrite:
            refuse_existing(self.path)

    def opened(self) -> AbstractContextManager[BinaryIO]:
        return new_file(self.path, overwrite=self.overwrite)

    @contextmanager
    def draft(self, table: Table, changes: Iterable[Change], columns: Sequence[int] | None) -> Iterator[TableSource]:
        with self.opened() as stream:
            self.warnings[:] = write_copy(table, changes, stream, self.path, columns)
            if output_format(self.path)[0] == "duckdb":
                stream.seek(0)
                stream.write(self.header)
                stream.seek(0)
                self.header[:] = stream.read(_DUCKDB_HEADER_BYTES)
            stream.flush()
            # Only text that is written in its own format keeps its encoding.
            encoding = table.limits.encoding if output_format(self.path)[0] == table.format else None
            limits = replace(table.limits, ratio=10**6, encoding=encoding)
            with Source(Path(stream.name), limits, follow=True) as file:
                yield FileSource(self.name, file, limits, member_in_copy(table, self.path))


def content_sha256(table: Table) -> str | None:
    """The same for a small table's cells in any format and order of rows. None for a large table."""
    if not table.is_all_head:
        return None
    rows = pc.binary_join_element_wise(*(column.cast(pa.string()) for column in table.head), "\x1f")
    return hashlib.sha256("\x1e".join(rows.sort().to_pylist()).encode()).hexdigest()

"""Writing a marked copy. It differs from the vendor's file only in the edits, and nothing gives an edit away."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import BinaryIO

from auditor.errors import AuditorError
from auditor.tables.read.formats.delimited import TextLayout
from auditor.tables.table import Table
from auditor.tables.write.change import Change, Copy
from auditor.tables.write.documents import write_json
from auditor.tables.write.parquet import write_parquet
from auditor.tables.write.sheet import write_sheet
from auditor.tables.write.stores import write_store
from auditor.tables.write.text import write_text
from auditor.tables.write.workbook import is_plain_workbook, write_workbook

__all__ = ["COMPRESSIONS", "FORMATS", "Change", "member_in_copy", "output_format", "write_copy"]

FORMATS = ("csv", "tsv", "xlsx", "parquet", "json", "jsonl", "sqlite", "duckdb")
COMPRESSIONS = ("gz", "bz2", "xz")


def output_format(path: Path) -> tuple[str, str | None]:
    *_, before, last = ["", *path.name.lower().split(".")]
    if last in COMPRESSIONS and before in ("csv", "tsv"):
        return before, last
    if last not in FORMATS or "." not in path.name:
        raise AuditorError(
            f"{path}: a copy's name must end in .csv, .tsv (either with .gz, .bz2 or .xz), "
            ".xlsx, .parquet, .json, .jsonl, .sqlite or .duckdb"
        )
    return last, None


def member_in_copy(table: Table, name: Path) -> str | None:
    """The table's sheet, if its copy is the whole workbook."""
    return table.layout.name if output_format(name)[0] == "xlsx" and is_plain_workbook(table.layout) else None


def write_copy(
    table: Table, changes: Iterable[Change], stream: BinaryIO, name: Path, columns: Sequence[int] | None = None
) -> list[str]:
    """Gives back what the vendor should be told. `columns` are those to keep; they stay in the table's order."""
    kind, compression = output_format(name)
    every = range(len(table.names))
    if columns is not None and not (len(columns) and set(columns) <= set(every)):
        raise ValueError(f"columns must be some of the table's {len(every)}")
    copy = Copy(table, tuple(every if columns is None else sorted(set(columns))), name.parent)
    if kind == "parquet":
        write_parquet(copy, changes, stream)
    elif kind == "xlsx" and is_plain_workbook(table.layout):
        write_workbook(copy, changes, stream)
    elif kind == "xlsx":
        write_sheet(copy, changes, stream)
    elif kind in ("json", "jsonl"):
        write_json(copy, changes, stream, as_lines=kind == "jsonl")
    elif kind in ("sqlite", "duckdb"):
        write_store(copy, changes, stream, kind)
    else:
        write_text(copy, changes, stream, kind, compression)
    if isinstance(table.layout, TextLayout) and table.format != kind and not table.limits.encoding:
        encoding = table.layout.decoder.encoding
        if not encoding.startswith("utf-"):
            copy.warn(f"the table was read as {encoding}, by a guess; if the copy's letters are wrong, give --encoding")
    return list(copy.warnings)

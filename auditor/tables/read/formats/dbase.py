"""dBase tables, as GIS programs still write them, and those of Visual FoxPro."""

import io
import struct
import warnings
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from itertools import accumulate
from typing import Any

from shapefile import DbfReader

from auditor.tables.limits import Budget, TableError
from auditor.tables.read.content import Content
from auditor.tables.read.kinds import Entries
from auditor.tables.table import Remarks, Table, cell_chunks

_FIELD_BYTES, _KIND, _SIZE, _FLAGS = 32, 11, 16, 18  # a field's description, and places in it
_FOXPRO, _NULLABLE = b"012", 2  # its first byte, and a field's flag
_JULIAN_DAY_OF_ORDINAL_0 = 1_721_425


def _time(cell: bytes) -> datetime | None:
    day, milliseconds = struct.unpack("<II", cell)
    if not day or not cell.strip():
        return None
    return datetime.fromordinal(day - _JULIAN_DAY_OF_ORDINAL_0) + timedelta(milliseconds=milliseconds)


# FoxPro's binary fields, which pyshp does not know. A memo's field holds only its place in another file.
_BINARY: dict[int, Callable[[bytes], Any]] = {
    **dict.fromkeys(b"IMGPW", lambda cell: int.from_bytes(cell, "little", signed=True)),
    ord("B"): lambda cell: struct.unpack("<d", cell)[0],
    ord("Y"): lambda cell: int.from_bytes(cell, "little", signed=True) / 10_000,
    ord("T"): _time,
}


def read(content: Content, budget: Budget) -> Entries:
    data = bytearray(content.load(budget))
    rows, start, size = struct.unpack_from("<IHH", data, 4)
    end = start + rows * size
    last = next((at for at in range(_FIELD_BYTES, start, _FIELD_BYTES) if data[at : at + 1] == b"\r"), None)
    if not size or not last or end > len(data):
        raise TableError("the dBase file is damaged or cut short")
    data[start:end:size] = b" " * rows  # A row that is flagged as deleted is still in the file.
    fields = [bytes(data[at : at + _FIELD_BYTES]) for at in range(_FIELD_BYTES, last, _FIELD_BYTES)]
    kinds = bytes(field[_KIND] for field in fields)
    # pyshp wants the rows right after the fields, and gets as text any field that it does not know.
    header = data[: last + 1]
    header[_FIELD_BYTES + _KIND : last : _FIELD_BYTES] = bytes(k if k in b"CDFLMN" else ord("C") for k in kinds)
    struct.pack_into("<H", header, 8, len(header))
    encoding = budget.limits.encoding or "latin-1"  # Latin-1 keeps every byte, and the matching sees through it.
    with warnings.catch_warnings(action="ignore"):
        reader = DbfReader(io.BytesIO(header + data[start:]), encoding=encoding, encodingErrors="replace")
        names = [field.name for field in reader.fields[1:]]
    remarks = Remarks(skipped=[data[end:].decode(errors="replace")])
    records: Iterator[list[Any]] = (list(record) for record in reader.iterRecords() if record is not None)
    if data[0] in _FOXPRO:
        stored = (bytes(data[at : at + size]) for at in range(start, end, size))
        records = _of_foxpro(records, stored, fields, encoding)
        names = names[:-1] if kinds.endswith(b"0") else names
    yield Table("dbase", names, True, cell_chunks(records, len(names)), budget.limits, remarks)


def _of_foxpro(
    records: Iterator[list[Any]], stored: Iterator[bytes], fields: list[bytes], encoding: str
) -> Iterator[list[Any]]:
    """A hidden last field has a bit for each text of varying length, and for each cell that may be null."""
    bounds = list(accumulate((field[_SIZE] for field in fields), initial=1))
    for record, row in zip(records, stored, strict=True):
        bits = int.from_bytes(row[bounds[-2] : bounds[-1]], "little") if fields[-1][_KIND] == ord("0") else 0
        for i, field in enumerate(fields):
            cell = row[bounds[i] : bounds[i + 1]]
            if field[_KIND] in b"VQ":
                bits, is_short = divmod(bits, 2)
                record[i] = cell[: cell[-1] if is_short else None].decode(encoding, "replace")
            bits, is_null = divmod(bits, 2) if field[_FLAGS] & _NULLABLE else (bits, 0)
            if is_null:
                record[i] = None
            elif field[_KIND] in _BINARY:
                record[i] = _BINARY[field[_KIND]](cell)
        yield record

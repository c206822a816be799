"""dBase tables, as GIS programs still write them."""

import io
import struct
import warnings

from shapefile import DbfReader

from auditor.tables.content import Content
from auditor.tables.kinds import Entries
from auditor.tables.limits import Budget, TableError
from auditor.tables.table import Remarks, Table, cell_chunks


def read(content: Content, budget: Budget) -> Entries:
    data = bytearray(content.load(budget))
    rows, start, size = struct.unpack_from("<IHH", data, 4)
    end = start + rows * size
    if not size or end > len(data):
        raise TableError("the dBase file is damaged or cut short")
    data[start:end:size] = b" " * rows  # A row that is flagged as deleted is still in the file.
    # Latin-1 keeps every byte, and the matching sees through it.
    with warnings.catch_warnings(action="ignore"):
        reader = DbfReader(io.BytesIO(data), encoding=budget.limits.encoding or "latin-1", encodingErrors="replace")
        names = [field.name for field in reader.fields[1:]]
    remarks = Remarks(skipped=[data[end:].decode(errors="replace")])
    records = (list(record) for record in reader.iterRecords() if record is not None)
    yield Table("dbase", names, True, cell_chunks(records, len(names)), budget.limits, remarks)

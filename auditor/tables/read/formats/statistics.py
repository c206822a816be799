"""Stata, SPSS and SAS. A code that has a value label is read as that label."""

import io
from typing import Any

import pyreadstat

from auditor.tables.limits import MIB, Budget, TableError
from auditor.tables.read.content import Content
from auditor.tables.read.kinds import Entries
from auditor.tables.table import Remarks, Table, cell_chunks

_BYTES_PER_CELL = 16
_READERS: dict[bytes, tuple[str, Any]] = {
    b"$FL": ("spss", pyreadstat.read_sav),
    b"HEADER": ("sas", pyreadstat.read_xport),
    b"\0": ("sas", pyreadstat.read_sas7bdat),
    b"": ("stata", pyreadstat.read_dta),
}


def read(content: Content, budget: Budget) -> Entries:
    data, remarks = content.load(budget), Remarks()
    kind, reader = next(found for start, found in _READERS.items() if data.startswith(start))
    encoding = budget.limits.encoding and budget.limits.encoding.replace("_", "-")  # as iconv spells it
    options: dict[str, Any] = {"output_format": "dict", "encoding": encoding}
    about = reader(io.BytesIO(data), metadataonly=True, **options)[1]
    if not (names := about.column_names):
        raise TableError("the file holds no columns")
    budget.foresee((about.number_rows or 0) * len(names), len(data))
    budget.load((about.number_rows or 0) * len(names) * _BYTES_PER_CELL)
    # Some files do not say how many rows they have.
    most = 0 if about.number_rows else budget.limits.loaded_mib * MIB // (len(names) * _BYTES_PER_CELL) + 1
    if kind == "spss":
        options["user_missing"] = True
    columns, about = reader(io.BytesIO(data), row_limit=most, **options)
    budget.load(len(columns[names[0]]) * len(names) * _BYTES_PER_CELL)
    for name, labels in about.variable_value_labels.items():
        columns[name] = [labels.get(cell, cell) for cell in columns[name]]
    if data.count(b"HEADER RECORD*******MEMB") > 1:
        remarks.doubt_about("only the first table of a SAS transport file is read")
    remarks.skipped += about.notes
    if data.startswith(b"<stata_dta>"):
        remarks.skipped.append(data.partition(b"</stata_dta>")[2].decode(errors="replace"))
    rows = zip(*(columns[name] for name in names), strict=True)
    yield Table(kind, names, True, cell_chunks(rows, len(names)), budget.limits, remarks)

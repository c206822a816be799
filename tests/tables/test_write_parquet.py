import io
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from auditor.tables.limits import TableError
from tests.tables.copying import applied, copied, firms, some_edits

FRAME = firms(60)
EDITS = some_edits(FRAME, "size") | {(4, 2): "tiny"}
SAMPLES = Path(__file__).parents[3] / "shared/formats/parquet-testing"


def saved(frame, extra, text=None, **options):
    arrays = {name: pa.array(frame[name].tolist(), None if name == "staff" else text) for name in frame}
    arrays |= {name: pa.array([value] * len(frame), kind) for name, (value, kind) in extra.items()}
    pq.write_table(pa.table(arrays), stream := io.BytesIO(), **options)
    return stream.getvalue()


def stored(data, unit="us"):
    file = pq.ParquetFile(io.BytesIO(data), coerce_int96_timestamp_unit=unit)
    kinds = [(c.path, c.physical_type, str(c.logical_type), c.max_definition_level) for c in file.schema]
    return file.read(), kinds, file.metadata.row_group(0).column(0).compression, set(file.metadata.metadata or ())


INT96 = {"use_deprecated_int96_timestamps": True, "store_schema": False}
TYPED = {
    "ratio": (0.1, pa.float32()),
    "amount": (Decimal(0), pa.decimal128(38, 18)),
    "founded": (date(1850, 3, 4), pa.date32()),
    "seen": (datetime(2020, 1, 2, 3, tzinfo=UTC), pa.timestamp("ms", "UTC")),
    "large": (2**64 - 1, pa.uint64()),
}
FORMS = {
    "int96 far": ({"to": (253402214400 * 10**6, pa.timestamp("us"))}, INT96),
    "int96 far, nested": ({"to": ([{"at": -(10**16)}], pa.list_(pa.struct({"at": pa.timestamp("us")})))}, INT96),
    "int96 fine": ({"to": (10**18 + 1, pa.timestamp("ns"))}, INT96),
    "string views": ({"tags": (["a"], pa.list_(pa.string_view()))}, {"text": pa.string_view()}),
    "categories": ({}, {"text": pa.dictionary(pa.int32(), pa.string())}),
    "typed": (TYPED, {"compression": "zstd"}),
    "small decimals": ({"price": (Decimal("1.50"), pa.decimal128(9, 2))}, {"store_decimal_as_integer": True}),
    "maps": ({"m": ([("k", 1)], pa.map_(pa.string(), pa.int8()))}, {"compression": "none"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_value_and_type_is_kept(tmp_path, form):
    (extra, options), unit = FORMS[form], "ns" if "fine" in form else "us"
    copy, warnings = copied(tmp_path, saved(FRAME, extra, **options), "parquet", EDITS, [2])
    (found, *storage), (wanted, *as_stored) = (
        stored(copy, unit),
        stored(saved(applied(FRAME, EDITS, [2]), extra, **options), unit),
    )
    assert (found.schema, found.to_pylist(), storage, warnings) == (wanted.schema, wanted.to_pylist(), as_stored, [])


@pytest.mark.skipif(not SAMPLES.exists(), reason="needs the samples of other writers")
def test_files_of_other_writers(tmp_path):
    with pytest.raises(TableError, match="INT96"):  # its last time has overflowed, and Arrow misreads it
        copied(tmp_path, (overflowed := SAMPLES / "int96_from_spark.parquet").read_bytes(), "parquet")
    for path in set(SAMPLES.glob("*.parquet")) - {overflowed}:
        copy, warnings = copied(tmp_path, path.read_bytes(), "parquet")
        assert stored(copy)[0].equals(stored(path.read_bytes())[0]), path.name
        assert not warnings


def test_int96_times_that_no_unit_holds_are_refused(tmp_path):
    extra = FORMS["int96 far"][0] | {"from": (10**18 + 1, pa.timestamp("ns"))}
    with pytest.raises(TableError, match="INT96"):
        copied(tmp_path, saved(FRAME, extra, **INT96), "parquet")


def test_typed_values_in_other_formats(tmp_path):
    data = saved(FRAME, TYPED)
    seen, large = "2020-01-02 03:00:00+00:00", str(2**64 - 1)
    assert copied(tmp_path, data, "csv")[0].decode().endswith(f",0.1,0.{'0' * 18},1850-03-04,{seen},{large}\n")
    sheet = openpyxl.load_workbook(io.BytesIO(copied(tmp_path, data, "xlsx")[0])).active
    assert [cell.value for cell in sheet[2]][4:] == [0.1, 0, "1850-03-04", seen, large]
    assert b",9999-12-31\n" in copied(tmp_path, saved(FRAME, FORMS["int96 far"][0], **INT96), "csv")[0]


def test_an_extract_holds_no_trace_of_the_rest(tmp_path):
    frame = FRAME.astype({"region": "category"})
    dropped = frame.index[frame["region"] == "South"]
    copy, _ = copied(tmp_path, frame.to_parquet(compression=None), "parquet", dropped=dropped, columns=[0, 1])
    metadata = str(pq.read_schema(io.BytesIO(copy)).metadata).encode()
    assert not [word for word in (b"South", b"staff", b"medium", b'"stop"') if word in copy + metadata]
    assert list(pd.read_parquet(io.BytesIO(copy))["region"].cat.categories) == ["East", "North, upper", "West"]

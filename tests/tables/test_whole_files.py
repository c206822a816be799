"""Valid files are read whole, and what cannot be read is given its true cause."""

import base64
import io
import shutil
import sqlite3
import struct
import zipfile
from contextlib import closing

import fastavro
import pandas as pd
import pytest

from auditor.tables.frames import read_frame
from auditor.tables.limits import Limits, TableError
from auditor.tables.match.twins import find_twins
from auditor.tables.origin import from_file
from auditor.tables.read.source import Source, reading
from tests.tables import exports, savers


def logged(path, first, later, mode="wal"):
    """A database as its program left it: with `later` in the log or, under a journal, half written."""
    live = path.with_name("live")
    with closing(sqlite3.connect(live)) as database:
        database.execute(f"PRAGMA journal_mode={mode}")
        first.to_sql("t", database, index=False)
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        database.execute("PRAGMA cache_size=1")
        database.executemany(f"INSERT INTO t VALUES ({','.join('?' * later.shape[1])})", later.to_numpy().tolist())
        if mode == "wal":
            database.commit()
        for suffix in ("", "-wal" if mode == "wal" else "-journal"):
            shutil.copy(f"{live}{suffix}", f"{path}{suffix}")
    live.unlink()
    return path


NUMBERS = pd.DataFrame({"id": [f"row {i}" for i in range(3000)], "text": "some words " * 5})


def suspects(tmp_path, data, **limits):
    (tmp_path / "t").write_bytes(data)
    with Source(tmp_path / "t", Limits(**limits)) as source:
        return [getattr(t, "reason", None) or [c.to_pylist() for c in t.head] for t in source.tables(is_suspect=True)]


def test_the_vendors_database_has_the_rows_in_its_log(tmp_path):
    path = logged(tmp_path / "db", NUMBERS[:2000], NUMBERS[2000:])
    before = [file.read_bytes() for file in (path, tmp_path / "db-wal")]
    (tmp_path / "link").symlink_to(path)
    assert read_frame(path)["id"].tolist() == read_frame(tmp_path / "link")["id"].tolist() == NUMBERS["id"].tolist()
    assert before == [file.read_bytes() for file in (path, tmp_path / "db-wal")]


def test_a_database_whose_log_grew_is_another_table(tmp_path):
    hashes = set()
    with closing(sqlite3.connect(tmp_path / "db")) as database:
        database.execute("PRAGMA journal_mode=wal")
        for rows in (10, 20):
            NUMBERS[:10].to_sql("t", database, index=False, if_exists="append")
            with from_file(tmp_path / "db") as source, source.table() as table:
                hashes.add(source.sha256())
                assert len(table.head[0]) == rows
    assert len(hashes) == 2


def test_a_half_written_database_is_refused(tmp_path):
    with pytest.raises(TableError, match=r"db: a write to it was cut short.*db-journal"):
        read_frame(logged(tmp_path / "db", NUMBERS[:2000], NUMBERS[2000:], "delete"))


def test_a_journal_that_is_only_kept_for_next_time_is_passed_by(tmp_path):
    with closing(sqlite3.connect(tmp_path / "db")) as database:
        database.execute("PRAGMA journal_mode=persist")
        NUMBERS.to_sql("t", database, index=False)
    assert (tmp_path / "db-journal").stat().st_size
    assert len(read_frame(tmp_path / "db")) == 3000


def test_a_database_that_was_zipped_with_its_log_is_refused(tmp_path):
    logged(tmp_path / "db", NUMBERS[:2000], NUMBERS[2000:])
    (tmp_path / "t").write_bytes(savers.zipped({name: (tmp_path / name).read_bytes() for name in ("db", "db-wal")}))
    with pytest.raises(TableError, match="db-wal: a SQLite log"):
        read_frame(tmp_path / "t")


@pytest.mark.parametrize("mode", ["wal", "delete"])
@pytest.mark.parametrize("rows", [0, 1200])
def test_a_suspect_with_a_log_beside_it_is_not_clean(bench, tmp_path, mode, rows):
    path = logged(tmp_path / "db", bench.table[:rows], bench.copy, mode)
    (log,) = tmp_path.glob("db-*")
    beside = bench.path.with_name(log.name.replace("db", bench.path.name))
    shutil.copy(log, beside)
    try:
        verdicts = bench.verdicts(path.read_bytes())
    finally:
        beside.unlink()
    assert not {"no_mark", "unrelated"} & {verdict.verdict for verdict in verdicts}
    assert any(beside.name in verdict.reason for verdict in verdicts)
    assert "SQLite log" in bench.verdicts(log.read_bytes())[0].reason


def test_a_sheet_of_one_cell_does_not_stop_the_search_of_the_others(bench, tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx", engine="xlsxwriter") as writer:
        bench.table[:50].to_excel(writer, sheet_name="Rows", index=False)
        writer.book.add_worksheet("Notes").write(0, 0, "Confidential")
    with from_file(tmp_path / "t.xlsx") as source:
        for sheet in source.sheets().values():
            with sheet.table() as table, reading():
                assert find_twins(table, bench.dataset.reference, bench.dataset.model.plan, {}) == []
        assert "Rows" in source.sheets()


def test_our_own_error_is_not_blamed_on_the_file(bench):
    with pytest.raises(TableError, match=r"tabwitness failed.*AttributeError in twins\.py") as caught, reading():
        find_twins(None, bench.dataset.reference, bench.dataset.model.plan, {})
    assert "damaged" not in str(caught.value)


def test_a_cut_file_is_still_called_so(tmp_path):
    assert "cut short" in suspects(tmp_path, savers.zipped({"t.csv": savers.text(NUMBERS)})[:-100])[0]


def test_visual_foxpro(tmp_path):
    fields = [("NAME", "C", 6), ("STAFF", "I", 4), ("SHARE", "B", 8), ("PRICE", "Y", 8), ("SEEN", "T", 8)]
    fields += [("TOWN", "V", 6), ("NOTES", "M", 4), ("_NullFlags", "0", 1)]
    rows = [
        struct.pack("<c6sidqii6siB", b" ", b"Acme  ", -32, 0.1, 125_000, 2_451_545, 3_600_000, b"Oslo \4", 8, 1),
        struct.pack("<c6sidqii6siB", b"*", b"Bolt  ", 0, 2.0, 1, 0, 0, b"Bergen", 0, 0),
    ]
    header = struct.pack("<4BIHH20x", 0x32, 24, 1, 1, 2, 32 * len(fields) + 296, len(rows[0]))
    header += b"".join(struct.pack("<11sc4xB15x", name.encode(), kind.encode(), size) for name, kind, size in fields)
    (columns,) = suspects(tmp_path, header + b"\r" + bytes(263) + b"".join(rows) + b"\x1a")
    assert list(zip(*columns, strict=True)) == [
        ("Acme", "-32", "0.1", "12.5", "2000-01-01 01:00:00", "Oslo", "8"),
        ("Bolt", "0", "2", "0.0001", "", "Bergen", "0"),
    ]


@pytest.mark.parametrize(("charset", "codec"), [("windows-874", "cp874"), ("x-sjis", "cp932"), ("utf-7", "utf-7")])
def test_mail_is_read_in_the_charset_that_it_names(tmp_path, charset, codec):
    words = "ภาคเหนือ" if codec == "cp874" else "東京"
    head = f"MIME-Version: 1.0\nContent-Type: text/plain; charset={charset}\nContent-Transfer-Encoding: base64\n\n"
    assert words in suspects(tmp_path, head.encode() + base64.b64encode(words.encode(codec)))[0][0]


def test_an_unknown_charset_costs_only_its_own_part(tmp_path):
    data = exports.mail(attached=b"a,b\n1,2\n").replace(b'charset="utf-8"', b'charset="x-own"')
    assert suspects(tmp_path, data)[1:3] == ["text in the charset 'x-own', which is not known", [["1"], ["2"]]]


def test_a_zip_names_the_compression_that_is_not_read(tmp_path):
    # Deflate64 has the same stored blocks as Deflate, so this is a valid file.
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=0) as archive:
        archive.writestr("t.csv", "a,b\n1,2\n")
    data = bytearray(stream.getvalue())
    data[8] = data[data.index(b"PK\1\2") + 10] = 9
    assert suspects(tmp_path, data) == ["compressed with deflate64, which is not read; unzip it first"]


@pytest.mark.parametrize(
    ("kind", "logical", "near"),
    [("int", "date", "1970-01-01"), ("long", "timestamp-millis", "1970-01-01 00:00:00+00:00")],
)
def test_avro_with_a_date_that_stands_for_never(tmp_path, kind, logical, near):
    schema = {
        "type": "record",
        "name": "r",
        "fields": [{"name": "end", "type": {"type": kind, "logicalType": logical}}],
    }
    far = 2**31 - 1 if kind == "int" else 2**63 - 1
    data = savers.written(lambda stream: fastavro.writer(stream, schema, [{"end": 0}, {"end": far}]))
    assert suspects(tmp_path, data) == [[[near, str(far)]]]


def test_spss_in_the_encoding_that_the_user_names(tmp_path):
    data = exports.statistics(pd.DataFrame({"town": ["QQQQ", "Oslo"]}), "write_sav")
    assert suspects(tmp_path, data.replace(b"QQQQ", "東京".encode("euc_jp")), encoding="euc_jp") == [[["東京", "Oslo"]]]

"""Tables whose cells are easily misread: spans, sparse rules, and what databases write."""

import base64
import json
import random
import shutil
from contextlib import closing

import duckdb
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from auditor.tables.frames import read_frame
from auditor.tables.limits import Limits, TableError
from auditor.tables.read.source import Source
from auditor.tables.reshape.encoded import encoded_columns
from auditor.tables.reshape.steps import tables_called
from auditor.tables.table import Table
from tests.tables import savers
from tests.tables.disguises import OTHER, SHAPES, sentences
from tests.tables.exports import page


def read(folder, data):
    """Each table's member, header and rows."""
    (folder / "t").write_bytes(data)
    found = {}
    with Source(folder / "t", Limits()) as source:
        for table in source.tables(is_suspect=True):
            assert isinstance(table, Table), table
            if not table.is_leftover:
                rows = map(list, zip(*(column.to_pylist() for column in table.head), strict=True))
                found[table.member] = [list(table.names)] * table.has_header + list(rows)
                assert table.remarks.doubt is None
    return found


HEADER = "<tr><th>id<th>a<th>b<th>c"
SPANS = {
    "both ways": (f"{HEADER}<tr><td>1<td rowspan=2 colspan=2>x<td>p<tr><td>2<td>q", "1xxp 2xxq"),
    "across": (f"{HEADER}<tr><td>1<td colspan='2px'>x<td>p<tr><td>2<td>y<td colspan=2>q", "1xxp 2yqq"),
    "to the end": (f"{HEADER}<tr><td>1<td rowspan=0>x<td>y<td>p<tr><td>2<td>z<td>q", "1xyp 2xzq"),
    "past its section": (
        f"{HEADER}<tbody><tr><td rowspan=9>1<td>x<td>y<td>p<tbody><tr><td>2<td>z<td>z<td>q",
        "1xyp 2zzq",
    ),
    "under a title": (f"<tr><th colspan=4>Sample{HEADER}<tr><td>1<td>x<td>y<td>p", "1xyp"),
    "under groups": (
        "<tr><td rowspan=2>id<td colspan=2>G<td rowspan=2>c<tr><td>a<td>b<tr><td>1<td>x<td>y<td>p",
        "1xyp",
    ),
    "with a named index": ("<tr><th><th>a<th>b<th>c<tr><th>id<th><th><th><tr><th>1<td>x<td>y<td>p", "1xyp"),
    "in the first row": (f"{HEADER}<tr><td rowspan=2>1<td colspan=2>x<td>p<tr><td>y<td>z<td>q", "1xxp 1yzq"),
}


@pytest.mark.parametrize("case", SPANS)
def test_merged_html_cells_are_read_as_a_browser_shows_them(tmp_path, case):
    markup, rows = SPANS[case]
    assert read(tmp_path, page(f"<table>{markup}</table>")) == {
        "table 1": [["id", "a", "b", "c"], *map(list, rows.split())]
    }


@pytest.mark.parametrize("align", ["top", "middle"])
@pytest.mark.parametrize("every", [1, 4])
def test_a_pdf_with_a_rule_every_few_rows_keeps_its_rows_and_its_wrapped_cells(tmp_path, every, align):
    from weasyprint import HTML

    rows = [["id", "firm", "town", "size", "age"]]
    rows += [
        [str(i), f"Firm{i} and sons" if i % 3 else "Solo", "Oslo", "" if i == 6 else "big", "7"] for i in range(11)
    ]
    style = f"table {{border-collapse: collapse; border: solid 1px}} td {{vertical-align: {align}; width: 3em; "
    style += f"padding: 2px 9px; border-left: solid 1px}} tr:nth-child({every}n) td {{border-bottom: solid 1px}}"
    body = "".join("<tr><td>" + "<td>".join(row) for row in rows)
    assert read(tmp_path, HTML(string=f"<style>{style}</style><table>{body}").write_pdf()) == {"table 1": rows}


SQLITE = "CREATE TABLE t(key text, value text, primary key(key));\nINSERT INTO t VALUES('k',{});\n"
POSTGRESQL = "-- PostgreSQL database dump\nCREATE TABLE public.t (key text, value text);\nINSERT INTO public.t "


@pytest.mark.parametrize(
    ("dump", "value"),
    [
        (SQLITE.format(r"replace('a\012b\n','\012',char(10))"), "a\nb\\n"),
        (SQLITE.format(r"replace(replace('x\r\ny','\r',char(13)),'\n',char(10))"), "x\r\ny"),
        (SQLITE.format(r"unistr('a\u000ab\\né\+01F600')"), "a\nb\\né😀"),
        (SQLITE.format("'a'||char(9,10)||'b'"), "a\t\nb"),
        (SQLITE.format("CAST('a' AS char(65))"), "a"),
        (SQLITE.format("-3.5"), "-3.5"),
        (POSTGRESQL + "OVERRIDING SYSTEM VALUE VALUES ('k', 'a'::char(65));", "a"),
        ((POSTGRESQL + "VALUES ('k', 'a');").replace("\n", "\r"), "a"),
        (POSTGRESQL + r"(key, value) OVERRIDING SYSTEM VALUE VALUES ('k', U&'caf\00e9');", "café"),
    ],
)
def test_a_dump_gives_the_cells_that_its_database_held(tmp_path, dump, value):
    assert read(tmp_path, dump.encode()) == {"t": [["key", "value"], ["k", value]]}


def mysql_dump(cells, write):
    rows = b",".join(b"(%s,'Z\xc3\xbcrich')" % write(cell) for cell in cells)
    return b"-- MySQL dump 10.13\nCREATE TABLE `t` (`key` blob, `town` text);\nINSERT INTO `t` VALUES " + rows + b";\n"


@given(st.lists(st.binary(max_size=40), min_size=1, max_size=5), st.sampled_from([b"'%s'", b"_binary '%s'"]))
def test_raw_binary_in_a_mysql_dump_reads_as_its_hex_would(tmp_path, cells, form):
    def raw(cell):
        for byte, escape in zip(b"\\\0\n\r\x1a'\"", b"\\0nrZ'\"", strict=True):
            cell = cell.replace(bytes([byte]), bytes([92, escape]))
        return form % cell

    cells = [b"\xff" + cell for cell in [*cells, random.Random(0).randbytes(2000)]]
    found = read(tmp_path, mysql_dump(cells, raw))
    assert found == read(tmp_path, mysql_dump(cells, lambda cell: b"0x" + cell.hex().upper().encode()))
    assert [row[1] for row in found["t"]] == ["town", *["Zürich"] * len(cells)]


def duck(path, frame, *statements):
    with closing(duckdb.connect(path)) as database:
        database.from_df(frame).create("t")
        for statement in statements:
            database.execute(statement)
    return path.read_bytes()


def test_a_duckdb_file_gives_the_score_of_plain_text(bench, tmp_path):
    data = duck(tmp_path / "db", bench.copy, "CREATE SCHEMA s", 'CREATE TABLE s."a""b" AS SELECT 1 AS x')
    assert bench.scores(data) == bench.scores(savers.zipped({"db": data})) == [("buyer 5", bench.score)]
    assert read_frame(tmp_path / "db").to_numpy().tolist() == bench.copy.astype(str).to_numpy().tolist()
    assert read_frame(tmp_path / "db", 's.a"b').to_dict("list") == {"x": ["1"]}


def test_a_duckdb_suspects_own_sql_is_searched_and_not_run(bench, tmp_path):
    view = "CREATE VIEW v AS SELECT error('{}')".format("\n".join(sentences(bench.copy[:40])))
    data = duck(tmp_path / "db", OTHER, view, "CREATE TABLE g(a INT, b AS (a + 1))", "INSERT INTO g VALUES (1)")
    assert read(tmp_path, data)["g"] == [["a"], ["1"]]
    verdicts = [verdict.verdict for verdict in bench.verdicts(data)]
    assert verdicts[:2] == ["unrelated"] * 2 and "inconclusive" in verdicts[2:]


def test_a_duckdb_file_with_a_log_is_neither_sold_nor_clean(bench, tmp_path):
    duck(tmp_path / "db", bench.table)
    with closing(duckdb.connect(tmp_path / "db")) as database:
        database.execute("INSERT INTO t SELECT * FROM t LIMIT 5")
        with pytest.raises(TableError, match=r"db\.wal; run CHECKPOINT"):
            read_frame(tmp_path / "db")
        log = shutil.copy(tmp_path / "db.wal", f"{bench.path}.wal")
    try:
        assert "suspect.wal holds part of it" in bench.verdicts((tmp_path / "db").read_bytes())[0].reason
    finally:
        shutil.move(log, tmp_path / "log")
    assert "a DuckDB log" in bench.verdicts((tmp_path / "log").read_bytes())[0].reason


def test_a_cut_duckdb_file_is_unreadable(bench, tmp_path):
    data = duck(tmp_path / "db", bench.table)
    assert {verdict.verdict for verdict in bench.verdicts(data[: len(data) // 2])} == {"unreadable"}


def in_base64(text):
    return base64.b64encode(text.encode()).decode()


ENCODED = {
    "records": lambda frame: (
        "offset,payload\n"
        + "".join(f"{i},{in_base64(json.dumps(row))}\n" for i, row in enumerate(frame.to_dict("records")))
    ),
    "bare lines": lambda frame: "\n".join(map(in_base64, frame.to_csv(index=False, header=False).splitlines())),
    "a file in a cell": lambda frame: json.dumps([{"name": "rows", "body": in_base64(frame.to_csv(index=False))}]),
    "each cell": lambda frame: frame.map(in_base64).set_axis(range(frame.shape[1]), axis=1).to_csv(index=False),
}


@pytest.mark.parametrize("form", ENCODED)
def test_rows_in_base64_cells_name_their_buyer_and_can_be_found_again(bench, form):
    (table,) = [table for table in bench.survey(ENCODED[form](bench.copy).encode()) if table.places]
    assert [match.key.id for match in bench.judge(table).matches] == ["buyer 5"]
    with Source(bench.path, Limits()) as source:
        (text,) = (each.head[0].to_pylist() for each in tables_called(source, [table.member]))
    assert bench.copy["region"].iloc[0] in "".join(text[:3])


def test_tokens_and_digests_are_not_taken_for_encoded_text():
    tokens = [base64.b64encode(random.Random(i).randbytes(24)).decode() for i in range(50)]
    assert not encoded_columns([pa.array(cells) for cells in (tokens, ["SUVs"] * 50, ["0a1b2c3d4e5f6071"] * 50)])


def test_a_reason_does_not_speak_of_the_columns_of_a_shape_that_fits_in_part(bench):
    strangers = bench.table[["age_band", "household", "occupation", "housing", "vehicle"]]
    (table,) = bench.survey(SHAPES["long form"](strangers))
    assert table.member == "#long"
    assert bench.judge(table).reason.startswith("a part that could not be read as the data set's table holds")

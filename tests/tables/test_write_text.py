import csv
import io

import pandas as pd
import pytest

from auditor.tables.read.source import own_file
from auditor.tables.write import write_copy
from tests.tables.copying import applied, changes, copied, firms, read_sheet, some_edits


def lines(frame, cell, separator=",", end="\n"):
    rows = [list(frame), *frame.astype(str).to_numpy().tolist()]
    return "".join(separator.join(map(cell, row)) + end for row in rows).encode()


def escaped(frame, **options):
    return frame.to_csv(index=False, quoting=csv.QUOTE_NONE, escapechar="\\", **options).encode()


SAVERS = {
    "plain": lambda f: f.to_csv(index=False).encode(),
    "text quoted": lambda f: f.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\r\n").encode(),
    "all but one label quoted": lambda f: lines(f, lambda c: c if c == "East" else f'"{c}"'),
    "space after the comma": lambda f: lines(f, lambda c: f'"{c}"' if "," in c else c, ", "),
    "escaped comma": escaped,
    "escaped comma, no header": lambda f: escaped(f, header=False),
    "no last line end": lambda f: f.to_csv(index=False, sep=";").encode()[:-1],
    "title and footer": lambda f: b"Firms\n\n" + f.to_csv(index=False).encode() + b"\nSource: ours\n",
}


@pytest.mark.parametrize("columns", [None, [0, 1, 3], [1, 2]])
@pytest.mark.parametrize("form", SAVERS)
def test_a_copy_is_what_the_vendor_would_have_saved(tmp_path, form, columns):
    frame, save = firms(), SAVERS[form]
    edits, dropped = some_edits(frame, "region") | some_edits(frame, "size", seed=2), [3, 4, 200]
    copy, _ = copied(tmp_path, save(frame), "csv", edits, dropped, columns)
    assert copy == save(applied(frame, edits, dropped, columns))


@pytest.mark.parametrize("cell", ['="{}"'.format, "{:<14}".format, "{:>14}".format, "'{}".format])
def test_wrapped_and_padded_cells(tmp_path, cell):
    frame = firms().replace("North, upper", "North")
    edits = some_edits(frame, "region") | {(7, 1): "Centre"}
    with own_file(write(tmp_path, lines(frame, cell))) as source, source.table() as table:
        is_trimmed = table.layout.dialect.padded
    as_read = {place: label if is_trimmed else cell(label) for place, label in edits.items()}
    assert copied(tmp_path, lines(frame, cell), "csv", as_read)[0] == lines(applied(frame, edits), cell)


def write(folder, data):
    (folder / "in").write_bytes(data)
    return folder / "in"


def test_escaped_line_ends_and_quotes(tmp_path):
    frame = firms().replace({"East": "two\nlines", "West": 'a "b" \\ c'})
    edits = some_edits(frame, "region") | {(5, 1): 'new, "x"'}
    assert copied(tmp_path, escaped(frame), "csv", edits)[0] == escaped(applied(frame, edits))


def test_a_path_that_ends_in_a_backslash_is_no_escape(tmp_path):
    frame = firms().replace({"East": "C:\\data\\", "North, upper": "North"})
    edits = some_edits(frame, "size")
    assert copied(tmp_path, SAVERS["plain"](frame), "csv", edits)[0] == SAVERS["plain"](applied(frame, edits))


def test_a_guessed_code_page_keeps_its_bytes_and_warns_when_converted(tmp_path):
    frame = firms().replace({"East": "Łódź", "West": "Poznań", "South": "Elbląg"})
    edits, data = some_edits(frame, "size"), frame.to_csv(index=False).encode("cp1250")
    assert copied(tmp_path, data, "csv", edits) == (applied(frame, edits).to_csv(index=False).encode("cp1250"), [])
    assert "--encoding" in copied(tmp_path, data, "parquet", edits)[1][0]


def test_an_extract_of_one_column_keeps_its_blank_rows(tmp_path):
    copy, _ = copied(tmp_path, b"a,b\n1,x\n2,\n3,y\n", "csv", columns=[1])
    assert copy == b'b\nx\n""\ny\n'


READERS = {"csv": pd.read_csv, "parquet": pd.read_parquet, "xlsx": read_sheet}


@pytest.mark.parametrize("out", READERS)
@pytest.mark.parametrize("kind", ["csv", "parquet", "excel"])
def test_one_open_table_serves_many_buyers(tmp_path, kind, out):
    frame = firms(100).astype({"staff": str}).assign(staff=lambda f: "n" + f["staff"])
    getattr(frame, f"to_{kind}")(data := io.BytesIO(), index=False)
    with own_file(write(tmp_path, data.getvalue())) as source, source.table() as table:
        for seed, (dropped, columns) in enumerate([((), None), ((1, 50), [0, 2]), ((), [1, 2, 3]), ((), None)]):
            edits, copy = some_edits(frame, "size", seed=seed), io.BytesIO()
            write_copy(table, changes(table, edits, dropped), copy, tmp_path / f"a.{out}", columns)
            pd.testing.assert_frame_equal(
                READERS[out](io.BytesIO(copy.getvalue())), applied(frame, edits, dropped, columns)
            )

"""Copies whose rows go where their numbers sort."""

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from auditor.tables import frames
from auditor.tables.cells import text_array
from auditor.tables.limits import TableError
from auditor.tables.origin import from_file
from auditor.tables.write import Change, shuffling, write_copy
from auditor.tables.write.change import Order
from tests.support import read_text

ROWS = 3000
NUMBERS = np.random.default_rng(0).integers(2**64, size=ROWS, dtype=np.uint64)
TABLE = pd.DataFrame(
    {
        "name": [f"n{i}" for i in range(ROWS)],
        "size": [str(i * 7 % 23) for i in range(ROWS)],
        "town": [("Oslo", "Lima, Peru", "Pune")[i * i % 7 % 3] for i in range(ROWS)],
    }
)


def changes_of(table, sort=(), kept=None, labels=None):
    first = 0
    for chunk in table.chunks():
        rows = slice(first, first := first + len(chunk.parse([0])[0]))
        own = np.ones(rows.stop - rows.start, dtype=bool) if kept is None else kept[rows]
        yield Change(chunk, own, labels if labels and not rows.start else {}, Order(NUMBERS[rows], sort))


def shuffled(source, out, columns=None, **asked):
    with from_file(source) as opened, opened.table() as table, out.open("wb") as stream:
        return write_copy(table, changes_of(table, **asked), stream, out, columns)


def names_in(path):
    with from_file(path) as opened, opened.table() as table:
        return [name for chunk in table.chunks() for name in chunk.parse([0])[0].cast(pa.string()).to_pylist()]


@pytest.mark.parametrize(
    ("source", "out"),
    [
        *(("csv", out) for out in ("csv", "tsv.gz", "xlsx", "parquet", "json", "jsonl", "sqlite", "duckdb")),
        *((kind, kind) for kind in ("xlsx", "parquet")),
    ],
)
def test_every_format_gets_the_same_order(tmp_path, source, out):
    table, kept = TABLE[:300], np.arange(300) % 5 > 0
    getattr(table, f"to_{source}".replace("xlsx", "excel"))(tmp_path / f"t.{source}", index=False)
    shuffled(tmp_path / f"t.{source}", tmp_path / f"copy.{out}", kept=kept)
    assert names_in(tmp_path / f"copy.{out}") == [f"n{i}" for i in np.argsort(NUMBERS[:300]) if kept[i]]


@pytest.mark.parametrize("kind", ["csv", "parquet"])
@pytest.mark.parametrize("sort", [(), (2, 1)])
def test_a_table_too_large_to_hold_is_sorted_on_disk(tmp_path, monkeypatch, kind, sort):
    monkeypatch.setattr(shuffling, "_BLOCK_BYTES", 4000)
    monkeypatch.setattr("auditor.tables.table.HEAD_CHUNKS", 1)
    TABLE.astype({"town": "category"}).to_parquet(tmp_path / "t.parquet", row_group_size=400)
    with from_file(tmp_path / "t.parquet") as opened, opened.table() as table:
        assert not table.is_all_head
    kept = (np.arange(ROWS) // 400) != 2
    shuffled(tmp_path / "t.parquet", tmp_path / f"copy.{kind}", sort=sort, kept=kept)
    keys = TABLE.assign(size=TABLE["size"].astype(int), number=NUMBERS)[kept]
    expected = TABLE.loc[keys.sort_values([*TABLE.columns[list(sort)], "number"]).index]
    copy = read_text(tmp_path / "copy.csv") if kind == "csv" else pd.read_parquet(tmp_path / "copy.parquet")
    assert copy.to_numpy().tolist() == expected.to_numpy().tolist()
    assert len(list(tmp_path.iterdir())) == 2


def test_an_edited_row_sorts_by_its_new_label(tmp_path):
    TABLE.to_csv(tmp_path / "t.csv", index=False)
    shuffled(tmp_path / "t.csv", tmp_path / "copy.csv", sort=(2,), labels={2: (np.array([5]), ["Aden"])})
    assert names_in(tmp_path / "copy.csv")[0] == "n5"


def test_a_column_that_the_buyer_does_not_get_does_not_show_in_the_order(tmp_path):
    TABLE.to_csv(tmp_path / "t.csv", index=False)
    shuffled(tmp_path / "t.csv", tmp_path / "copy.csv", columns=[0, 1], sort=(2,))
    assert names_in(tmp_path / "copy.csv") == [f"n{i}" for i in np.argsort(NUMBERS)]


@pytest.mark.parametrize(
    "labels",
    [
        ["-3", "2", "10", "1,200.5", "NA", ""],
        ["31/12/2025", "01/02/2026", "15/02/2026", ""],
        ["2025-12-31", "2026-02-01"],
        ["11", "9E", "AA", "Zed", "apple", "é", ""],
    ],
)
def test_labels_sort_as_numbers_dates_or_text(labels):
    assert shuffling.label_ranks(text_array(labels[::-1])).tolist() == list(range(len(labels)))[::-1]


def test_titles_footers_line_ends_and_quotes_stay(tmp_path):
    rows = [f'n{i};"two\r\nlines";{i}' for i in range(40)]
    (tmp_path / "t.csv").write_bytes("\r\n".join(["Report", "", "name;text;size", *rows, "", "40 rows"]).encode())
    assert shuffled(tmp_path / "t.csv", tmp_path / "copy.csv") == []
    moved = [rows[i] for i in np.argsort(NUMBERS[:40])]
    assert (tmp_path / "copy.csv").read_bytes().decode() == "\r\n".join(
        ["Report", "", "name;text;size", *moved, "", "40 rows"]
    )


def test_a_header_between_the_rows_goes_below_them_with_a_warning(tmp_path):
    lines = TABLE[:40].to_csv(index=False).splitlines(True)
    (tmp_path / "t.csv").write_text("".join([*lines[:20], lines[0], *lines[20:]]))
    (warning,) = shuffled(tmp_path / "t.csv", tmp_path / "copy.csv")
    assert "between the rows" in warning
    assert (tmp_path / "copy.csv").read_text().splitlines(True)[-1] == lines[0]


def test_ids_that_parquet_holds_as_a_range_do_not_pass_to_other_rows(tmp_path):
    TABLE.set_axis(pd.RangeIndex(500, 500 + ROWS, name="id")).to_parquet(tmp_path / "t.parquet")
    (warning,) = shuffled(tmp_path / "t.parquet", tmp_path / "copy.parquet")
    assert "index would show the old order" in warning
    index = pd.read_parquet(tmp_path / "copy.parquet").index
    assert (index.name, index[0]) == (None, 0)


def workbook(path, formula):
    book = openpyxl.Workbook()
    book.active.append(["name", "size", "worked out"])
    for row in range(2, 42):
        book.active.append([f"n{row - 2}", row, formula.format(row=row, above=row - 1)])
    book.save(path)
    return path


def test_a_rows_formula_moves_with_it(tmp_path):
    shuffled(workbook(tmp_path / "t.xlsx", "=B{row}/SUM(B$2:B$41)"), tmp_path / "copy.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "copy.xlsx").active.values)[1:]
    assert rows == [(f"n{i}", i + 2, f"=B{at}/SUM(B$2:B$41)") for at, i in enumerate(np.argsort(NUMBERS[:40]), 2)]


@pytest.mark.parametrize(
    "formula",
    ["=B{row}+C{above}", "=SUM(B$2:B{row})", "=AVERAGE(B{above}:B{row})", "=B{row}/SUM(B$2:B$11)", "=ROW()-1"],
)
def test_a_workbook_whose_rows_cannot_move_is_refused_with_the_cause(tmp_path, formula):
    with pytest.raises(TableError, match=r"formula in C\d+ .* paste"):
        shuffled(workbook(tmp_path / "t.xlsx", formula), tmp_path / "copy.xlsx")


@pytest.mark.parametrize(
    ("index", "stays"),
    [
        (pd.RangeIndex(50), False),
        (pd.Index(np.arange(50) * 7 % 50), False),
        (pd.date_range("2026-01-01", periods=50, name="day"), False),
        (pd.Index([f"c{i * 7 % 50}" for i in range(50)], name="customer"), True),
    ],
)
def test_a_frame_loses_an_index_that_shows_the_old_order(index, stays):
    frame, order = TABLE[:50].set_axis(index), np.argsort(NUMBERS[:50])
    table, out = frames.as_table(frame), frames.FrameDestination(frame)
    with out.draft(table, changes_of(table), None):
        pass
    assert list(out.copy["name"]) == [f"n{i}" for i in order]
    assert list(out.copy.index) == list(index[order] if stays else range(50))
    assert bool(out.warnings) == (index.name == "day")

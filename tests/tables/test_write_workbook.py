"""A copy is compared with the workbook that the vendor's own program makes of the edited table."""

import io
import re
import zipfile
from datetime import date, datetime
from pathlib import Path
from xml.etree import ElementTree

import openpyxl
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from auditor.tables.frames import read_frame
from auditor.tables.limits import TableError
from auditor.tables.read.formats.package import column_letters
from auditor.tables.write.workbook.references import Gone, Moves, area
from tests.tables.copying import SIZES, applied, copied, firms, some_edits

FRAME = firms(80)
EDITS = some_edits(FRAME, "size") | some_edits(FRAME, "region", seed=2)
SAMPLES = Path(__file__).parents[3] / "shared/formats/calamine"


def parts(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        found = {name: archive.read(name).decode() for name in archive.namelist()}
    for name, text in found.items():
        ElementTree.fromstring(text)
        found[name] = re.sub(
            r' spans="[^"]*"| count="\d+"(?= unique)', "", text
        )  # xlsxwriter counts cells written twice
    return found


def sheets(data):
    book = openpyxl.load_workbook(io.BytesIO(data))
    return {sheet.title: [list(row) for row in sheet.values] for sheet in book}


def saved(frame, *extras):
    """A title across the table, a header in row 3, widths, stripes, a filter, and a colour for each size."""
    book = xlsxwriter.Workbook(stream := io.BytesIO(), {"in_memory": True})
    book.set_properties({"created": datetime(2020, 1, 1)})  # noqa: DTZ001
    sheet, last = book.add_worksheet("Our firms"), frame.shape[1] - 1
    styles = {key: book.add_format({"bg_color": f"#0000{i}0"}) for i, key in enumerate([0, 1, "title", *SIZES])}
    for style in styles.values():
        style._get_xf_index()
    sheet.merge_range(0, 0, 0, last, "Firms of the north", styles["title"])
    sheet.write_row(2, 0, list(frame))
    for r, row in enumerate(frame.to_dict("records")):
        for c, (name, cell) in enumerate(row.items()):
            sheet.write(r + 3, c, cell, styles[cell if name == "size" else r % 2])
    for c, name in enumerate(frame):
        sheet.set_column(c, c, 10 + sum(name.encode()) % 31, None, {"hidden": name in ("staff", "was")})
    sheet.freeze_panes(3, 0)
    for extra in extras:
        extra(book, sheet, frame)
    book.close()
    return stream.getvalue()


def span(frame, name):
    letter = column_letters(frame.columns.get_loc(name))
    return f"${letter}$4:${letter}${len(frame) + 3}"


def rules(book, sheet, frame):
    sheet.autofilter(2, 0, len(frame) + 2, frame.shape[1] - 1)
    cells = span(frame, "size").replace("$", "")
    sheet.data_validation(cells, {"validate": "list", "source": SIZES})
    sheet.conditional_format(cells, {"type": "formula", "criteria": f'=${cells.split(":")[0]}="small"'})
    if "region" in frame:
        sheet.data_validation(span(frame, "region").replace("$", ""), {"validate": "list", "source": ["East"]})


def as_table(book, sheet, frame):
    sheet.add_table(2, 0, len(frame) + 2, frame.shape[1] - 1, {"columns": [{"header": name} for name in frame]})


def doubled(book, sheet, frame):
    staff = column_letters(frame.columns.get_loc("staff"))
    for r, count in enumerate(frame["staff"]):
        sheet.write_formula(r + 3, frame.columns.get_loc("twice"), f'={staff}{r + 4}*2&"A1"', None, f"{2 * count}A1")


def summary(book, sheet, frame):
    other = book.add_worksheet("Notes")
    other.write_column(0, 0, SIZES)
    other.write_formula("B1", f"=SUM('Our firms'!{span(frame, 'staff')})+A2", None, int(frame["staff"].sum()))


def chart(book, sheet, frame):
    drawn = book.add_chart({"type": "bar"})
    drawn.add_series(
        {"categories": f"='Our firms'!{span(frame, 'size')}", "values": f"='Our firms'!{span(frame, 'staff')}"}
    )
    sheet.insert_chart("J2", drawn)


def remarks(book, sheet, frame):
    for r, name in enumerate(frame["id"]):
        if name.endswith("7") or name == FRAME["id"][5]:
            sheet.write_comment(r + 3, 0, f"about {name}")
            sheet.write_url(r + 3, 0, f"https://example.com/{name}", string=name)


def test_a_copy_is_what_the_vendor_would_have_saved(tmp_path):
    frame, extras = FRAME.assign(twice=0), (rules, doubled, summary, remarks)
    copy, warnings = copied(tmp_path, saved(frame, *extras), "xlsx", EDITS)
    found, wanted = parts(copy), parts(saved(applied(frame, EDITS), *extras))
    assert (found, warnings) == (wanted, [])


@pytest.mark.parametrize("extra", [rules, as_table])
@pytest.mark.parametrize(("dropped", "columns"), [([0, 5, 79], None), ([], [0, 2, 3, 4]), ([1], [2, 3, 4])])
def test_so_is_an_extract(tmp_path, extra, dropped, columns):
    frame = FRAME.assign(twice=0)
    copy, _ = copied(tmp_path, saved(frame, extra, doubled), "xlsx", EDITS, dropped, columns)
    found, wanted = parts(copy), parts(saved(applied(frame, EDITS, dropped, columns), extra, doubled))
    assert found.keys() == wanted.keys()
    for name in found.keys() - {"xl/styles.xml"}:
        assert re.sub(' id="\\d+"', "", found[name]) == re.sub(' id="\\d+"', "", wanted[name]), name


def test_a_sorted_sheet_stays_sorted_with_its_stripes_and_formulas(tmp_path):
    frame = FRAME.assign(twice=0).sort_values(["size", "id"]).reset_index(drop=True)
    edits = some_edits(frame, "size")
    copy, _ = copied(tmp_path, saved(frame, rules, doubled), "xlsx", edits)
    assert parts(copy) == parts(saved(applied(frame, edits).sort_values(["size", "id"]), rules, doubled))


def test_an_extract_holds_no_trace_of_the_rest(tmp_path):
    data = saved(FRAME, summary, chart, remarks)
    copy, _ = copied(tmp_path, data, "xlsx", dropped=[5], columns=[0, 2, 3])
    traces = [FRAME["id"][5], str(FRAME["staff"][5]), str(FRAME["staff"].sum()), "South", "region"]
    assert all(trace in "".join(parts(data).values()) for trace in traces)
    assert [trace for trace in traces if trace in "".join(parts(copy).values())] == []
    assert sheets(copy)["Notes"][0][1] == "=SUM('Our firms'!$C$4:$C$82)+A2"
    assert "'Our firms'!$B$4:$B$82" in parts(copy)["xl/charts/chart1.xml"]
    noted = [cell for cell in openpyxl.load_workbook(io.BytesIO(copy)).active["A"] if cell.comment]
    assert [(c.comment.text, c.hyperlink.target[-9:]) for c in noted] == [(f"about {c.value}", c.value) for c in noted]
    assert len(noted) == sum(name.endswith("7") for name in FRAME["id"].drop(5))


def test_a_formula_that_needs_a_dropped_column_becomes_its_value(tmp_path):
    copy, warnings = copied(tmp_path, saved(FRAME.assign(twice=0), doubled, summary), "xlsx", columns=[0, 1, 2, 4])
    assert [row[3] for row in sheets(copy)["Our firms"][3:]] == [f"{2 * count}A1" for count in FRAME["staff"]]
    assert sheets(copy)["Notes"][0] == ["small", None]
    assert sorted(warning.split()[-1] for warning in warnings) == ["emptied", "values"]


def rewritten(data, change, added=None):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, text in (parts(data) | (added or {})).items():
            archive.writestr(name, change(text) if name.endswith("sheet1.xml") else text)
    return stream.getvalue()


def test_shared_formulas_survive_the_loss_of_their_first_row(tmp_path):
    def shared(xml):
        xml = re.sub(r"<f>D(?!4\*)\d+[^<]*</f>", '<f t="shared" si="0"/>', xml)
        return xml.replace("<f>", '<f t="shared" ref="E4:E83" si="0">')

    copy, _ = copied(tmp_path, rewritten(saved(FRAME.assign(twice=0), doubled), shared), "xlsx", dropped=[0, 9])
    assert [row[4] for row in sheets(copy)["Our firms"][3:]] == [f'=D{r}*2&"A1"' for r in range(4, 82)]


@pytest.mark.parametrize(
    "change",
    [
        lambda xml: re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x="),
        lambda xml: re.sub(r'<c r="\w+"', "<c", xml),
        lambda xml: re.sub(r'<c (r="\w+")([^>/]*)', r"<c\2 \1", xml).replace("><", ">\n <"),
    ],
)
def test_xml_as_other_programs_write_it(tmp_path, change):
    edits = EDITS | {(3, 1): " a <new> & _x0041_ label"}
    copy, _ = copied(tmp_path, rewritten(saved(FRAME), change), "xlsx", edits, [2])
    (tmp_path / "copy").write_bytes(copy)
    assert read_frame(tmp_path / "copy").equals(applied(FRAME, edits, [2]).astype(str))


def counted(book, sheet, frame):
    book.add_worksheet("Sums").write_formula("A1", f"=COUNTIF('Our firms'!{span(frame, 'size')},\"small\")", None, 27)


def raw(book, sheet, frame):
    other = book.add_worksheet("Raw")
    other.write_column(0, 0, frame["id"][:6])
    other.write_column(0, 1, frame["size"][:6])
    other.hide()


def filtered(book, sheet, frame):
    sheet.autofilter(2, 0, len(frame) + 2, 3)
    sheet.filter_column_list(2, ["small"])


PIVOT = {"xl/pivotCache/pivotCacheDefinition1.xml": '<a><worksheetSource ref="A3:D83" sheet="Our firms"/></a>'}


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: saved(FRAME, counted), "formulas on the sheet 'Sums'"),
        (lambda: saved(FRAME, raw), "sheet 'Raw' still holds unmarked values of size"),
        (lambda: saved(FRAME.assign(was=FRAME["size"].map(SIZES.index))), "hidden column was"),
        (lambda: saved(FRAME.assign(was=FRAME["id"] + "/" + FRAME["size"])), "hidden column was"),
        (lambda: saved(FRAME, filtered), "filtered by size"),
        (lambda: rewritten(saved(FRAME), str, PIVOT), "pivot table"),
    ],
)
def test_the_vendor_is_told_where_unmarked_values_remain(tmp_path, make, cause):
    (warning,) = copied(tmp_path, make(), "xlsx", EDITS)[1]
    assert cause in warning


def test_and_where_another_sheet_holds_what_is_left_out(tmp_path):
    assert "left out" in copied(tmp_path, saved(FRAME, raw), "xlsx", columns=[1, 2])[1][0]


def test_a_chart_stores_no_unmarked_values(tmp_path):
    data = saved(FRAME, chart)
    assert "medium" in parts(data)["xl/charts/chart1.xml"]
    assert "medium" not in parts(copied(tmp_path, data, "xlsx", EDITS)[0])["xl/charts/chart1.xml"]


def running(book, sheet, frame):
    for r in range(1, len(frame)):
        sheet.write_formula(r + 3, 4, f"=E{r + 3}+D{r + 4}")


@pytest.mark.parametrize(
    ("make", "edits", "cause"),
    [
        (lambda: saved(FRAME.assign(twice=0), doubled), {(2, 4): "6A1"}, "twice are formulas"),
        (lambda: saved(FRAME.assign(sum=0), running), {}, "E5 ties its row to others"),
        (lambda: rewritten(saved(FRAME), str, PIVOT), {}, "pivot table"),
    ],
)
def test_what_cannot_be_copied_faithfully_is_refused(tmp_path, make, edits, cause):
    with pytest.raises(TableError, match=cause):
        copied(tmp_path, make(), "xlsx", edits, [7])


def test_types_and_error_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["day", "grade", "open", "check"])
    for i in range(30):
        book.active.append([date(2020, 1, 1 + i % 4), i % 5, i % 3 == 0, ["#N/A", "#DIV/0!", 5][i * i % 7 % 3]])
    book.save(stream := io.BytesIO())
    edits = {(0, 0): "2020-01-02", (1, 0): "2021-05-06", (0, 1): "4", (1, 1): "9", (0, 2): "false", (2, 2): ""}
    copy, _ = copied(tmp_path, stream.getvalue(), "xlsx", edits)
    old, new = (openpyxl.load_workbook(io.BytesIO(data)).active for data in (stream.getvalue(), copy))
    assert [[c.value for c in new[r][1:3]] for r in (2, 3, 4)] == [[4, False], [9, False], [2, None]]
    assert [new[f"A{r}"].value.date() for r in (2, 3)] == [date(2020, 1, 2), date(2021, 5, 6)]
    assert [(c.data_type, c.value) for c in new["D"]] == [(c.data_type, c.value) for c in old["D"]]
    assert b",#N/A\n" in copied(tmp_path, stream.getvalue(), "csv")[0]


@pytest.mark.parametrize("dropped", [[], [0, 1, 40]])
def test_merged_runs_are_merged_anew(tmp_path, dropped):
    def merged(frame):
        frame.sort_values(["region", "size", "id"]).set_index(["region", "size", "id"]).to_excel(stream := io.BytesIO())
        return stream.getvalue()

    def seen(data):
        return sheets(data), sorted(map(str, openpyxl.load_workbook(io.BytesIO(data)).active.merged_cells))

    frame = FRAME[["region", "size", "id", "staff"]].sort_values(["region", "size", "id"]).reset_index(drop=True)
    edits = some_edits(frame, "region") | some_edits(frame, "size", seed=2)
    assert copied(tmp_path, merged(frame), "csv")[0] == frame.to_csv(index=False).encode()
    assert seen(copied(tmp_path, merged(frame), "xlsx", edits, dropped)[0]) == seen(
        merged(applied(frame, edits, dropped))
    )


def test_an_edit_in_one_merged_range_leaves_the_other_ranges_and_values(tmp_path):
    def some(book, sheet, frame):
        sheet.merge_range("B5:B7", "West")
        sheet.merge_range("B10:C11", "none")

    copy, _ = copied(tmp_path, saved(FRAME, some), "xlsx", {(2, 1): "East"}, [6])
    sheet = openpyxl.load_workbook(io.BytesIO(copy)).active
    assert [sheet[place].value for place in ("B5", "B6", "B7", "B10")] == ["West", "East", "West", "none"]
    assert sorted(map(str, sheet.merged_cells)) == ["A1:D1", "B10:C10"]


@pytest.mark.skipif(not SAMPLES.exists(), reason="needs workbooks that Excel saved")
def test_workbooks_of_excel(tmp_path):
    errors = (SAMPLES / "errors.xlsx").read_bytes()
    assert copied(tmp_path, errors, "csv")[0].split() == b"#DIV/0! #NAME? #VALUE! #NULL! #REF! #NUM! #N/A".split()
    for data, member in (
        (errors, None),
        *(((SAMPLES / "merged_range.xlsx").read_bytes(), f"Sheet{n}") for n in (1, 2)),
    ):
        assert sheets(copied(tmp_path, data, "xlsx", member=member)[0]) == sheets(data)


@pytest.mark.parametrize(
    ("formula", "wanted"),
    [
        ("LOG10(D5)+'It''s'!$D$2:D9", "LOG10(C4)+'It''s'!$C$2:C8"),
        ('"D5"&Other!D5&[1]Book!D5&T[D5]', '"D5"&Other!D5&[1]Book!D5&T[D5]'),
        ("SUM(D:E,D2:D1048576)", "SUM(C:D,C2:C1048576)"),
        ("A3", None),
        ("VLOOKUP(1,A:D,4)", None),
        ("T[@gone]", None),
    ],
)
def test_references_follow_their_cells(formula, wanted):
    try:
        found = Moves("It's", [2], [1], {}, ["gone"]).formula(formula, "It's")
    except Gone:
        found = None
    assert found == wanted


@given(st.from_regex(r"\$?[A-W]{1,3}\$?[1-9][0-9]{0,5}(:\$?[A-W]{1,3}\$?[1-9][0-9]{0,5})?", fullmatch=True))
def test_a_reference_is_written_as_it_was_read(text):
    assert str(area(text)) == text

"""Nothing that is attached to a cell keeps its label from before the edit."""

import io

import openpyxl
import pandas as pd
import pytest

from auditor.tables.frames import read_frame
from tests.tables import savers
from tests.tables.copying import SIZES, applied, copied, some_edits
from tests.tables.test_write_workbook import EDITS, FRAME, parts, saved


def linked(address, column="size"):
    def extra(book, sheet, frame):
        for r, row in enumerate(frame.to_dict("records")):
            place = r + 3, frame.columns.get_loc(column)
            sheet.write_url(*place, address(row), string=row[column], tip=f"More {row['size'].upper()} firms")

    return extra


def noted(book, sheet, frame):
    for r, row in enumerate(frame.to_dict("records")):
        sheet.write_comment(r + 3, 2, f"{row['size'].title()} & growing, says {row['id']}")


def boxed(book, sheet, frame):
    sheet.insert_textbox("J2", frame["size"][0], {"textlink": "=$C$4"})


ASIDES = {
    "a page for each label": linked(lambda row: f"https://example.com/{SIZES.index(row['size'])}"),
    "a place in the workbook": linked(lambda row: f"internal:Z{SIZES.index(row['size']) + 1}"),
    "a page for each row": linked(lambda row: f"https://example.com/{row['size']}/{row['id']}"),
    "a host that is named like a label": linked(lambda row: f"https://small.example/{row['id']}"),
    "a link on another cell": linked(lambda row: f"https://example.com/{row['id']}?in={row['region']}", "id"),
    "notes": noted,
    "a text box that shows the cell": boxed,
}


@pytest.mark.parametrize("aside", ASIDES)
def test_links_and_notes_are_what_the_vendor_would_have_saved(tmp_path, aside):
    copy, warnings = copied(tmp_path, saved(FRAME, ASIDES[aside]), "xlsx", EDITS)
    assert (parts(copy), warnings) == (parts(saved(applied(FRAME, EDITS), ASIDES[aside])), [])


def test_a_link_that_is_edited_also_follows_its_row(tmp_path):
    frame = FRAME.sort_values(["size", "id"]).reset_index(drop=True)
    edits = some_edits(frame, "size")
    copy, _ = copied(tmp_path, saved(frame, ASIDES["a page for each row"]), "xlsx", edits, dropped=[3])
    rows = list(openpyxl.load_workbook(io.BytesIO(copy)).active.iter_rows(min_row=4))
    assert [row[2].hyperlink.target for row in rows] == [f"https://example.com/{r[2].value}/{r[0].value}" for r in rows]


def test_a_short_label_is_not_taken_for_a_word_of_a_note(tmp_path):
    def note(book, sheet, frame):
        for row, text in enumerate(["There is no answer", "Ask again", "Gone"]):
            sheet.write_comment(row + 3, 0, text)

    frame = FRAME.assign(region=["no", "yes"] * 40)
    copy, _ = copied(tmp_path, saved(frame, note), "xlsx", {(0, 1): "yes"})
    assert "There is no answer" in parts(copy)["xl/comments1.xml"]


def test_a_double_keeps_its_last_digit(tmp_path):
    frame = pd.DataFrame({"name": list("abcd"), "share": [0.1 + 0.2, 1 / 7, 1.7976931348623157e308, 0.5]})
    (tmp_path / "copy").write_bytes(copied(tmp_path, savers.written(frame.to_parquet), "xlsx")[0])
    assert list(map(float, read_frame(tmp_path / "copy")["share"])) == frame["share"].tolist()


@pytest.mark.parametrize("moved", ["0.000099", "10.1e-05"])
def test_a_small_number_that_moved_is_still_a_number(tmp_path, moved):
    copy, _ = copied(tmp_path, saved(FRAME.assign(staff=0.0001)), "xlsx", {(0, 3): moved})
    assert openpyxl.load_workbook(io.BytesIO(copy)).active["D4"].value == float(moved)

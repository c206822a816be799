import io

import numpy as np
import pandas as pd
import pytest

from auditor.tables import table as tables
from auditor.tables.frames import FrameDestination, as_table
from tests.tables.copying import SIZES, applied, changes, copied, firms, read_sheet, some_edits

ORDERS = {
    "then by id": lambda f: f.sort_values(["region", "id"]),
    "falling numbers": lambda f: f.sort_values(["region", "size", "staff"], ascending=[False, True, False]),
    "second key": lambda f: f.sort_values(["size", "region", "id"]),
    "the vendor's own order": lambda f: f.sort_values(
        ["size", "id"], key=lambda c: c.map(SIZES.index) if c.name == "size" else c
    ),
}


def text(frame):
    return frame.to_csv(index=False).encode()


def both_edited(frame):
    return some_edits(frame, "region") | some_edits(frame, "size", seed=2)


@pytest.mark.parametrize("order", ORDERS)
def test_a_sorted_table_stays_sorted(tmp_path, order):
    sort = ORDERS[order]
    frame = sort(firms()).reset_index(drop=True)
    edits = both_edited(frame)
    assert copied(tmp_path, text(frame), "csv", edits, [5, 6]) == (text(sort(applied(frame, edits, [5, 6]))), [])


@pytest.mark.parametrize(("before", "after"), [(b"Firms\n", b"\n\nSource: ours\n"), (b"", b"")])
def test_the_ends_of_the_file_stay_where_they_are(tmp_path, before, after):
    sort = ORDERS["then by id"]
    frame = sort(firms()).reset_index(drop=True)
    edits = both_edited(frame) | {(1, 1): "West"}
    copy, _ = copied(tmp_path, before + text(frame)[:-1] + after, "csv", edits)
    assert copy == before + text(sort(applied(frame, edits)))[:-1] + after


@pytest.mark.parametrize(
    ("kind", "out"), [("parquet", "parquet"), ("excel", "xlsx"), ("parquet", "xlsx"), ("excel", "parquet")]
)
def test_in_every_format(tmp_path, kind, out):
    sort = ORDERS["second key"]
    frame = sort(firms()).reset_index(drop=True)
    getattr(frame, f"to_{kind}")(data := io.BytesIO(), index=False)
    copy, _ = copied(tmp_path, data.getvalue(), out, edits := both_edited(frame), [9])
    found = (read_sheet if out == "xlsx" else pd.read_parquet)(io.BytesIO(copy))
    assert text(found) == text(sort(applied(frame, edits, [9])))


def test_a_streamed_table_whose_head_lies_in_one_run(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "HEAD_CHUNKS", 1)
    sort = ORDERS["second key"]
    frame = sort(firms(24_000).assign(note="x" * 150)).reset_index(drop=True)
    copy, warnings = copied(tmp_path, text(frame), "csv", edits := both_edited(frame), [20_000])
    assert (copy == text(sort(applied(frame, edits, [20_000]))), warnings) == (True, [])
    assert [path.name for path in tmp_path.iterdir()] == ["table"]


def test_without_a_second_key_edits_spread_through_their_run(tmp_path):
    frame = firms(3000).sort_values("size").reset_index(drop=True)
    edits = some_edits(frame, "size", 0.1)
    copy = pd.read_csv(io.BytesIO(copied(tmp_path, text(frame), "csv", edits)[0]))
    moved = copy["id"].isin(frame["id"][[row for row, _ in edits]])
    assert copy["size"].is_monotonic_increasing
    assert copy["id"][~moved].tolist() == [name for name in frame["id"] if name not in set(copy["id"][moved])]
    within = copy.groupby("size").cumcount() / copy.groupby("size")["id"].transform("size")
    assert np.histogram(within[moved], 4, (0, 1))[0].min() > moved.sum() / 8


def test_a_table_sorted_by_another_column_keeps_its_order(tmp_path):
    frame = firms().sort_values("id").reset_index(drop=True)
    assert copied(tmp_path, text(frame), "csv", edits := both_edited(frame)) == (text(applied(frame, edits)), [])


@pytest.mark.parametrize(
    ("arrange", "cause"),
    [
        (lambda f: f.sort_values("size").assign(id=range(len(f))), "id follows that order"),
        (lambda f: f.sort_values("size").assign(staff=np.arange(len(f)) // 10), "staff follows that order"),
        (lambda f: pd.concat([f[:150].sort_values("size"), f[150:].sort_values("size")]), "runs of size"),
    ],
)
def test_where_no_place_hides_an_edit_the_vendor_is_told(tmp_path, arrange, cause):
    frame = arrange(firms()).reset_index(drop=True)
    copy, (warning,) = copied(tmp_path, text(frame), "csv", edits := some_edits(frame, "size"))
    assert cause in warning
    assert copy == text(applied(frame, edits))


def test_a_dataframe_keeps_its_order_and_its_owner_is_told():
    frame = firms().sort_values("size")
    edits, out, table = some_edits(frame, "size"), FrameDestination(frame), as_table(frame)
    with out.draft(table, changes(table, edits), None):
        assert "sort the copy again" in out.warnings[0]
    assert out.copy["id"].equals(frame["id"])

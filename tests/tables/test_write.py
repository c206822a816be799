import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pytest

from auditor.tables.frames import read_frame
from auditor.tables.match.record import ColumnEncoder
from auditor.tables.match.spelling import Spelling, Vocabulary
from tests.support import Shop, named
from tests.tables import savers

LABELS = {
    "shop": [f"shop {i}" for i in range(30)],
    "region": ["EU", "NA", "None", "null", "", 'a, "b"', "Malmö"],
    "branch": ["007", "07", "7", "012", "=1+1"],
    "grade": ["1", "2", "3", ""],
}


def table(seed):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({name: random.choice(labels, 2000) for name, labels in LABELS.items()})
    return frame.assign(note=[f"note {i}\nline two" if i % 97 == 0 else f"{i}.50" for i in range(2000)])


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    shop = Shop(tmp_path_factory.mktemp("write"))
    shop.create()
    plan = ("--x", "shop", "--y", "region,branch,grade", "--scheme", "marginal", "--p-w", 0.2)
    shop.json("dataset", "add", "d", shop.save("reference.csv", table(1)), *plan)
    shop.json("buyer", "add", "A")
    return shop


def sell(shop, data, out):
    (shop / "in").write_bytes(data)
    (delivery,) = shop.json("mark", "d", "in", "--buyer", "A", "--out", out, "--overwrite")["deliveries"]
    assert named(shop.scan(out)) == ["A"]
    return delivery


@pytest.mark.parametrize(
    ("encoding", "options"),
    [
        ("utf-8", {}),
        ("cp1252", {"sep": ";", "lineterminator": "\r\n"}),
        ("utf-8-sig", {"quoting": csv.QUOTE_ALL}),
        ("utf-16", {}),
    ],
)
def test_text_keeps_its_dialect_and_untouched_cells(shop, encoding, options):
    delivery = sell(shop, savers.text(table(2), encoding, **options), "out.csv")
    data = (shop / "out.csv").read_bytes()
    copy = pd.read_csv(
        io.BytesIO(data), sep=options.get("sep", ","), encoding=encoding, dtype=str, keep_default_na=False
    )
    assert data == savers.text(copy, encoding, **options)
    assert (copy != table(2)).sum().sum() == delivery["cells_changed"]
    assert all(set(copy[name]) == set(labels) for name, labels in LABELS.items())


@pytest.mark.parametrize("source", ["csv", "xlsx"])
def test_in_xlsx_text_stays_text(shop, source):
    options = {"engine_kwargs": {"options": {"strings_to_formulas": False}}}
    delivery = sell(shop, savers.text(table(2)) if source == "csv" else savers.xlsx(table(2), **options), "out.xlsx")
    cells = list(openpyxl.load_workbook(shop / "out.xlsx").active.iter_rows(min_row=2))
    types = [{cell.data_type for cell in column if cell.value is not None} for column in zip(*cells, strict=True)]
    assert types == [{"s"}, {"s"}, {"s"}, {"n" if source == "csv" else "s"}, {"s"}]
    values = np.array([[str(cell.value or "") for cell in row] for row in cells])
    assert (values != table(2).to_numpy()).sum() == delivery["cells_changed"]


def test_parquet_keeps_its_types_and_csv_gains_no_point_zero(shop):
    typed = table(2).assign(grade=lambda t: pd.to_numeric(t["grade"]).astype("Int8")).astype({"region": "category"})
    sell(shop, typed.to_parquet(index=False), "out.parquet")
    assert pq.read_schema(shop / "out.parquet") == pq.read_schema(shop / "in")
    sell(shop, typed.astype({"grade": float}).to_parquet(index=False), "out.tsv")
    assert set(pd.read_csv(shop / "out.tsv", sep="\t", dtype=str, na_filter=False)["grade"]) == set(LABELS["grade"])


@pytest.mark.parametrize("out", ["out.xlsx", "out.parquet", "out.csv"])
def test_half_a_surrogate_pair_in_json_stays_text(shop, out):
    frame = table(2).assign(note=["HALF", "😀", "\\ud800"] + ["x"] * 1997).rename(columns={"note": "HALF"})
    sell(shop, frame.to_json(orient="records", lines=out == "out.csv").replace("HALF", "\\udc00").encode(), out)
    assert list(read_frame(shop / out)["\\udc00"][:3]) == ["\\udc00", "😀", "\\ud800"]


@pytest.mark.parametrize("spell", [str.upper, '="{}"'.format, "{:<10}".format, lambda label: label.replace(" ", "_")])
def test_a_label_that_the_table_lacks_is_spelled_as_its_others(spell):
    labels = [f"Shop {i}" for i in range(12)]
    shown = [spell(label) for label in labels[:9]]
    spelling = Spelling(Vocabulary(labels, np.full(12, 100)), shown, np.full(9, 100))
    encoder = ColumnEncoder(None, labels, spelling.senses, recoded=False, respell=spelling.sense)
    assert encoder.spellings() == list(map(spell, labels))


def test_a_sorted_table_is_sold_sorted_and_still_names_its_buyer(shop):
    by = ["region", "branch", "grade", "shop"]
    sell(shop, savers.text(table(2).sort_values(by)), "out.csv")
    copy = read_frame(shop / "out.csv")
    assert copy.equals(copy.sort_values(by, kind="stable"))


def test_the_writers_warnings_reach_the_vendor(shop):
    (shop / "in").write_bytes(savers.text(table(2).sort_values("region").assign(note=range(2000))))
    sale = shop.json("mark", "d", "in", "--buyer", "A", "--out", "out.csv", "--overwrite")
    assert any("note follows that order" in warning for warning in sale["warnings"])


def test_one_sheet_of_several_is_marked_and_tested(shop):
    with pd.ExcelWriter(shop / "book.xlsx") as book:
        table(3)[["note"]].assign(a=1, b=2, c=3, d=4, e=5).to_excel(book, sheet_name="Other", index=False)
        table(2).replace("=1+1", "7").to_excel(book, sheet_name="Shops", index=False)
    sale = shop.json("mark", "d", "book.xlsx", "--member", "Shops", "--buyer", "A", "--out", "both.xlsx")
    assert sale["deliveries"][0]["traceable"]
    assert read_frame(shop / "both.xlsx", "Other").equals(read_frame(shop / "book.xlsx", "Other"))

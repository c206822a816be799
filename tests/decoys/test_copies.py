"""Decoys in copies, read back with pandas and openpyxl."""

import re

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from openpyxl.worksheet.table import Table

import auditor
from auditor.errors import AuditorError
from auditor.watermark.errors import WatermarkError
from tests.contacts import DECOYS, DOMAIN, contacts, decoys_in
from tests.documents.pages import Page
from tests.support import ALDER, CEDAR, hurried, keyring, named

KEY = keyring(1)["buyer 0"]


def sell(shop, table, out, *options, buyer=ALDER):
    return shop.json("mark", "list", table, "--buyer", buyer, "--out", out, *options)


def watermark(frame, **options):
    with hurried():
        return auditor.plan(frame, **{"p_w": 0, "decoys": 5, "decoy_domain": DOMAIN, **options})


def test_decoys_fit_the_table_and_reach_nobody(listed):
    table, copy = listed.read("list.csv"), listed.read("alder.csv")
    decoys = decoys_in(copy)
    assert len(decoys) == 5
    assert not set(listed.alder) & set(listed.birch)
    real = [line for line in (listed / "alder.csv").read_text().splitlines(True) if DOMAIN not in line]
    assert "".join(real) == (listed / "list.csv").read_text()
    assert copy.contact_id.is_unique
    assert copy.contact_id.is_monotonic_increasing
    assert decoys.contact_id.str.fullmatch(r"K\d{6}").all()
    assert not decoys.last_name.isin(table.last_name).any()
    assert set(decoys.phone) | set(decoys.street) == {""}
    assert set(zip(decoys.city, decoys.country, strict=True)) <= set(zip(table.city, table.country, strict=True))
    assert ((decoys.spend.astype(int) < 3000) == (decoys.band == "low")).all()
    assert set(decoys.do_not_contact) == {"no"}
    assert len(decoys.merge(table, on=["city", "job", "channel", "spend"])) < 5
    for row in decoys.itertuples():
        assert re.fullmatch(rf"{row.first_name}\.\w\.{row.last_name}\d{{4}}@{DOMAIN}".lower(), row.email)


def test_the_receipt_counts_them_and_the_changes_list_them(listed):
    delivery = listed.json("delivery", "list", "--buyer", ALDER)["deliveries"][0]
    assert (delivery["rows"], delivery["decoys"]) == (605, 5)
    listed.json("delivery", "receipt", delivery["id"], "--out", "receipt.pdf")
    assert "5 of the rows are invented" in Page(listed / "receipt.pdf").text
    listed.json("delivery", "changes", delivery["id"], "--out", "changes.csv")
    changes = listed.read("changes.csv", encoding="utf-8-sig")
    assert set(changes[changes.column == "email"].value_sent) == set(listed.alder)


def test_a_decoy_stays_the_same_in_a_new_edition_and_gives_way_to_a_real_id(listed):
    before = decoys_in(listed.read("alder.csv")).set_index("email")
    later = contacts(650, edition="2026-11")[300:].assign(spend=lambda frame: frame.spend + 1)
    later.loc[649, "contact_id"] = needed = before.contact_id.iloc[0]
    listed.save("later.csv", later)
    sell(listed, "later.csv", "new.csv")
    copy = listed.read("new.csv")
    after = decoys_in(copy).set_index("email").loc[before.index]
    assert copy.contact_id.is_unique
    assert list(copy[copy.contact_id == needed].email) == [later.email[649]]
    assert list(after.contact_id == before.contact_id) == [False, True, True, True, True]
    assert set(after.edition) == {"2026-11"}
    assert after.drop(columns=["contact_id", "edition"]).equals(before.drop(columns=["contact_id", "edition"]))


def test_decoys_fit_each_extract(listed):
    sell(listed, "list.csv", "french.csv", "--where", "country=FR", "--columns", "email,city")
    decoys = decoys_in(listed.read("french.csv"))
    assert set(decoys.email) == set(listed.alder)
    assert set(decoys.city) <= {"Lyon", "Nice"}
    sale = listed.run("mark", "list", "list.csv", "--buyer", ALDER, "--out", "bare.csv", "--columns", "city,job")
    assert "holds no decoys" in sale.err
    assert len(listed.read("bare.csv")) == 600


def test_a_table_with_a_buyers_decoy_is_sold_to_nobody_else(listed):
    table = listed.read("list.csv")
    listed.save("grown.csv", pd.concat([table, decoys_in(listed.read("alder.csv"))[:1]]))
    assert f"carries the mark of '{ALDER}'" in listed.fails(
        "mark", "list", "grown.csv", "--buyer", CEDAR, "--out", "c.csv"
    )
    listed.save("other.csv", pd.DataFrame({"to": [*table.email[:50], listed.alder[0]]}))
    assert ALDER in listed.fails("dataset", "add", "other", "other.csv", "--p-w", 0, "--shuffle")
    sell(listed, "grown.csv", "again.csv")
    assert sorted(decoys_in(listed.read("again.csv")).email) == sorted(listed.alder)


@pytest.mark.parametrize("saving", [{"quoting": 1, "lineterminator": "\r\n"}, {"sep": ";"}])
def test_decoys_are_written_in_the_manner_of_the_file_and_where_it_is_sorted(listed, saving):
    path = listed.save("sorted.csv", listed.read("list.csv").sort_values(["city", "last_name"]), **saving)
    path.write_bytes(path.read_bytes().rstrip())
    sell(listed, "sorted.csv", "copy.csv")
    copy = listed.read("copy.csv", sep=saving.get("sep", ","))
    assert copy.to_csv(index=False, **saving).rstrip().encode() == (listed / "copy.csv").read_bytes()
    assert copy.equals(copy.sort_values(["city", "last_name"], kind="stable"))
    assert len(decoys_in(copy)) == 5


def test_parquet_keeps_its_types_and_its_required_columns(listed):
    table = pa.Table.from_pandas(contacts(600).astype({"job": "category"}).assign(fax=range(10**9, 10**9 + 600)))
    table = table.cast(pa.schema(field.with_nullable(False) for field in table.schema))
    pq.write_table(table.append_column("tags", pa.array([[i] for i in range(600)])), listed / "list.parquet")
    sell(listed, "list.parquet", "copy.parquet")
    assert pq.read_schema(listed / "copy.parquet") == pq.read_schema(listed / "list.parquet")
    decoys = decoys_in(pd.read_parquet(listed / "copy.parquet"))
    assert (set(decoys.email), set(decoys.fax), set(decoys.phone)) == (set(listed.alder), {0}, {""})


def test_a_workbooks_formulas_and_ranges_take_the_decoys_in(listed):
    book, table = openpyxl.Workbook(), contacts(600).sort_values("last_name")
    sheet = book.active
    sheet.append([*table.columns, "double"])
    for number, row in enumerate(table.itertuples(index=False), 2):
        sheet.append([*row, f"=K{number}*2"])
    sheet.add_table(Table(displayName="people", ref="A1:O601"))
    book.create_sheet("sums")["A1"] = f"=SUM({sheet.title}!K2:K601)"
    book.save(listed / "list.xlsx")
    sell(listed, "list.xlsx", "copy.xlsx")
    copy = openpyxl.load_workbook(listed / "copy.xlsx")
    rows = list(copy.active.iter_rows(min_row=2, values_only=True))
    assert {row[3] for row in rows if DOMAIN in row[3]} == set(listed.alder)
    assert [row[2] for row in rows] == sorted(row[2] for row in rows)
    assert all(isinstance(row[10], int) for row in rows)
    assert all(row[14] == f"=K{number}*2" for number, row in enumerate(rows, 2) if DOMAIN not in row[3])
    assert (copy.active.tables["people"].ref, copy["sums"]["A1"].value) == ("A1:O606", "=SUM(Sheet!K2:K606)")
    assert named(listed.json("scan", "copy.xlsx", code=3)["tables"][0]) == [ALDER]


def test_a_frame_keeps_its_types_beside_other_marks():
    frame = contacts(600).astype({"job": "category"})
    mark = watermark(frame, shuffle=True, sort="country", withhold=0.1)
    copy = mark.mark(frame, KEY)
    assert copy.dtypes.equals(frame.dtypes)
    assert copy.country.is_monotonic_increasing
    assert list(copy.index) == list(range(len(copy)))
    assert len(decoys_in(copy)) == 5
    assert {"order", "decoys"} <= set(mark.key_test(copy, keyring(20), stock=frame).matches[0].tests_passed)
    assert mark.key_test(decoys_in(copy)[["email"]][:1], keyring(20)).buyers == ["buyer 0"]
    with pytest.raises(AuditorError, match="reset_index"):
        mark.mark(frame.set_index("phone"), KEY)


@pytest.mark.slow
def test_decoys_spread_over_a_table_that_is_read_in_chunks(monkeypatch):
    monkeypatch.setattr("auditor.tables.frames.ROWS_PER_CHUNK", 30)
    frame = contacts(600).sample(frac=1, random_state=0).reset_index(drop=True)
    mark = watermark(frame, decoys=40)
    places = decoys_in(mark.mark(frame, KEY)).index
    assert (len(places), places[0] < 100, places[-1] > 540) == (40, True, True)
    copy = mark.mark(frame.sort_values(["job", "last_name"]), KEY)
    assert copy.equals(copy.sort_values(["job", "last_name"]))
    assert len(decoys_in(copy)) == 40


def test_a_list_of_firms_gets_hosts_and_a_list_of_addresses_needs_no_other_column():
    people = contacts(300)
    firms = pd.DataFrame(
        {"company": people.last_name + " Ltd", "website": "https://www." + people.last_name.str.lower() + ".com/"}
    )
    firms["linkedin"] = "https://linkedin.com/company/" + people.last_name
    for row in (decoys := decoys_in(watermark(firms).mark(firms, KEY), "website")).itertuples():
        assert re.fullmatch(
            rf"https://www\.\w+-\w-{row.company.removesuffix(' Ltd').lower()}\d+\.{DOMAIN}/", row.website
        )
    assert (len(decoys), set(decoys.linkedin.fillna(""))) == (5, {""})
    mark = watermark(people[["email"]])
    assert mark.key_test(mark.mark(people[["email"]], KEY), keyring(5)).buyers == ["buyer 0"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--decoys", 5), "give both"),
        (("--decoys", 5000, "--decoy-domain", DOMAIN), "from 1 to 1,000"),
        (("--decoys", 5, "--decoy-domain", "https://a b"), "is no domain"),
        (("--decoys", 5, "--decoy-domain", "Gmail.com"), "a domain that you own"),
        (("--decoys", 5, "--decoy-domain", contacts(1).email[0].partition("@")[2]), "has real addresses at"),
    ],
)
def test_bad_options_are_refused_with_the_cause(listed, options, cause):
    assert cause in listed.fails("dataset", "plan", "list.csv", "--p-w", 0, *options)


def test_a_table_without_addresses_is_refused(listed):
    listed.save("plain.csv", contacts(300).drop(columns="email"))
    assert "plain.csv: --decoys needs a column of e-mail" in listed.fails("dataset", "plan", "plain.csv", *DECOYS)


def test_no_cell_leads_to_a_real_person_whatever_its_column_is_called():
    people = contacts(600)
    office = people.index % 30
    frame = people[["email", "job"]].assign(
        a=people.phone.str.replace(r"\D", "", regex=True),
        b=people.phone[office].to_numpy(),
        c=people.street[office].to_numpy(),
        d=["desk@firm.example" if i % 2 else "none" for i in people.index],
        e=people.last_name + " lives at the old mill",
        street=people.last_name[office].to_numpy(),
        latitude=people.spend / 100,
        phone_type=people.channel,
    )
    decoys = decoys_in(watermark(frame, decoys=20).mark(frame, KEY)).fillna("")
    assert set(decoys[["a", "b", "c", "d", "e", "street", "latitude"]].stack()) <= {"", "none", "0", 0}
    assert set(decoys.phone_type) <= set(people.channel)


def test_an_id_that_could_be_somebodys_is_not_invented():
    with pytest.raises(WatermarkError, match="could be a real person"):
        watermark(contacts(300), id="phone")


def test_a_key_of_several_columns_stays_unique_and_a_declared_rule_true():
    people = contacts(600)
    frame = people[["email", "job"]].assign(branch=people.index // 60, seat=people.index % 60, spend=people.spend)
    frame["cap"] = frame.spend.where(frame.spend > 8000, frame.spend[::-1].to_numpy().clip(frame.spend))
    copy = watermark(frame, decoys=30, id=["branch", "seat"], rule=["spend <= cap"]).mark(frame, KEY)
    assert len(decoys_in(copy)) == 30
    assert not copy.duplicated(["branch", "seat"]).any()
    assert (copy.spend <= copy.cap).all()

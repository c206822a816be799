import hashlib
import json
import shutil

import pandas as pd
import pytest

from auditor.study.customers import customers
from tests.support import ALDER, BIRCH, SHARED, Shop, halves, hurried, named, needs_shared, pdf_text, read_text


def test_all_five_verdicts_and_their_exit_codes(shop):
    shop.save("few.csv", read_text(shop / "reference.csv")[:15])
    shop.save("other.csv", pd.DataFrame({"planet": ["Mars", "Venus"] * 50, "moons": [2, 0] * 50}))
    (shop / "broken.gz").write_bytes(b"\x1f\x8b\x08 and no more")
    expected = {
        "alder.csv": ("attributed", 3),
        "reference.csv": ("no_mark", 0),
        "other.csv": ("unrelated", 0),
        "few.csv": ("inconclusive", 4),
        "broken.gz": ("unreadable", 4),
    }
    for name, (verdict, code) in expected.items():
        (entry,) = shop.json("scan", name, code=code)["tables"]
        assert entry["verdict"] == verdict
        assert entry["sha256"] == hashlib.sha256((shop / name).read_bytes()).hexdigest()
        assert bool(entry["reason"]) == (verdict not in ("attributed", "unrelated"))
    assert shop.run("scan", *expected).code == 3
    assert "absent.csv" in shop.fails("scan", "absent.csv")
    assert shop.run("scan").code == 2


def test_every_key_gets_both_tests(shop):
    entry = shop.scan("alder.csv", "--all-keys")
    assert entry["keys_tested"] == len(entry["keys"]) == 3
    assert all(0 < key["inverse"]["p_value"] <= 1 for key in entry["keys"])
    assert entry["matches"][0]["log10_p_single"] < entry["matches"][0]["log10_p"] < -6


def test_a_mix_names_both_buyers_and_each_report_only_one(shop):
    shop.json("mark", "customers", "table.csv", "--buyer", BIRCH, "--out", "birch.csv")
    mixed = pd.concat([read_text(shop / "alder.csv")[:3000], read_text(shop / "birch.csv")[3000:]])
    entry = shop.scan(shop.save(f"{ALDER} and {BIRCH}.csv", mixed), "--reports", "reports")
    assert sorted(named(entry)) == [ALDER, BIRCH]
    texts = [pdf_text(shop / report) for report in entry["reports"]]
    assert sorted((ALDER in text, BIRCH in text) for text in texts) == [(False, True), (True, False)]


def test_the_same_bytes_under_a_new_name_are_one_finding(case):
    shutil.copy(case / "alder.csv", case / "renamed.bin")
    assert case.scan("renamed.bin")["finding"] == case.finding
    assert len(case.json("finding", "list")["findings"]) == 1
    assert len(case.json("finding", "show", case.finding)["sightings"]) == 2
    assert "renamed.bin" in case.run("finding", "show", case.finding).out


def test_a_crawlers_sidecar_joins_the_custody_record(shop):
    notes = {"url": "https://market.example/1", "seller": "s1", "fetched_at": "2026-01-02"}
    (shop / "crawl").mkdir()
    shutil.copy(shop / "alder.csv", shop / "crawl/a.csv")
    (shop / "crawl/a.csv.source.json").write_text(json.dumps(notes))
    assert shop.json("finding", "show", shop.scan("crawl")["finding"])["custody"]["sidecar"] == notes


def test_score_does_not_depend_on_the_process(shop):
    process = shop.start("scan", "alder.csv", "--json", PYTHONHASHSEED="123")
    assert json.loads(process.communicate()[0])["tables"][0]["matches"] == shop.scan("alder.csv")["matches"]


@hurried()
def test_without_data_sets_or_keys_nothing_is_clean(empty):
    assert empty.scan(empty.save("t.csv", customers(2000)))["verdict"] == "inconclusive"
    empty.json("dataset", "add", "d", "t.csv")
    assert empty.scan("t.csv")["verdict"] == "inconclusive"


def test_validation_is_stored_and_cited(case):
    (result,) = case.json("validate", "--buyers", 200, "--trials", 5)["validations"]
    assert [row["named"] for row in result["false_accusations"]] == [0, 0, 0, 0]
    assert result["power"][-1] == {"rows": 6000, "trials": 5, "named": 5}
    assert result["prior"]["false_positive_rate"] < 0.05
    case.json("report", case.finding, "--out", "new.pdf")
    assert "5 of 5 leaks of 6,000 rows" in pdf_text(case / "new.pdf")
    assert "No validation has been run" in pdf_text(case / "report.pdf")


def test_validation_shows_that_a_weak_mark_needs_more_rows(shop):
    shop.json("dataset", "add", "weak", "reference.csv", "--x", "region,housing", "--y", "channel", "--p-w", 0.05)
    (result,) = shop.json("validate", "weak", "--buyers", 200, "--trials", 3)["validations"]
    assert (result["power"][0]["named"], result["power"][-1]["named"]) == (0, 3)


@hurried()
def test_doctor_passes_and_finds_loose_permissions(shop):
    assert shop.json("doctor")["ok"]
    shop.vault_folder.chmod(0o755)
    assert [c["name"] for c in shop.json("doctor", code=1)["checks"] if not c["ok"]] == ["permissions"]


@pytest.mark.parametrize("table", [None, pytest.param("bank", marks=[needs_shared, pytest.mark.slow])])
def test_demo_leaves_a_verified_report(tmp_path, table):
    shop, own = Shop(tmp_path), ["--table", SHARED / "data" / f"{table}.csv.gz"] if table else []
    result = shop.json("demo", "demo", *own, TABWITNESS_PASSPHRASE="")
    assert [entry["verdict"] for entry in result["tables"]] == ["attributed", "inconclusive", "no_mark", "attributed"]
    assert result["tables"][3]["matches"][0]["tests_passed"] == ["order"]
    assert result["leaker"] in pdf_text(shop / result["report"])
    assert shop.json("verify", result["report"], "--trust", result["trust"])["ok"]
    assert not shop.vault_folder.exists()


def test_demo_leaves_other_folders_alone(shop):
    assert "not empty" in shop.fails("demo", ".")


@needs_shared
def test_adult_among_a_hundred_buyers(empty):
    reference, sold = halves("adult")
    plan = ("--x", "education,relationship,sex,income", "--y", "occupation,workclass")
    empty.json("dataset", "add", "adult", empty.save("reference.csv.gz", reference), *plan)
    empty.json("buyer", "add", *(f"b{i}" for i in range(100)))
    empty.json("key", "issue", "adult", "--all-buyers")
    empty.json("mark", "adult", empty.save("sold.csv", sold), "--buyer", "b42", "--out", "copy.csv.gz")
    empty.save("sample.csv", read_text(empty / "copy.csv.gz").sample(5000, random_state=0))
    tables = empty.json("scan", "copy.csv.gz", "sample.csv", "sold.csv", "reference.csv.gz", code=3)["tables"]
    assert list(map(named, tables)) == [["b42"], ["b42"], [], []]
    assert [table["verdict"] for table in tables[2:]] == ["inconclusive", "no_mark"]

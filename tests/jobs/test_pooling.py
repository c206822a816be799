"""Small tables are tested together."""

import hashlib
import json
import math
import shutil

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from auditor.engine.pooling import common_folder, folder_of, weight
from auditor.jobs.scanning.pooling import pools
from auditor.study.customers import customers
from tests.documents.bundles import members
from tests.documents.pages import skip_typesetting
from tests.servers import http_server
from tests.support import ALDER, BIRCH, named, pdf_text

ROWS, PAGES = 6, 16


@pytest.fixture(autouse=True)
def quick_reports(request):
    if "report" in request.node.name:
        yield
        return
    with skip_typesetting():
        yield


def edited_and_not(shop, source="alder.csv"):
    copy = shop.read(source)
    differs = (copy != shop.read("table.csv")).any(axis=1)
    return copy[differs], copy[~differs]


def pages(shop, numbers, source="alder.csv"):
    """Keys are random and the shop's mark is strong, so each page gets one edit: too little to name anybody."""
    edited, plain = edited_and_not(shop, source)
    return [pd.concat([edited[i : i + 1], plain[i * ROWS : (i + 1) * ROWS]])[:ROWS] for i in numbers]


def write_pages(shop, folder, numbers, source="alder.csv", **sidecar):
    made = zip(numbers, pages(shop, numbers, source), strict=True)
    paths = [shop.save(f"{folder}/{i:02}.csv", page) for i, page in made]
    for path in paths if sidecar else ():
        path.with_name(f"{path.name}.source.json").write_text(json.dumps(sidecar))
    return paths


def scan(shop, *arguments, code=3):
    """The files' entries, and the pools'."""
    tables = shop.json("scan", *arguments, code=code)["tables"]
    return [entry for entry in tables if not entry.get("parts")], [entry for entry in tables if entry.get("parts")]


def listed(shop, kind):
    return shop.json(kind, "list")[f"{kind}s"]


def verifies(shop, finding, *more):
    shop.json("disclose", finding, "--out", f"{finding}{len(more)}.zip", "--yes", *more)
    return shop.json("verify", f"{finding}{len(more)}.zip", "--trust", "root.pem")["ok"]


def test_pages_name_their_buyer_together_and_the_report_says_so(shop):
    paths = write_pages(shop, "in", range(PAGES), fetched_at="2001-01-01")
    shop.save("in/theirs.csv", customers(25, 99))
    shutil.copy(paths[0], shop / "in/again.csv")
    files, (pool,) = scan(shop, shop / "in", "--reports", "reports")
    assert {entry["verdict"] for entry in files} == {"inconclusive"}
    assert (named(pool), pool["rows"], pool["parts"]) == ([ALDER], PAGES * ROWS, list(map(str, paths)))
    assert pool["tests"] == weight(1) * files[0]["tests"]
    (match,) = pool["matches"]
    assert match["log10_p"] == pytest.approx(match["log10_p_single"] + math.log10(pool["tests"]), abs=1e-4)
    assert listed(shop, "lead") == []
    text = pdf_text(shop / pool["reports"][0])
    assert all(hashlib.sha256(path.read_bytes()).hexdigest() in text for path in paths)
    assert all(said in text for said in ("came from several files", "impossible order", f"examined {PAGES + 3} tables"))
    assert scan(shop, "in")[1][0]["matches"] == pool["matches"]
    assert len(listed(shop, "finding")) == 1


def test_a_pooled_bundle_is_recomputed_and_every_file_is_held_or_erased(shop):
    paths = write_pages(shop, "in", range(PAGES))
    other, narrow = pages(shop, [90, 91])
    shop.save("in/other.csv", other.rename(columns=str.upper), sep=";", encoding="utf-16")
    shop.save("in/narrow.csv", narrow.iloc[:, :9])
    _, (pool,) = scan(shop, "in")
    finding = pool["finding"]
    assert len(pool["parts"]) == PAGES + 1
    assert verifies(shop, finding)
    assert {path.read_bytes() for path in paths} < set(members(shop / f"{finding}0.zip").values())
    assert verifies(shop, finding, "--member-only")
    check = "verify", f"{finding}1.zip", "--trust", "root.pem", "--exhibit", "in"
    assert shop.json(*check)["ok"]

    lead = shop.scan(paths[3])["lead"]
    paths[3].unlink()
    assert not shop.json(*check, code=None)["ok"]
    shop.json("finding", "hold", finding, "--reason", "a case")
    assert all("legal hold" in shop.fails("erase", "exhibit", one, "--yes") for one in (finding, lead))
    shop.json("finding", "release", finding)
    shop.json("erase", "exhibit", finding, "--yes")
    assert not shop.json("finding", "show", finding)["exhibit_kept"]
    with shop.records() as records:
        assert not any(records.keeps_exhibit(hashlib.sha256(path.read_bytes()).hexdigest()) for path in paths[4:])
    assert shop.json("vault", "check")["ok"]


def test_a_seller_is_pooled_across_folders_and_apart_from_another(shop):
    shop.json("mark", "customers", "table.csv", "--buyer", BIRCH, "--out", "birch.csv")
    for half in range(2):
        write_pages(shop, f"in/{half}", range(half, PAGES, 2), seller=["Trader 9", "trader  9"][half])
        write_pages(shop, f"in/{half}", range(50 + half, 50 + PAGES, 2), "birch.csv", seller="other")
    scan(shop, "in")
    found = {finding["matches"][0]["buyer"]: finding for finding in listed(shop, "finding")}
    assert (len(listed(shop, "finding")), listed(shop, "lead")) == (2, [])
    for buyer in (ALDER, BIRCH):
        assert (len(found[buyer]["files"]), found[buyer]["pooling"]["by"]) == (PAGES, "seller")
        assert "later_files" not in found[buyer]


def test_a_file_that_names_its_buyer_is_left_out_and_pages_that_name_nobody_are_one_lead(shop):
    write_pages(shop, "in", range(3), "table.csv")
    shop.save("in/large.csv", shop.read("alder.csv")[1000:1500])
    files, (pool,) = scan(shop, "in")
    assert (len(pool["parts"]), pool["verdict"], named(files[-1])) == (3, "inconclusive", [ALDER])
    assert {entry["lead"] for entry in files[:-1]} == {lead["id"] for lead in listed(shop, "lead")} == {pool["lead"]}
    assert len(listed(shop, "finding")) == 1


def test_a_watch_grows_its_pool_and_alerts_once_for_the_lead_and_once_for_the_finding(shop):
    (shop / "in").mkdir()
    shop.json("watch", "add", "in", "--every", "1h", "--settle", 0)
    tests, start = [], 0
    with http_server() as hook:
        shop.json("alert", "add", hook.url)
        for end in (1, 2, PAGES, PAGES + 2):
            paths, start = write_pages(shop, "in", range(start, end)), end
            tables = shop.json("watch", "run", "--once")["tables"]
            tests.append(max(entry["tests"] for entry in tables))
            for path in paths:  # a crawler may keep only its latest pages
                path.unlink()
    assert [json.loads(body)["title"] for _, body in hook.requests] == ["tabwitness: lead", "tabwitness: finding"]
    assert tests == [tests[0] * factor for factor in (1, weight(1), weight(2), weight(3))]
    ((finding,), (lead,)) = listed(shop, "finding"), listed(shop, "lead")
    assert (len(finding["files"]), len(finding["later_files"]), finding["id"] in lead["reason"]) == (PAGES, 2, True)
    assert verifies(shop, finding["id"])


def test_a_pool_whose_write_up_failed_is_tried_again(shop):
    write_pages(shop, "in", range(PAGES))
    shop.json("watch", "add", "in", "--every", "1h", "--settle", 0)
    (shop / "in-reports").write_text("in the way")
    shop.json("watch", "run", "--once", code=1)
    (shop / "in-reports").unlink()
    shop.json("watch", "run", "--once")
    assert len(list(shop.folder.glob("in-reports/*.pdf"))) == len(listed(shop, "finding")) == 1
    assert shop.json("watch", "run", "--once")["tables"] == []


def test_a_large_pool_is_tested_in_parts_and_found_once(shop, monkeypatch):
    monkeypatch.setattr(pools, "MOST_TABLES", PAGES)
    write_pages(shop, "in", range(PAGES + 2))
    assert [len(pool["parts"]) for pool in scan(shop, "in")[1]] == [PAGES, PAGES]
    (finding,) = listed(shop, "finding")
    assert len(finding["files"]) + len(finding["later_files"]) == PAGES + 2


def test_a_partitioned_folder_names_its_buyer(shop):
    edited, plain = (rows.groupby(["region", "cover"]) for rows in edited_and_not(shop))
    table = pd.concat([edited.head(1), plain.head(ROWS - 1)])
    table.to_parquet(shop / "in", partition_cols=["region", "cover"], index=False)
    _, (pool,) = scan(shop, "in")
    assert (named(pool), pool["path"]) == ([ALDER], str(shop / "in"))
    assert verifies(shop, pool["finding"])


@given(st.integers(1, 2000))
def test_all_looks_at_both_pools_of_a_file_share_one_alpha(looks):
    assert 2 * math.fsum(1 / weight(look) for look in range(1, looks + 1)) < 1


def test_folders():
    assert folder_of("s3://b/t/a=1/b=2/part.parquet") == common_folder(["s3://b/t/ab/x", "s3://b/t/ac/x"]) == "s3://b/t"
    assert folder_of("/a=1/x") == common_folder(["/a/x", "/b/x"]) == "/"

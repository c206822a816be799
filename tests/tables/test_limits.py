import gzip
import os
import threading

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import ALDER, named, wait_for
from tests.tables import savers
from tests.tables.conftest import reader_of


def nested(data, depth):
    return nested(savers.zipped({"inner": data}), depth - 1) if depth else data


@pytest.mark.parametrize(
    ("data", "limits", "flag"),
    [
        (nested(b"a,b\n1,2\n", 8), {}, "--max-depth"),
        (savers.zipped({f"{i}": b"a,b\n1,2\n" for i in range(9)}), {"members": 8}, "--max-members"),
        (gzip.compress(b"a,b\n" * 600_000), {"expanded_mib": 1}, "--max-expanded-mib"),
        (savers.zipped({"zeros": b"0,0\n" * 40_000_000}), {"ratio": 10}, "--max-ratio"),
        (b"a,b,c\n1,2,3\n", {"columns": 2}, "--max-columns"),
        (b"a,b\n1," + b"x" * 3000 + b"\n", {"cell_bytes": 1000}, "--max-cell-bytes"),
        (b"a,b\n1,2\n", {"seconds": 0}, "--max-seconds"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_past_a_limit_a_file_is_unreadable_with_the_cause(bench, data, limits, flag):
    verdict = bench.verdicts(data, **limits)[-1]
    assert verdict.verdict == "unreadable"
    assert flag in verdict.reason


@pytest.mark.parametrize("form", ["gz", "bz2", "xz", "zst", "zip", "xlsx", "parquet", "sqlite", "json records"])
def test_half_a_file_is_never_clean(bench, form):
    data = savers.SAVERS[form](bench.table)
    assert {verdict.verdict for verdict in bench.verdicts(data[: len(data) // 2])} <= {"unreadable", "inconclusive"}


@pytest.fixture(scope="module")
def seeds(bench):
    return [save(bench.table[:12]) for form, save in savers.SAVERS.items() if form != "xls"]


@settings(max_examples=100)
@given(st.data())
def test_damaged_files_get_a_verdict_and_name_nobody(bench, seeds, data):
    damaged = bytearray(data.draw(st.sampled_from(seeds)))
    for _ in range(data.draw(st.integers(1, 4))):
        at = data.draw(st.integers(0, len(damaged)))
        damaged[at : at + data.draw(st.integers(0, 9))] = data.draw(st.binary(max_size=9))
    verdicts = {verdict.verdict for verdict in bench.verdicts(bytes(damaged))}
    assert verdicts
    assert verdicts <= {"unreadable", "inconclusive", "unrelated"}


def test_links_and_pipes_are_listed_and_not_followed(shop):
    (shop / "crawl").mkdir()
    (shop / "crawl/link.csv").symlink_to(shop / "alder.csv")
    (shop / "crawl/loop").symlink_to(shop.folder)
    os.mkfifo(shop / "crawl/pipe")
    assert [entry["verdict"] for entry in shop.json("scan", "crawl", code=4)["tables"]] == ["unreadable"] * 3


def test_a_reader_that_dies_costs_one_file(shop):
    header, body = (shop / "table.csv").read_bytes().split(b"\n", 1)
    (shop / "a-large.csv").write_bytes(header + b"\n" + body * 200)

    killer = threading.Thread(target=lambda: wait_for(lambda: reader_of("a-large.csv")).kill())
    killer.start()
    crashed, other = shop.json("scan", "a-large.csv", "alder.csv", code=3)["tables"]
    killer.join()
    assert (crashed["verdict"], named(other)) == ("unreadable", [ALDER])
    assert "crashed" in crashed["reason"]

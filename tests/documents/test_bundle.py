import json

import pytest

from tests.documents.bundles import members
from tests.support import ALDER, BIRCH, CEDAR, read_text
from tests.tables import savers


@pytest.fixture(scope="module")
def disclosed_once(found_once, tmp_path_factory):
    shop = found_once[0].copy_to(tmp_path_factory.mktemp("disclosed"))
    assert "--yes" in shop.fails("disclose", found_once[1]["finding"], "--out", "bundle.zip")
    shop.json("disclose", found_once[1]["finding"], "--out", "bundle.zip", "--yes")
    return shop


@pytest.fixture
def shop(disclosed_once, tmp_path):
    return disclosed_once.copy_to(tmp_path)


def test_a_bundle_recomputes_in_a_process_with_no_vault(shop):
    process = shop.start("verify", "bundle.zip", "--trust", "root.pem", "--json", TABWITNESS_VAULT="nowhere")
    result = json.loads(process.communicate()[0])
    assert (result["ok"], result["commitment"], result["recomputed"]) == (True, True, True)
    assert not any(name.encode() in data for data in members(shop / "bundle.zip").values() for name in (BIRCH, CEDAR))


def test_the_key_is_retired_and_later_exhibits_are_flagged(shop):
    (key,) = shop.json("key", "list", "--buyer", ALDER)["keys"]
    assert key["retired_at"]
    shop.save("later.csv", read_text(shop / "alder.csv")[1:])
    tables = shop.json("scan", "alder.csv", "later.csv", code=3)["tables"]
    assert [table["matches"][0]["after_disclosure"] for table in tables] == [False, True]


def test_a_disguised_sparse_and_withheld_leak_in_parts_recomputes(shop, quick):
    plan = ("--z", "payment", "--x", "region,cover,household", "--y", "vehicle,channel", "--withhold", 0.1)
    shop.json("dataset", "add", "sparse", "reference.csv", *plan, "--p-w", 0.3, "--prior", "1:0.1,1:2")
    shop.json("mark", "sparse", "table.csv", "--buyer", BIRCH, "--out", "birch.csv")
    leak = read_text(shop / "birch.csv").map(str.upper).rename(columns={"region": "area"})
    (shop / "leak.zip").write_bytes(savers.zipped({"a": savers.text(leak[:2000]), "b": leak[2000:].to_parquet()}))
    whole = shop.json("scan", "leak.zip", code=3)["tables"][-1]
    assert whole["parts"] == ["a", "b"]
    shop.json("disclose", whole["finding"], "--out", "second.zip", "--yes")
    assert shop.json("verify", "second.zip", "--trust", "root.pem")["recomputed"]

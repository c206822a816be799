"""An archive or workbook may hold more than the tested table, such as another buyer's copy."""

import io

import pandas as pd
import pytest

from tests.documents.bundles import Forgery, members
from tests.documents.pages import Page, skip_typesetting
from tests.support import ALDER, BIRCH
from tests.tables import savers

pytestmark = pytest.mark.usefixtures("quick")
TRUST = ("--trust", "root.pem")


def workbook(sheets):
    with pd.ExcelWriter(out := io.BytesIO(), engine="xlsxwriter") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False)
    return out.getvalue()


def archive(tables):
    return savers.zipped({name: savers.text(frame) for name, frame in tables.items()})


@pytest.fixture(scope="module", params=[archive, workbook])
def mixed(request, sold_once, tmp_path_factory):
    shop = sold_once.copy_to(tmp_path_factory.mktemp("mixed"))
    shop.json("mark", "customers", "table.csv", "--buyer", BIRCH, "--out", "birch.csv")
    shop.tested, other = shop.read("alder.csv")[:900], shop.read("birch.csv")[900:1800]
    (shop / "leak").write_bytes(request.param({f"not {BIRCH}": shop.tested, "second": other}))
    (shop / "unrelated").write_bytes(request.param({f"not {BIRCH}": shop.tested}))
    shop.first, _, shop.whole = shop.json("scan", "leak", code=3)["tables"]
    with skip_typesetting():
        shop.json("disclose", shop.first["finding"], "--out", "bundle.zip", "--member-only", "--yes")
    return shop


def test_the_vendor_is_warned_before_anything_is_written(mixed):
    refused = mixed.run("disclose", mixed.first["finding"], "--out", "all.zip")
    for words in ("1 other part ('second')", f"the mark of '{BIRCH}'", "--member-only"):
        assert words in refused.err
    assert (refused.code, (mixed / "all.zip").exists()) == (1, False)
    assert "other part" not in mixed.run("disclose", mixed.first["finding"], "--out", "a.zip", "--member-only").err
    together = mixed.run("disclose", mixed.whole["finding"], "--buyer", ALDER, "--out", "a.zip", "--member-only")
    assert f"What was tested also carries the mark of '{BIRCH}'" in together.err


def test_the_bundle_holds_the_tested_table_and_nothing_else_of_the_file(mixed):
    files = members(mixed / "bundle.zip")
    assert "exhibit" not in files
    pd.testing.assert_frame_equal(pd.read_parquet(io.BytesIO(files["tables/1.parquet"])), mixed.tested)
    assert not any(BIRCH.encode() in data for data in files.values())
    assert Page(io.BytesIO(files["report.pdf"])).facts["exhibit"]["sha256"] == mixed.first["sha256"]


def test_verify_recomputes_and_says_what_it_could_not_tie(mixed):
    result = mixed.json("verify", "bundle.zip", *TRUST)
    assert (result["ok"], result["recomputed"], result["exhibit"]) == (True, True, None)
    said = mixed.run("verify", "bundle.zip", *TRUST).out
    assert "the vendor's word" in said
    assert mixed.first["sha256"] in said


def test_whoever_has_the_whole_file_can_tie_the_table_to_it(mixed):
    assert mixed.json("verify", "bundle.zip", *TRUST, "--exhibit", "leak")["exhibit"]
    assert "another hash" in mixed.fails("verify", "bundle.zip", *TRUST, "--exhibit", "unrelated")
    forgery = Forgery(mixed)
    forgery.files["tables/1.parquet"] = mixed.tested[::-1].to_parquet(index=False)
    assert "tables/1.parquet" in forgery.sign_report().refusal("--exhibit", "leak")


def test_a_file_of_one_table_needs_no_extract(shop):
    order = ("disclose", shop.scan("alder.csv")["finding"], "--out", "bundle.zip")
    assert "--member-only" not in shop.run(*order).err
    assert "one table" in shop.fails(*order, "--member-only", "--yes")
    assert not shop.json("key", "list", "--buyer", ALDER)["keys"][0]["retired_at"]

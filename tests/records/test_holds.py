"""Legal holds, and erasing a file that several records share."""

import zipfile
from pathlib import Path

from tests.support import ALDER, Shop
from tests.web.visitor import Visitor


def test_each_hold_stands_until_its_own_release_and_stays_on_record(case):
    for reason, by in (("the suit", "Ana"), ("the regulator", "Bo"), ("the suit", "Ana")):
        shown = case.json("finding", "hold", case.finding, "--reason", reason, TABWITNESS_OPERATOR=by)
    assert shown["hold"]["reason"] == "the suit"
    assert "--hold" in case.fails("finding", "release", case.finding)
    assert "no hold 3" in case.fails("finding", "release", case.finding, "--hold", 3)
    shown = case.json("finding", "release", case.finding, "--hold", 1, "--reason", "settled", TABWITNESS_OPERATOR="Cy")
    assert shown["hold"]["reason"] == "the regulator"
    assert "legal hold" in case.fails("erase", "buyer", ALDER, "--yes")
    assert case.json("finding", "release", case.finding)["hold"] is None
    first, second = case.json("finding", "show", case.finding)["holds"]
    assert (first["by"], first["released"]["by"], first["released"]["reason"]) == ("Ana", "Cy", "settled")
    assert second["at"] < first["released"]["at"] < second["released"]["at"]
    assert "by Cy: settled" in case.run("finding", "show", case.finding).out
    case.json("erase", "exhibit", case.finding, "--yes")


def test_the_console_lifts_one_hold_and_shows_its_history(case):
    visitor, page = Visitor(case), f"/findings/{case.finding}"
    visitor.post(f"{page}/hold", reason="the suit", reviewer="Ana")
    visitor.post(f"{page}/hold", reason="the regulator")
    visitor.post(f"{page}/release", hold="2", sure="yes")
    assert all(words in visitor.read(page) for words in ("the regulator", "lifted the hold", "Add another hold"))
    assert case.json("finding", "show", case.finding)["hold"]["reason"] == "the suit"


def test_a_hold_of_an_earlier_format_outlasts_a_second_one(tmp_path):
    old = Shop(Path(__file__).parents[1] / "fixtures/format-2").copy_to(tmp_path)
    (finding,) = (f["id"] for f in old.json("finding", "list")["findings"] if f["hold"])
    old.json("finding", "hold", finding, "--reason", "another")
    shown = old.json("finding", "release", finding, "--hold", 2)
    assert [hold["reason"] for hold in (shown["hold"], *shown["holds"])] == ["a fixture", "a fixture", "another"]


def test_a_shared_file_is_erased_only_for_all_its_records_at_once(shop):
    with zipfile.ZipFile(shop / "both.zip", "w") as archive:
        archive.write(shop / "alder.csv", "marked.csv")
        archive.writestr("unmarked.csv", shop.read("table.csv").iloc[:, 1:].to_csv(index=False))
    shop.json("scan", "both.zip", code=3)
    findings, leads = ([one["id"] for one in shop.json(kind, "list")[f"{kind}s"]] for kind in ("finding", "lead"))
    assert findings[0] in shop.fails("erase", "exhibit", leads[0], "--yes")
    assert leads[0] in shop.fails("erase", "exhibit", *findings, "--yes")
    assert shop.json("finding", "show", findings[0])["exhibit_kept"]
    assert shop.json("erase", "exhibit", *findings, *leads, "--yes")["files_erased"] == 1
    assert list((shop.vault_folder / "exhibits").iterdir()) == []


def test_erasing_a_pool_leaves_the_file_that_a_lead_has_too(shop):
    for page in range(3):
        shop.save(f"in/{page}.csv", shop.read("table.csv")[page * 5 : page * 5 + 5])
    alone = shop.scan("in/0.csv")["lead"]
    (shop / "in/0.csv").rename(shop / "first.csv")
    shop.json("scan", "in", code=None)
    (shop / "first.csv").rename(shop / "in/0.csv")
    shop.json("scan", "in", code=None)
    (pool,) = {lead["id"] for lead in shop.json("lead", "list")["leads"] if lead.get("files")}
    done = shop.json("erase", "exhibit", pool, "--yes")
    assert shop.json("lead", "show", alone)["exhibit_kept"]
    assert (done["files_erased"], done["kept_for"]) == (2, [f"lead {alone}"])

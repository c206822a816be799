import shutil

import pandas as pd

from auditor.study.customers import customers
from tests.servers import http_server
from tests.support import ALDER, BIRCH, BUYERS, CEDAR, named


def sell(shop, buyer, out, *more, table="table.csv"):
    return shop.json("mark", "customers", table, "--buyer", buyer, "--out", out, *more)["deliveries"][0]


def test_a_copy_is_a_function_of_the_key_and_the_stock_which_is_kept_once(shop):
    first = shop.json("delivery", "list")["deliveries"][0]
    again, other = sell(shop, ALDER, "again.csv"), sell(shop, BIRCH, "birch.csv")
    assert first["sha256"] == again["sha256"] != other["sha256"]
    assert first["stock"] == again["stock"] == other["stock"]
    (file,) = (shop.vault_folder / "stocks").iterdir()
    assert b"North" not in file.read_bytes()


def test_a_small_leak_is_named_by_its_rows_with_its_extent(shop):
    leak = pd.concat([shop.read("alder.csv")[:250], customers(5000, 7)]).sample(frac=1)
    entry = shop.scan(shop.save("leak.csv", leak))
    assert (named(entry), entry["matches"][0]["tests_passed"], entry["lead"]) == ([ALDER], ["rows"], None)
    assert entry["overlap"]["dataset"] == "customers"
    assert 150 < entry["overlap"]["rows"] < 400
    assert shop.json("finding", "show", entry["finding"])["overlap"] == entry["overlap"]


def test_two_buyers_who_drop_the_rows_that_differ_are_both_named(shop):
    sell(shop, BIRCH, "birch.csv"), sell(shop, CEDAR, "cedar.csv")
    alder, birch = shop.read("alder.csv"), shop.read("birch.csv")
    assert sorted(named(shop.scan(shop.save("leak.csv", alder[(alder == birch).all(axis=1)])))) == [ALDER, BIRCH]


def test_the_unmarked_stock_is_a_lead_that_is_kept_alerted_once_and_reviewed(shop):
    (shop / "inbox").mkdir()
    shop.json("watch", "add", "inbox", "--every", "1h", "--settle", 0)
    with http_server() as hook:
        shop.json("alert", "add", hook.url)
        for name in ("a.csv", "b.csv"):
            shutil.copy(shop / "table.csv", shop / "inbox" / name)
            (entry,) = shop.json("watch", "run", "--once")["tables"]
    assert (entry["verdict"], entry["matches"], entry["finding"]) == ("inconclusive", [], None)
    ((_, body),) = hook.requests
    assert (entry["lead"].encode() in body, b"Alder" in body) == (True, False)
    (lead,) = shop.json("lead", "list")["leads"]
    assert (lead["why"], lead["buyers"], lead["exhibit_kept"], len(lead["sightings"])) == ("unmarked", [ALDER], True, 2)
    assert lead["overlap"]["rows"] > 5500
    assert shop.json("status")["open_leads"] == [lead["id"]]
    shop.json("lead", "review", lead["id"], "--status", "dismissed", "--reason", "our own staging copy")
    assert all(words in shop.run("lead", "show", lead["id"]).out for words in ("staging copy", "accuses none"))
    assert shop.json("status")["open_leads"] == shop.json("finding", "list")["findings"] == []
    shop.json("erase", "exhibit", lead["id"], "--yes")
    assert not shop.json("lead", "show", lead["id"])["exhibit_kept"]


def test_a_lead_lists_only_the_buyers_who_were_dealt_its_rows(shop):
    table = customers(6000, 7).assign(id=range(6000))
    shop.json("dataset", "add", "dealt", shop.save("big.csv", table), "--x", "region", "--y", "cover")
    deliveries = shop.json("mark", "dealt", "big.csv", "--all-buyers", "--rows", 2000, "--out", "deals")["deliveries"]
    rows = shop.read(deliveries[1]["path"])["id"].astype(int)[:60]
    entry = shop.scan(shop.save("leak.csv", table.iloc[rows]))
    lead = shop.json("lead", "show", entry["lead"])
    assert (lead["why"], lead["buyers"]) == ("few_rows", [BUYERS[1]])


def test_stocks_are_checked_backed_up_and_erased_with_their_last_buyer(shop):
    sell(shop, BIRCH, "birch.csv")
    leak = shop.save("leak.csv", shop.read("birch.csv")[:250])
    shop.json("vault", "backup", "--out", "backup")
    shop.json("vault", "restore", "backup", "--vault", "restored")
    assert "rows" in shop.scan(leak, "--vault", "restored")["matches"][0]["tests_passed"]
    (copy,) = (shop / "restored/stocks").iterdir()
    copy.write_bytes(copy.read_bytes()[:-1])
    assert "stock" in shop.json("vault", "check", "--vault", "restored", code=1)["problems"][0]

    assert [shop.json("erase", "buyer", buyer, "--yes")["erased"]["stocks"] for buyer in (ALDER, BIRCH)] == [0, 1]
    assert list((shop.vault_folder / "stocks").iterdir()) == []
    assert shop.json("vault", "check")["ok"]

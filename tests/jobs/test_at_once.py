"""Commands that run at once, as real processes. Each waits at the vault's door, so that all get in together."""

import json
import time

import psutil

from auditor.study.customers import customers
from auditor.tables.origin import FileDestination
from tests.support import ALDER, BIRCH, BUYERS, CEDAR, read_text, wait_for


def is_waiting(process):
    before = psutil.Process(process.pid).cpu_times()
    time.sleep(0.3)
    return process.poll() is not None or psutil.Process(process.pid).cpu_times()[:2] == before[:2]


def at_once(shop, *commands, environments=None, meanwhile=lambda vault: None):
    """Every command makes its first checks while the vault is held, and can write only afterwards."""
    with shop.open() as vault, vault.transaction():
        processes = [
            shop.start(*command, "--json", **environment)
            for command, environment in zip(commands, environments or [{}] * len(commands), strict=True)
        ]
        for process in processes:
            wait_for(lambda process=process: is_waiting(process) and is_waiting(process))
        meanwhile(vault)
    outcomes = [json.loads(process.communicate()[0]) for process in processes]
    assert not any("internal error" in outcome.get("error", "") for outcome in outcomes), outcomes
    return outcomes


def succeeded(outcomes):
    return ["error" not in outcome for outcome in outcomes]


def sale(buyer, out, *more):
    return "mark", "customers", "table.csv", "--buyer", buyer, "--out", out, *more


def test_of_two_new_passphrases_only_one_is_promised(shop):
    environments = [{"TABWITNESS_NEW_PASSPHRASE": new} for new in ("first", "second")]
    done = succeeded(at_once(shop, ("vault", "passwd"), ("vault", "passwd"), environments=environments))
    assert [shop.run("buyer", "list", TABWITNESS_PASSPHRASE=new).code == 0 for new in ("first", "second")] == done
    assert sum(done) == 1


def test_every_recovery_key_that_was_shown_opens_the_vault(shop):
    (key,) = [o["recovery_key"] for o in at_once(shop, *[("vault", "recovery-key")] * 2) if "error" not in o]
    assert shop.run("buyer", "list", TABWITNESS_PASSPHRASE=key).code == 0


def test_one_name_is_added_once(shop):
    add = ("dataset", "add", "d", "reference.csv", "--x", "region", "--y", "cover")
    outcomes = at_once(shop, add, add, ("buyer", "add", "New"), ("buyer", "add", "NEW"))
    assert sum(succeeded(outcomes[:2])) == sum(len(outcome["added"]) for outcome in outcomes[2:]) == 1


def test_a_key_has_the_strength_that_its_issuer_was_told(shop):
    shop.json("buyer", "add", "New")
    outcomes = at_once(shop, *(("key", "issue", "customers", "--buyer", "New", "--p-w", p_w) for p_w in (0.1, 0.3)))
    (key,) = shop.json("key", "list", "--buyer", "New")["keys"]
    assert succeeded(outcomes) == [key["p_w"] == 0.1, key["p_w"] == 0.3]


def test_two_copies_to_one_path_leave_one_delivery(shop):
    assert sum(succeeded(at_once(shop, sale(BIRCH, "out.csv"), sale(CEDAR, "out.csv")))) == 1
    assert len(shop.json("delivery", "list")["deliveries"]) == 2


def test_rows_dealt_at_once_are_disjoint(shop):
    shop.save("table.csv", customers(6000, 7).assign(id=range(6000)))
    assert all(succeeded(at_once(shop, *(sale(buyer, f"{buyer}.csv", "--rows", 2000) for buyer in BUYERS))))
    assert len({row for buyer in BUYERS for row in read_text(shop / f"{buyer}.csv")["id"]}) == 6000


def test_no_copy_leaves_under_a_key_that_was_retired_meanwhile(shop, monkeypatch):
    (key,) = shop.json("key", "list", "--buyer", BIRCH)["keys"]
    write = FileDestination.draft

    def write_while_retiring(*arguments):
        assert shop.start("key", "retire", key["id"]).wait() == 0
        return write(*arguments)

    monkeypatch.setattr(FileDestination, "draft", write_while_retiring)
    assert "was retired" in shop.fails(*sale(BIRCH, "b.csv"))
    assert not (shop / "b.csv").exists()


def test_reviews_and_holds_all_stay_on_record(case):
    reviews = [("finding", "review", case.finding, "--status", s, "--reason", s) for s in ("confirmed", "dismissed")]
    assert all(succeeded(at_once(case, *reviews, ("finding", "hold", case.finding, "--reason", "a suit"))))
    shown = case.json("finding", "show", case.finding)
    assert (len(shown["reviews"]), shown["status"], bool(shown["hold"])) == (2, shown["reviews"][-1]["status"], True)


def test_a_buyer_is_erased_once_and_never_under_a_hold(case):
    erase = ("erase", "buyer", BIRCH, "--yes")
    hold = {"reason": "a suit", "by": "counsel", "at": "2026-01-01T00:00:00+00:00"}
    outcomes = at_once(
        case,
        erase,
        erase,
        ("erase", "buyer", ALDER, "--yes"),
        meanwhile=lambda vault: vault.findings.change(case.finding, "hold", hold=hold),
    )
    assert sorted(succeeded(outcomes[:2])) == [False, True]
    assert "legal hold" in outcomes[2]["error"]
    assert case.json("vault", "check")["ok"]

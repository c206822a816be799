"""An audit states things as they stood at the end of its period."""

import csv
import io
from datetime import UTC, datetime, timedelta
from itertools import count

import pytest
import time_machine

from tests.documents.pages import Page
from tests.support import ALDER, BIRCH

pytestmark = pytest.mark.usefixtures("quick")
_NUMBERS = count()


@pytest.fixture
def clock():
    """Starts at half past midnight, after all that the fixtures did."""
    with time_machine.travel(datetime.now(UTC).replace(hour=0, minute=30) + timedelta(days=1)) as traveller:
        yield traveller


def audit(shop, last, first="2020-01-01"):
    path = shop / f"audit{next(_NUMBERS)}.pdf"
    shop.json("audit", "--from", first, "--to", last, "--out", path)
    return Page(path)


def register(page, name):
    return list(csv.DictReader(io.StringIO(page.attached[f"{name}.csv"].decode("utf-8-sig"))))


def exceptions(page):
    return {exception["kind"]: exception["count"] for exception in page.facts["exceptions"]}


def today():
    return datetime.now(UTC).date()


def test_nothing_that_is_decided_later_changes_an_audit(case, clock):
    case.json("mark", "customers", "table.csv", "--buyer", BIRCH, "--out", "birch.csv")
    lead = case.scan("table.csv")["lead"]
    case.json("finding", "hold", case.finding, "--reason", "a suit")
    last = today()
    clock.shift(timedelta(days=1))
    before = audit(case, last)
    first, second = (delivery["id"] for delivery in case.json("delivery", "list")["deliveries"])
    case.json("finding", "review", case.finding, "--status", "dismissed", "--reason", "later")
    case.json("lead", "review", lead, "--status", "dismissed", "--reason", "later")
    case.json("finding", "release", case.finding)
    case.json("delivery", "acknowledge", first, "--by", "their desk")
    case.json("delivery", "void", second)
    case.json("key", "retire", "customers", "--buyer", BIRCH)
    case.json("disclose", case.finding, "--out", "bundle.zip", "--yes")
    case.json("vault", "backup", "--out", "backup")
    after = audit(case, last)
    for name in ("registers", "exceptions", "counts", "verdicts"):
        assert after.facts[name] == before.facts[name]
    assert [(row["status"], row["on_hold"]) for row in register(after, "findings")] == [("open", "True")]
    assert exceptions(after).items() >= {"not_acknowledged": 2, "not_backed_up": 3}.items()

    current = audit(case, today())
    assert [(row["status"], row["on_hold"]) for row in register(current, "findings")] == [("dismissed", "False")]
    assert exceptions(current).keys() == {"no_time_stamp", "disclosed_key"}


def test_a_failed_scan_is_not_served_and_a_stopped_watch_is_an_exception(empty, clock):
    (empty / "inbox").mkdir(), (empty / "other").mkdir()
    empty.json("watch", "add", "inbox", "--every", "8h")
    clock.shift(timedelta(hours=8, seconds=5))
    empty.json("watch", "run", "--once")
    clock.shift(timedelta(hours=8))
    (empty / "inbox").rmdir()
    empty.run("watch", "run", "--once")
    empty.json("watch", "add", "other", "--every", "1h")
    last = today()
    clock.shift(timedelta(days=1))
    empty.json("watch", "remove", "other")
    page = audit(empty, last)
    scans = [[int(row[column]) for column in ("due", "served", "failed")] for row in register(page, "watches")]
    assert scans == [[2, 1, 1], [7, 0, 0]]
    assert exceptions(page) == {"watch_overdue": 1, "scans_missed": 2, "run_failed": 1}
    assert exceptions(audit(empty, today(), first=today()))["watch_removed"] == 1


def test_an_audit_counts_the_records_that_were_erased(case, clock):
    last = today()
    clock.shift(timedelta(days=1))
    assert "No record of the period has been erased" in audit(case, last).text
    case.json("erase", "buyer", ALDER, "--yes")
    page = audit(case, last)
    assert page.facts["erased"] == dict.fromkeys(
        ("buyer", "key", "delivery", "edit_list", "report", "stock", "observation"), 1
    )
    assert "7 records that existed in the period can no longer be shown" in page.text
    clock.shift(timedelta(days=1))
    assert audit(case, today(), first=today()).facts["erased"] == {}


def test_only_the_part_of_a_period_that_has_passed_is_signed(empty, clock):
    page = audit(empty, "2999-01-01")
    assert "2999" not in page.text
    assert "Interim audit report" in page.text
    assert page.facts["period"] == {"from": "2020-01-01", "to": str(today()), "until": page.facts["created_at"]}
    assert "Interim" not in audit(empty, today() - timedelta(days=1)).text
    assert "not begun" in empty.fails("audit", "--from", "2999-01-01", "--to", "2999-01-02", "--out", "never.pdf")

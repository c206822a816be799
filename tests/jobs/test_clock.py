"""The clock jumps; the watches go on. Only the time of day is moved, as when a machine's clock is set."""

import time
from datetime import UTC, datetime, timedelta

import pytest
import time_machine

from auditor.jobs.scanning import alerts
from auditor.jobs.scanning.watching import runner, watches
from auditor.jobs.scanning.watching.memory import Memory
from auditor.tables.read.places import Folders
from tests.jobs.test_alerts import running
from tests.servers import http_server
from tests.support import wait_for

YEAR = timedelta(days=365)
SCHEDULES = [("--every", "1m"), ("--cron", "* * * * *")]


@pytest.fixture
def clock():
    with time_machine.travel(datetime.now(UTC)) as clock:
        yield clock


@pytest.fixture
def shop(empty, clock):
    (empty / "inbox").mkdir()
    return empty


def is_due(shop):
    with shop.records() as records:
        return watches.is_due(records, *records.active_watches())


@pytest.mark.parametrize("jump", [-YEAR, 50 * YEAR])
def test_a_runner_scans_on_after_a_jump(shop, clock, jump):
    shop.json("watch", "add", "inbox", "--every", "1s")
    with shop.records() as records, running(records, []):
        wait_for(records.runs.count)
        clock.shift(jump)
        before = records.runs.count()
        wait_for(lambda: records.runs.count() >= before + 3, 15)
        assert shop.json("status")["ok"]


@pytest.mark.parametrize("jump", [-YEAR, 50 * YEAR])
@pytest.mark.parametrize("schedule", SCHEDULES)
def test_a_jump_between_runs_shows_and_is_caught_up(shop, clock, schedule, jump):
    shop.json("watch", "add", "inbox", *schedule)
    shop.json("watch", "run", "--once")
    clock.shift(jump)
    for _ in range(2):
        assert is_due(shop)
        assert shop.json("status", code=1)["overdue"]
        shop.json("watch", "run", "--once")
        (watch,) = shop.json("status")["watches"]
        assert datetime.fromisoformat(watch["next_runs"][0]) <= datetime.now(UTC) + timedelta(minutes=1)
        clock.shift(125)


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_a_watch_added_under_a_wrong_clock_is_not_called_fine(shop, clock, schedule):
    clock.shift(YEAR)
    shop.json("watch", "add", "inbox", *schedule)
    clock.shift(-YEAR)
    assert shop.json("status", code=1)["overdue"]


def test_alerts_and_stamps_are_still_retried_after_a_jump_back(shop, clock, monkeypatch):
    monkeypatch.setattr(runner, "_RETRY_EVERY_SECONDS", 0.1)
    with shop.records() as records, http_server() as hook, http_server() as authority:
        alerts.add_target(records, hook.url)
        shop.json("signing", "authority", authority.url)
        with running(records, []):
            wait_for(lambda: authority.requests)
            clock.shift(-YEAR)
            asked = len(authority.requests)
            alerts.enqueue(records, "finding", "text")
            wait_for(lambda: hook.requests and len(authority.requests) > asked + 1, 15)


@pytest.mark.parametrize("jump", [-YEAR, YEAR])
def test_a_growing_file_is_held_back_whatever_its_age_seems(shop, clock, monkeypatch, jump):
    path, waits = shop / "inbox/slow.csv", []
    path.write_text("a\n")
    clock.shift(jump)

    def grow(seconds):
        waits.append(seconds)
        if seconds:
            path.write_text("a\nb\n")

    monkeypatch.setattr(time, "sleep", grow)
    with shop.records() as records:
        assert Memory(records, "watch", "state").triage(Folders([path]), 5, retry_all=False).waiting == 1
    assert sum(waits) <= 5

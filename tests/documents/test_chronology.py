"""Dates that cannot all be right are flagged on page one."""

import json
import re
from datetime import UTC, datetime, timedelta, timezone
from email.utils import format_datetime
from unittest import mock

import pytest

from tests.documents.pages import Page, report_on
from tests.support import BIRCH

pytestmark = pytest.mark.usefixtures("quick")
FLAG, UNREAD = "These dates are in an impossible order", "could not be read as a date"
EAST, WEST, HOUR = timezone(timedelta(hours=13)), timezone(timedelta(hours=-11)), timedelta(hours=1)


def fetched(shop, text):
    (shop / "alder.csv.source.json").write_text(json.dumps({"fetched_at": text}))
    return report_on(shop, "alder.csv")[0]


def shown(moment):
    return f"{moment[:10]} {moment[11:19]} UTC"


def test_a_fetch_before_the_key_and_the_delivery_is_flagged_with_all_three_dates(shop):
    page = fetched(shop, "2020-03-04")
    key, (delivery,) = page.facts["key"], page.facts["deliveries"]
    assert (
        f"the crawler's fetch (2020-03-04) lies before the key's issue ({shown(key['issued_at'])}) "
        f"and the making of the copy ({shown(delivery['at'])})"
    ) in page.first
    assert FLAG in page.first
    again = shop.run("report", page.facts["finding"]["id"], "--out", "new.pdf", "--declaration", "draft.txt")
    assert "2020-03-04" in again.err
    assert "2020-03-04" in (shop / "draft.txt").read_text()


@pytest.mark.parametrize(
    ("written", "words"),
    [
        (lambda now: (now - 2 * HOUR).astimezone(EAST).isoformat(), FLAG),
        (lambda now: (now + 2 * HOUR).astimezone(WEST).isoformat(), FLAG),
        (lambda now: format_datetime(now - 2 * HOUR), FLAG),
        (lambda now: int(now.timestamp()) - 7200, FLAG),
        (lambda now: "9999-12-31", FLAG),
        (lambda now: "0001-01-01T00:00+14:00", FLAG),
        (lambda now: "03/04/2020", UNREAD),
        (lambda now: now.astimezone(WEST).isoformat(timespec="minutes"), None),
        (lambda now: now.astimezone(WEST).date().isoformat(), None),
        (lambda now: now.astimezone(EAST).replace(tzinfo=None).isoformat(), None),
        (lambda now: now.astimezone(WEST).replace(tzinfo=None).isoformat(), None),
        (lambda now: int(now.timestamp() * 1000), None),
    ],
)
def test_a_fetch_is_flagged_only_if_no_time_zone_could_make_it_right(shop, written, words):
    first = fetched(shop, written(datetime.now(UTC))).first
    assert [remark for remark in (FLAG, UNREAD) if remark in first] == ([words] if words else [])


def clock_off_by(days):
    class Clock(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) + timedelta(days=days)

    return mock.patch("vault.log.datetime", Clock)


@pytest.mark.parametrize(
    ("step", "days", "words"),
    [
        ("issue", -3, "the key's issue .* lies before the data set's registration"),
        ("mark", -3, "the making of a copy .* lies before the key's issue"),
        ("mark", 3, "the file's first scan .* lies before the making of the copy"),
        ("acknowledge", -3, "an acknowledgement .* lies before the making of its copy"),
        ("scan", -3, "the file's first scan .* lies before the key's issue"),
        ("review", -3, "a review .* lies before the intake"),
        ("review", 3, "this report .* lies before a review"),
        ("report", -3, "this report .* lies before"),
    ],
)
def test_a_clock_that_was_wrong_at_any_step_shows(shop, step, days, words):
    def at(name, *arguments):
        with clock_off_by(days if name == step else 0):
            return shop.json(*arguments, code=None)

    shop.json("key", "retire", shop.json("key", "list", "--buyer", BIRCH)["keys"][0]["id"])
    at("issue", "key", "issue", "customers", "--all-buyers")
    (delivery,) = at("mark", "mark", "customers", "table.csv", "--buyer", BIRCH, "--out", "b.csv")["deliveries"]
    at("acknowledge", "delivery", "acknowledge", delivery["id"], "--by", "counsel")
    finding = at("scan", "scan", "b.csv")["tables"][0]["finding"]
    at("review", "finding", "review", finding, "--status", "confirmed", "--reason", "seen")
    at("report", "report", finding, "--out", "new.pdf")
    assert re.search(f"{FLAG}.*{words}", Page(shop / "new.pdf").first)

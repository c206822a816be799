"""Only acceptance counts as delivery, and no answer can hold up a run."""

import json
import threading
from contextlib import contextmanager

import pytest

from auditor.jobs.scanning import alerts
from auditor.jobs.scanning.watching import runner
from auditor.signing import timestamps
from tests.servers import FAULTS, http_server
from tests.support import wait_for


@pytest.fixture(autouse=True)
def short_deadlines(monkeypatch):
    monkeypatch.setattr(alerts, "_TIMEOUT_SECONDS", 1)
    monkeypatch.setattr(timestamps, "TIMEOUT_SECONDS", 0.3)
    monkeypatch.setattr(runner, "_RETRY_EVERY_SECONDS", 0.1)


@contextmanager
def running(records, warnings):
    running = runner.Runner(records, lambda run: None, warnings.append, lambda results: None)
    thread = threading.Thread(target=running.run_forever)
    thread.start()
    try:
        yield
    finally:
        running.stopping = True
        thread.join()


@pytest.mark.parametrize("fault", FAULTS)
def test_an_alert_that_was_not_accepted_waits_and_holds_up_no_other(empty, fault):
    with empty.records() as records, http_server() as bad, http_server() as good:
        bad.fault = FAULTS[fault]
        alerts.add_target(records, bad.url)
        alerts.add_target(records, good.url)
        for text in ("first", "second"):
            alerts.enqueue(records, "finding", text)
        assert alerts.deliver(records) == 2
        assert (bad.faults, bad.requests, len(good.requests)) == (1, [], 2)
        bad.fault = None
        assert alerts.deliver(records) == 0
    assert bad.requests == good.requests


def test_a_webhook_is_called_at_its_exact_address_with_apprises_body(empty):
    path = "/a%2Fb//hook/?Sig=a%2Bb%2520c+d&tag=1&tag=2&flag&sp=%2Frun;x=1"
    with empty.records() as records, http_server() as hook:
        alerts.add_target(records, hook.url + path)
        alerts.add_target(records, hook.url.replace("http", "json") + "/apprise")
        assert all(alerts.try_targets(records).values())
    bodies = {path: json.loads(body) for path, body in hook.requests}
    assert bodies == {path: bodies["/apprise"], "/apprise": bodies["/apprise"]}


@pytest.mark.parametrize("url", ["https://", "http://[", "nonesuch://a"])
def test_what_is_no_address_is_refused(empty, url):
    assert "neither" in empty.fails("alert", "add", url)


@pytest.mark.parametrize("fault", ["redirect", "slow head"])
def test_a_heartbeat_that_was_not_accepted_is_tried_again(empty, fault):
    (empty / "inbox").mkdir()
    empty.json("watch", "add", "inbox", "--every", "1d")
    with empty.records() as records, http_server() as monitor:
        monitor.fault = FAULTS[fault]
        alerts.set_heartbeat(records, monitor.url)
        with running(records, warnings := []):
            assert "heartbeat" in wait_for(lambda: warnings, 15)[0]
            monitor.fault = None
            wait_for(lambda: monitor.requests, 15)
    assert monitor.requests == [("/", b"")]


@pytest.mark.parametrize(("fault", "cause"), [("redirect", "302"), ("slow head", "in time"), ("slow body", "in time")])
def test_a_time_stamp_has_a_deadline_too(fault, cause):
    with http_server() as authority, pytest.raises(timestamps.AuthorityError, match=cause):
        authority.fault = FAULTS[fault]
        timestamps.Authority(authority.url, None).stamp(bytes(32))

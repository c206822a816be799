import gc
import hashlib
import shutil
import signal
import socket
import threading
import time
import weakref
from contextlib import contextmanager

import pytest
from aiosmtpd.controller import Controller
from werkzeug.wrappers import Response

from auditor.jobs.console.tasks import Task, Tasks
from auditor.records.stocks import Stocks
from tests.documents.pages import skip_typesetting
from tests.servers import http_server, s3_server
from tests.support import ALDER, named, pdf_text, wait_for
from tests.tables import savers


@pytest.fixture
def shop(shop):
    (shop / "inbox").mkdir()
    return shop


def watch(shop, every="1h", settle=0):
    return shop.json("watch", "add", "inbox", "--every", every, "--reports", "reports", "--settle", settle)


def once(shop, code=0):
    return shop.json("watch", "run", "--once", code=code)


def runs(shop):
    return shop.json("watch", "history", "--last", 1000)["runs"]


@contextmanager
def runner(shop):
    with shop.start("watch", "run") as process:
        try:
            wait_for(lambda: shop.json("status", code=None)["running"])
            yield process
            process.terminate()
            assert process.wait(60) == 0
        finally:
            process.kill()


def test_a_dropped_table_becomes_a_report_with_nobody_present(shop):
    with runner(shop):
        assert len(watch(shop, "1s")["next_runs"]) == 3
        assert "already running" in shop.fails("watch", "run", "--once")
        (shop / "alder.csv").rename(shop / "inbox/leak.csv")
        (report,) = wait_for(lambda: list(shop.folder.glob("reports/*.pdf")))
    assert ALDER in pdf_text(report)
    assert shop.json("verify", report, "--trust", "root.pem")["ok"]


def test_a_pause_or_a_restart_is_caught_up_once_and_shown_as_late(shop):
    watch(shop, "1s")
    with runner(shop) as process:
        wait_for(lambda: len(runs(shop)) > 1)
        with shop.open() as vault, vault.transaction():  # so that it does not hold the vault while paused
            process.send_signal(signal.SIGSTOP)
        paused = len(runs(shop))
        time.sleep(3.2)
        process.send_signal(signal.SIGCONT)
        wait_for(lambda: len(runs(shop)) > paused + 1)
    assert any(run["late"] and run["missed"] >= 2 for run in runs(shop)[paused : paused + 2])
    stopped = len(runs(shop))
    time.sleep(2.2)
    assert shop.json("status", code=1)["overdue"]
    with runner(shop):
        wait_for(lambda: len(runs(shop)) > stopped + 1)
    first, second = runs(shop)[stopped : stopped + 2]
    assert first["late"]
    assert first["missed"] > second["missed"]


def test_known_content_is_skipped_until_keys_change(shop):
    watch(shop)
    shutil.copy(shop / "table.csv", shop / "inbox")
    assert [len(once(shop)["tables"]) for _ in range(2)] == [1, 0]
    shutil.copy(shop / "table.csv", shop / "inbox")
    assert once(shop)["tables"] == []
    shop.json("buyer", "add", "New")
    shop.json("key", "issue", "customers", "--buyer", "New")
    assert once(shop)["tables"][0]["keys_tested"] == 4


@pytest.mark.parametrize("zipped", [False, True])
def test_a_half_written_file_is_scanned_again_when_finished(shop, zipped):
    data = (shop / "alder.csv").read_bytes()
    data = savers.zipped({"t.csv": data}) if zipped else data
    half = data[: data.index(b"\n", len(data) // 2) + 1]
    watch(shop)
    for content in (half, data):
        (shop / "inbox/leak").write_bytes(content)
        (entry,) = once(shop)["tables"]
        assert entry["sha256"] == hashlib.sha256(content).hexdigest()
        assert all(entry["sha256"] in pdf_text(report) for report in entry["reports"])
    assert (named(entry), entry["rows"], len(entry["reports"])) == ([ALDER], 6000, 1)


def test_a_growing_file_is_left_for_later(shop):
    watch(shop, settle=1)
    done = threading.Event()

    def grow():
        with (shop / "inbox/slow.csv").open("ab", buffering=0) as stream:
            while not done.wait(0.05):
                stream.write(b"1,2\n")

    threading.Thread(target=grow).start()
    try:
        wait_for((shop / "inbox/slow.csv").exists)
        assert once(shop)["runs"][0]["files"]["waiting"] == 1
    finally:
        done.set()
    assert len(once(shop)["tables"]) == 1


@skip_typesetting()
def test_a_failed_report_is_tried_again(shop):
    watch(shop)
    shutil.copy(shop / "alder.csv", shop / "inbox")
    (shop / "reports").write_text("in the way")
    assert "was not written" in once(shop, code=1)["runs"][0]["error"]
    (shop / "reports").unlink()
    assert len(once(shop)["tables"][0]["reports"]) == len(shop.json("finding", "list")["findings"]) == 1


@skip_typesetting()
def test_one_alert_for_each_finding_retried_until_delivered(shop):
    watch(shop)
    with http_server() as hook:
        shop.json("alert", "add", f"{hook.url}/hook")
        hook.is_up = False
        shutil.copy(shop / "alder.csv", shop / "inbox/a.csv")
        (finding,) = once(shop)["runs"][0]["new_findings"]
        assert shop.json("alert", "list")["waiting"] == 1
        hook.is_up = True
        shutil.copy(shop / "alder.csv", shop / "inbox/b.csv")
        once(shop)
        once(shop)
    ((path, body),) = hook.requests
    assert (path, finding.encode() in body, b"Alder" in body) == ("/hook", True, False)


def test_a_vanished_folder_sends_mail_and_stops_the_heartbeat(shop):
    class Mailbox(list):
        async def handle_DATA(self, server, session, envelope):
            self.append(envelope.content)
            return "250 OK"

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    mail = Mailbox()
    controller = Controller(mail, "127.0.0.1", port)
    controller.start()
    try:
        with http_server() as monitor:
            watch(shop)
            shop.json("alert", "add", f"mailto://127.0.0.1:{port}?from=a@example.org&to=b@example.org&smtp=127.0.0.1")
            shop.json("alert", "heartbeat", f"{monitor.url}/beat")
            once(shop)
            (shop / "inbox").rmdir()
            assert all("vanished" in once(shop, code=1)["runs"][0]["error"] for _ in range(2))
    finally:
        controller.stop()
    assert len(monitor.requests) == len(mail) == 1
    assert b"tabwitness: failure" in mail[0]
    assert not shop.json("status", code=1)["ok"]


def test_a_password_is_refused_as_an_argument(shop):
    assert "hunter2" not in shop.fails("alert", "add", "mailtos://me:hunter2@example.org")


@pytest.fixture
def loaded_stocks(monkeypatch):
    """Weak references to each stock that is loaded, while nothing looks for cycles."""
    references, load = [], Stocks._load

    def noting(self, sha256):
        stock = load(self, sha256)
        references.append(weakref.ref(stock))
        return stock

    monkeypatch.setattr(Stocks, "_load", noting)
    monkeypatch.setattr(gc, "collect", lambda *_: 0)
    gc.disable()
    yield references
    gc.enable()


@skip_typesetting()
def test_a_run_leaves_no_stock_in_memory(shop, loaded_stocks):
    watch(shop)
    shutil.copy(shop / "alder.csv", shop / "inbox")
    assert named(once(shop)["tables"][0]) == [ALDER]
    assert {reference() is None for reference in loaded_stocks} == {True}


@skip_typesetting()
def test_nor_does_a_run_that_meets_an_outage(shop, loaded_stocks):
    with s3_server() as s3:
        s3.client.create_bucket(Bucket="crawl")
        for name in ("a", "b"):
            s3.client.put_object(Bucket="crawl", Key=name, Body=(shop / "alder.csv").read_bytes())
        s3.before = lambda method, path, query: path.endswith("/b") and Response(status=500)
        shop.json("watch", "add", "s3://crawl", "--every", "1h")
        assert once(shop, code=1)["runs"][0]["verdicts"] == {"attributed": 1, "unreadable": 1}
    assert {reference() is None for reference in loaded_stocks} == {True}


def test_nor_does_a_run_whose_renderer_fails(shop, loaded_stocks, monkeypatch):
    monkeypatch.setattr("auditor.pdf.render.TIMEOUT_SECONDS", 0)
    watch(shop)
    shutil.copy(shop / "alder.csv", shop / "inbox")
    assert "the renderer took over" in once(shop, code=1)["runs"][0]["error"]
    assert {reference() is None for reference in loaded_stocks} == {True}


def test_nor_does_a_job_of_the_console(shop, loaded_stocks):
    task = Tasks().start(Task("scan", "A scan", "/"), lambda advance: shop.scan("alder.csv"))
    wait_for(lambda: task.is_finished)
    assert named(task.result) == [ALDER]
    assert {reference() is None for reference in loaded_stocks} == {True}

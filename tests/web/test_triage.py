"""Several people triage the same findings, watch the watches and read the log."""

import json
import re
import signal
import sqlite3
import threading
from contextlib import closing
from unittest import mock

import pytest

from auditor.jobs.scanning.watching import pulse
from auditor.jobs.scanning.watching.runner import Runner
from tests.documents.pages import Page, skip_typesetting
from tests.support import ALDER, BUYERS, wait_for
from tests.web.visitor import Visitor, sent, words


@pytest.fixture(autouse=True)
def quick():
    with skip_typesetting():
        yield


def test_a_stale_page_overrides_no_later_decision_and_keeps_what_was_typed(case):
    visitor, page = Visitor(case), f"/findings/{case.finding}"
    case.json("finding", "review", case.finding, "--status", "dismissed", "--reason", "a test", "--reviewer", "Bo")
    form = {"status": "confirmed", "reason": "our <listing>", "reviewer": "Ana", "page": page}
    shown = visitor.get(visitor.post(f"{page}/review", seen=0, **form).location, 400)
    assert "Bo has set this to dismissed" in words(shown) and "our &lt;listing&gt;</textarea>" in shown.text
    assert case.json("finding", "show", case.finding)["status"] == "dismissed"
    visitor.post(f"{page}/review", seen=1, **form)
    assert case.json("finding", "show", case.finding)["status"] == "confirmed"


def test_a_known_file_shows_its_dismissal_and_is_found_by_its_new_source_and_case(case):
    visitor = Visitor(case)
    case.json("finding", "review", case.finding, "--status", "dismissed", "--reason", "our own test")
    for reference in ("K-10", "K-11"):
        checked = visitor.job("/check", file=sent(case / "alder.csv"), source="Marché Łódź", case=reference)
    assert re.search("known already.*is dismissed.*our own test", visitor.read(checked))
    assert visitor.read(f"/findings/{case.finding}").count("from Marché Łódź, in case K-1") == 2
    for each in (visitor, Visitor(case)):
        for search in ("marche+LODZ", "k-11", "c-17"):
            assert each.links(f"/findings?q={search}", "/findings/"), search
        assert not each.links("/findings?q=c-18", "/findings/") and ALDER in each.read("/buyers?q=c-17")


def test_verify_names_the_report_and_its_successor_and_a_disclosure_shows(case):
    visitor, first = Visitor(case), case.json("finding", "show", case.finding)["reports"][0]["id"]
    assert "Key disclosed" not in visitor.read("/findings")
    case.json("disclose", case.finding, "--out", "bundle.zip", "--yes")
    second = case.json("finding", "show", case.finding)["reports"][1]["id"]
    verdict = visitor.read(visitor.job("/verify", file=sent(case / "report.pdf")))
    assert f"evidence report {first}" in verdict and f"The latest is report {second}" in verdict
    assert all("Key disclosed" in visitor.read(page) for page in ("/findings", f"/findings/{case.finding}"))


def test_a_leads_report_and_notice_name_no_buyer(shop):
    lead = shop.scan(shop.save("from_birch-insights.csv", shop.read("table.csv")[:1500]), "--source", ALDER)["lead"]
    visitor, page = Visitor(shop), f"/leads/{lead}"
    visitor.post(f"{page}/review", status="confirmed", reason=f"surely {ALDER}", reviewer="Ana")
    (shop / "lead.pdf").write_bytes(visitor.get(visitor.job(f"{page}/report") + "/files/0").data)
    shop.json("notice", lead, "--out", "notice.txt")
    report, notice = Page(shop / "lead.pdf"), (shop / "notice.txt").read_text()
    assert shop.json("verify", "lead.pdf", "--trust", "root.pem")["kind"] == "lead"
    rows = shop.json("lead", "show", lead)["overlap"]["rows"]
    assert "Adopted by Ana" in report.text and f"about {rows:,} agree" in report.text and f"About {rows:,}" in notice
    assert visitor.get(f"{page}/notice?download=1").text == notice
    assert not any(name.split()[0].lower() in (report.everything + notice).lower() for name in BUYERS)
    assert "names no buyer" in shop.fails("notice", lead, "--to", "buyer", "--out", "other.txt")
    shop.json("lead", "review", lead, "--status", "dismissed", "--reason", "ours")
    assert "was dismissed" in shop.fails("report", lead, "--out", "other.pdf")


@pytest.fixture
def watched(empty):
    (empty / "inbox").mkdir()
    empty.json("watch", "add", "inbox", "--every", "1d")
    return empty


def state(shop):
    shown = shop.json("status", code=None)
    return shown["runner"], shown["watches"][0]["state"], shown["ok"]


def test_a_missing_folder_and_a_paused_or_dead_runner_show_long_before_the_next_run(watched):
    visitor = Visitor(watched)
    with watched.start("watch", "run") as process:
        try:
            wait_for(lambda: state(watched) == ("running", "punctual", True))
            (watched / "inbox").rmdir()
            assert state(watched) == ("running", "missing", False) and "Folder missing" in visitor.read("/watches")
            (watched / "inbox").mkdir()
            process.send_signal(signal.SIGSTOP)
            with mock.patch.object(pulse, "FROZEN_AFTER_SECONDS", 0.2):
                wait_for(lambda: state(watched) == ("frozen", "frozen", False))
        finally:
            process.kill()
    assert state(watched) == ("stopped", "stopped", False) and "0 of 1" in visitor.read("/")
    watched.json("watch", "run", "--once")
    assert state(watched) == ("absent", "timer", True)


def test_a_run_that_hangs_in_a_live_process_stops_its_pulse_and_one_that_computes_does_not(watched):
    def beat():
        return json.loads((watched.vault_folder / "runner.pulse").read_text())["at"]

    def examine(*_, **__):
        start = beat()
        while beat() < start + 0.6:  # long after its last report of progress
            sum(range(10_000))
        threading.Event().wait(0.7)
        last = beat()
        threading.Event().wait(0.7)
        seen.append(beat() == last)
        yield from ()

    seen = []
    with (
        watched.records() as records,
        mock.patch.multiple(pulse, _EVERY_SECONDS=0.2, _WORKING=0.08),
        mock.patch("auditor.jobs.scanning.watching.run._examine", examine),
        mock.patch.object(pulse.Pulse, "progress"),
    ):
        Runner(records, print, print, print).run_once()
    assert seen == [True]


def test_the_log_hides_routine_runs_is_searched_and_shows_a_broken_chain(watched):
    visitor = Visitor(watched)
    watched.json("buyer", "add", "Müller", TABWITNESS_OPERATOR="Ana")
    watched.json("buyer", "add", "Elm", TABWITNESS_OPERATOR="Bo")
    watched.json("watch", "run", "--once")
    assert "Run finished" not in visitor.read("/log") and "Run finished" in visitor.read("/log?all=1")
    for query in ("q=muller", "by=Ana", "kind=buyer&q=ana+added"):
        shown = visitor.read(f"/log?{query}")
        assert "Buyer added Müller Ana self-declared" in shown and "1 to 1 of 1" in shown and "Chain whole" in shown
    assert "Nothing matches" in visitor.read("/log?day=2001-01")
    with closing(sqlite3.connect(watched.vault_folder / "vault.db")) as database, database:
        database.execute("UPDATE log SET entry = 'gone' WHERE seq = 3")
    wait_for(lambda: "Chain broken" in visitor.read("/log?all=1"))
    assert 'class="note bad"' in visitor.get("/").text and "Damaged entry" in Visitor(watched).read("/log")

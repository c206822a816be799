"""Accounts: every route with every role, and the ways in which a session ends."""

import csv
import io
import re
from datetime import timedelta
from functools import partial
from unittest import mock

import pytest
import time_machine
from pypdf import PdfReader

from tests.documents.pages import Page, skip_typesetting
from tests.support import CHEAP
from tests.web.visitor import PASSWORD, TOKEN, Visitor, add_user, routes, sign_in, words
from vault.crypto import Cost

ROLES = ("viewer", "reviewer", "seller", "admin")
FOR_STRANGERS = ("/enter", "/sign-in")
# What is not listed is a page for anyone who has signed in, so an unlisted POST fails the test.
ALLOWED = {
    r"POST /(leave|verify|reviewer|account/password|jobs/x/discard)": ROLES,
    r"POST /(findings|leads)/\w+/(review|hold|release|report)|POST /audit|\w+ /check|\w+ /buyers/x/case": ROLES[1::2],
    r"\w+ /(sell|\w+/new|subscriptions/.*)|POST /jobs/x/(plan|import|damage)|POST /buyers/import": ROLES[2:],
    r"POST /deliveries/x/(acknowledge|void|copy)": ROLES[2:],
    r"\w+ /findings/\w+/disclose|\w+ /deliveries/x/(changes|damage)": ["admin"],
    r"(GET|HEAD|OPTIONS) .*": ROLES,
}


@pytest.fixture(autouse=True)
def quick():
    with skip_typesetting(), mock.patch("auditor.jobs.admin.users.Cost", partial(Cost, **vars(CHEAP))):
        yield


def is_signed_in(client):
    return client.get("/findings").status_code == 200


@pytest.mark.parametrize("role", ROLES)
def test_each_role_gets_exactly_its_routes_and_is_offered_no_other(case, role):
    visitor = Visitor(case, user=add_user(case, "Ana", role))
    pages = visitor.crawl("/")
    refused = set()
    for method, path in sorted(routes(visitor, case.finding), key=lambda route: route[1] == "/leave"):
        if path not in FOR_STRANGERS:
            allowed = next(roles for pattern, roles in ALLOWED.items() if re.fullmatch(pattern, f"{method} {path}"))
            form = {"csrf_token": visitor.csrf} | ({} if role in allowed else {"reason": "r", "status": "dismissed"})
            if role in allowed and path.endswith("/report"):
                form["buyer"] = "nobody"  # so that no job outlives the test
            status = visitor.client.open(path, method=method, data=form, buffered=True).status_code
            assert (status != 403, status < 500) == (role in allowed, True), (method, path)
            refused |= {path.rpartition("/")[2]} if status == 403 and method == "POST" else set()
    offered = {last for page in pages.values() for last in re.findall('method="post" action="[^"]*/([^"/]*)"', page)}
    assert not offered & refused and bool(refused) == (role != "admin")
    assert case.json("finding", "show", case.finding)["status"] == "open"


def test_with_an_account_the_link_and_its_sessions_open_nothing(case):
    by_link = Visitor(case)
    add_user(case, "Ana", "admin")
    assert not is_signed_in(by_link.client)
    stranger, before = by_link.app.test_client(), by_link.backend.records.log.head()
    assert "signs nobody in" in words(stranger.get(f"/enter?token={TOKEN}"))
    for method, path in routes(by_link, case.finding):
        response = stranger.open(path, method=method, data={"reason": "r"}, follow_redirects=True)
        assert "Vendor" not in response.text and (method == "HEAD" or "<h1>Sign in" in response.text), path
    assert by_link.backend.records.log.head() == before


@pytest.mark.parametrize("ending", ["leave", "passwd", "remove", "remove and add", "time", "leave the link"])
def test_a_copied_cookie_dies_with_its_session(empty, ending):
    user = None if ending == "leave the link" else add_user(empty, "Ana", "viewer")
    visitor = Visitor(empty, user=user)
    other, cookie = visitor.app.test_client(), visitor.client.get_cookie("tabwitness-0")
    other.set_cookie(cookie.key, cookie.value)
    assert is_signed_in(other)
    if ending.startswith("leave"):
        visitor.post("/leave", 303 if user else 200)
    elif ending != "time":
        empty.json("user", ending.split()[0], "ana", TABWITNESS_USER_PASSWORD=PASSWORD)
    if ending == "remove and add":
        add_user(empty, "Ana", "viewer")
    with time_machine.travel(timedelta(hours=13 if ending == "time" else 0)):
        assert not is_signed_in(other)


def test_changing_ones_password_ends_the_other_sessions(empty):
    here = Visitor(empty, user=add_user(empty, "Ana", "viewer"))
    there, new = Visitor(empty, app=here.app, user="Ana"), {"new_password": "é" * 9, "new_password_again": "é" * 9}
    here.post("/account/password", 400, password="not the one", **new)
    assert is_signed_in(there.client)
    here.post("/account/password", password=PASSWORD, **new)
    assert (is_signed_in(here.client), is_signed_in(there.client)) == (True, False)
    assert sign_in(there.client, "Ana").status_code == 403
    assert sign_in(there.client, " ANA", "e\u0301" * 9).status_code == 303


def test_attempts_are_limited_alike_for_known_and_unknown_names(empty):
    app = Visitor(empty, user=add_user(empty, "Ana", "viewer")).app
    client = app.test_client()
    answers = [[sign_in(client, name, f"guess {n}") for n in range(6)] for name in ("Ana", "Nobody")]
    assert [answer.status_code for answer in answers[0]] == [403] * 5 + [429]
    assert list(map(words, answers[0])) == list(map(words, answers[1]))
    assert sign_in(client, "ana").status_code == 429 and not is_signed_in(client)
    assert sign_in(app.test_client(), add_user(empty, "Bo", "viewer")).status_code == 303
    with time_machine.travel(timedelta(minutes=16)):
        assert sign_in(client, "Ana").status_code == 303


@pytest.mark.parametrize(
    "wanted", ["/log?page=2", "//shop.example", "/\\shop.example", "https://shop.example", "/\t/x"]
)
def test_signing_in_leads_back_to_the_page_but_never_off_the_console(empty, wanted):
    client = Visitor(empty, user=add_user(empty, "Ana", "viewer")).app.test_client()
    assert sign_in(client, "Ana", query={"next": wanted}).location == (wanted if "log" in wanted else "/")


def test_a_jobs_result_is_its_owners_alone_and_goes_with_their_role(case):
    admin = Visitor(case, user=add_user(case, "Ana", "admin"))
    other = Visitor(case, app=admin.app, user=add_user(case, "Bo", "reviewer"))
    job = admin.job(f"/findings/{case.finding}/disclose", accepted="yes")
    admin.get(f"{job}/files/0")
    case.json("user", "role", "Ana", "--role", "reviewer")
    for visitor in (admin, other):
        assert "No jobs" in visitor.read("/jobs")
        visitor.get(f"{job}/files/0", 404)


def test_the_log_and_the_report_carry_the_account_whatever_name_is_sent(case):
    visitor, page = Visitor(case, user=add_user(case, "Ana", "reviewer")), f"/findings/{case.finding}"
    visitor.post(f"{page}/review", status="confirmed", reason="ours", reviewer="The Director")
    (case / "new.pdf").write_bytes(visitor.get(visitor.job(f"{page}/report") + "/files/0").data)
    assert re.search(r"Adopted by Ana\..*\(signed in\)", Page(case / "new.pdf").first)
    case.json("finding", "hold", case.finding, "--reason", "a claim", TABWITNESS_OPERATOR="Ana")
    case.json("audit", "--from", "2020-01-01", "--to", "2999-01-01", "--out", "audit.pdf")
    log = csv.DictReader(io.StringIO(PdfReader(case / "audit.pdf").attachments["log.csv"][0].decode("utf-8-sig")))
    assert [(row["action"], row["signed_in"]) for row in log if row["operator"] == "Ana"] == [
        ("finding.review", "True"),
        ("report.add", "True"),
        ("finding.hold", "False"),
    ]


@pytest.mark.parametrize(("given", "says"), [((), "Not adopted."), (("root",), "Not adopted."), (("Cy",), "(self-de")])
def test_a_system_account_adopts_no_report(case, given, says):
    asked = "finding", "review", case.finding, "--status", "confirmed", "--reason", "ours"
    outcome = case.run(*asked, *(f"--reviewer={name}" for name in given), LOGNAME="www-data")
    case.json("report", case.finding, "--out", "new.pdf")
    assert says in Page(case / "new.pdf").first and ("no person is named" in outcome.err) == (says == "Not adopted.")


def test_the_commands_refuse_bad_accounts_and_show_no_hash(empty):
    def refusal(name, password=PASSWORD):
        return empty.fails("user", "add", name, "--role", "admin", TABWITNESS_USER_PASSWORD=password)

    add_user(empty, "Ana", "admin")
    assert "already" in refusal("ANA") and "no person's name" in refusal("Root") and "8 to" in refusal("Bo", "short")
    assert "TABWITNESS_USER_PASSWORD" in refusal("Bo", "")
    assert [set(user) for user in empty.json("user", "list")["users"]] == [{"id", "name", "role", "at"}]
    with empty.records() as records:
        assert records.users.require("Ana").password_hash.startswith("$argon2id$")
    assert "full access again" in empty.run("user", "remove", "Ana").err
    empty.json("vault", "check")

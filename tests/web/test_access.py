"""Every route, tried by those who must be refused."""

import re
import socket

import pytest

from auditor.jobs.selling.buyers import add_buyers
from tests.web.visitor import TOKEN, Visitor, routes, words
from vault.errors import VaultError

HARMLESS = {"/verify", "/leave", "/jobs/x/discard", "/sign-in"}


@pytest.fixture
def visitor(case):
    return Visitor(case)


def head(visitor):
    return visitor.backend.records.log.head()


def test_no_route_answers_without_a_session(visitor, case):
    stranger, before = visitor.app.test_client(), head(visitor)
    for method, path in [*routes(visitor, case.finding), ("GET", "/enter?token=wrong"), ("GET", "/enter?token=é")]:
        response = stranger.open(path, method=method, data={"csrf_token": visitor.csrf, "reason": "r"})
        assert response.status_code == 403, path
        assert "Vendor" not in response.text and "Set-Cookie" not in response.headers
    assert head(visitor) == before


@pytest.mark.parametrize("host", ["shop.example", "localhost.shop.example", "127.0.0.1.shop.example:8765", ""])
def test_no_route_answers_under_a_foreign_host(visitor, case, host):
    cookie = visitor.client.get_cookie("tabwitness-0")
    client, headers = visitor.app.test_client(use_cookies=False), {"Cookie": f"{cookie.key}={cookie.value}"}
    assert client.get("/", headers={**headers, "Host": "127.0.0.1:9"}).status_code == 200
    for method, path in [*routes(visitor, case.finding), ("GET", f"/enter?token={TOKEN}")]:
        asked = {"headers": headers, "environ_overrides": {"HTTP_HOST": host}, "data": {"csrf_token": visitor.csrf}}
        response = client.open(path, method=method, **asked)
        assert (response.status_code, "Set-Cookie" in response.headers) == (400, False), path
        assert method == "HEAD" or "Wrong address" in response.text


def test_no_post_works_without_the_sessions_own_csrf_token(visitor, case):
    other, before = Visitor(case, app=visitor.app), head(visitor)
    for _, path in routes(visitor, case.finding, "POST"):
        for token in ("", other.csrf):
            refusal = visitor.post(path, 403, csrf_token=token, reason="r")
            assert "not from your present session" in words(refusal)
    assert head(visitor) == before


def test_a_read_only_console_refuses_every_change_and_offers_none(case):
    visitor = Visitor(case, read_only=True)
    before = head(visitor)
    for _, path in routes(visitor, case.finding, "POST"):
        if path not in HARMLESS:
            assert "read-only" in words(visitor.post(path, 403, reason="r")), path
    for _, path in routes(visitor, case.finding, "GET"):
        page = visitor.client.get(path, buffered=True).text
        assert set(re.findall('method="post" action="([^"]*)"', page)) <= HARMLESS, path
    with visitor.backend.changing() as records, pytest.raises(VaultError, match="readonly"):
        add_buyers(records, ["Elm"])
    assert head(visitor) == before


def test_no_get_changes_anything_or_fails_and_all_have_a_strict_policy(visitor, case):
    before = head(visitor)
    for _, path in routes(visitor, case.finding, "GET"):
        response = visitor.client.get(path, buffered=True)
        policy = response.headers["Content-Security-Policy"]
        assert response.status_code in (200, 404) or path in ("/enter", "/sign-in"), path
        assert "default-src 'none'" in policy and "unsafe" not in policy
    assert head(visitor) == before


def test_an_empty_form_gets_a_plain_refusal(visitor, case):
    for _, path in routes(visitor, case.finding, "POST"):
        if not path.endswith(("/leave", "/release", "/report", "/sign-in")):
            assert visitor.client.post(path, data={"csrf_token": visitor.csrf}).status_code in (400, 404), path


def test_the_link_becomes_a_cookie_that_scripts_and_other_sites_cannot_use(visitor):
    response = visitor.app.test_client().get(f"/enter?token={TOKEN}")
    cookie = response.headers["Set-Cookie"]
    assert response.location == "/" and "HttpOnly" in cookie and "SameSite=Lax" in cookie and TOKEN not in cookie
    visitor.post("/leave", 200)
    visitor.get("/", 403)


def test_a_port_in_use_is_named(empty):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"cannot listen on port {port}: Address already in use;" in empty.fails("serve", "--port", port)

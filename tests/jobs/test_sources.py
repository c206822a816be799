"""Scans and watches of URLs, against S3, web and FTP servers on loopback."""

import hashlib
import json
import os
import threading
import time
from pathlib import Path
from urllib.parse import parse_qs

import aiohttp
import fsspec
import pytest
from werkzeug.utils import redirect
from werkzeug.wrappers import Response

from auditor.errors import AuditorError
from auditor.tables.read.places import locate
from auditor.tables.read.remote import store
from tests.servers import S3_SECRET, ftp_server, http_server, s3_server, web_site
from tests.support import ALDER, named, pdf_text, wait_for

PLAIN = b"order,city\n1,Oslo\n"
NOTE = {"url": "https://market.example/7", "seller": "trader9"}


@pytest.fixture(scope="module")
def server():
    with s3_server() as server:
        yield server


@pytest.fixture
def s3(server):
    """A new bucket. `url` names its folder `in`, and `put` writes there."""
    server.bucket, server.before = f"b{os.urandom(6).hex()}", lambda *_: None
    server.client.create_bucket(Bucket=server.bucket)
    server.url = f"s3://{server.bucket}/in"
    server.put = lambda name, data: server.client.put_object(Bucket=server.bucket, Key=f"in/{name}", Body=data)
    return server


def refusal(code, status):
    return Response(f"<Error><Code>{code}</Code><Message>MADEUPKEYID {S3_SECRET}</Message></Error>", status)


def once(shop, s3, code=0):
    """The run, and the names that it fetched."""
    s3.requests.clear()
    (run,) = shop.json("watch", "run", "--once", code=code)["runs"]
    return run, sorted(path.partition("/in/")[2] for method, path in s3.requests if method == "GET" and "/in/" in path)


def test_a_leak_in_a_bucket_is_traced_with_its_url_and_sidecar(shop, s3):
    leak = (shop / "alder.csv").read_bytes()
    odd = ["a b/ü *[1]%41#?.csv", "../up.csv", "twice//slash.csv", "lone.source.json"]
    for name, data in {"x/leak": leak, "x/leak.source.json": json.dumps(NOTE), "x/": b"", "x": PLAIN}.items():
        s3.put(name, data)
    for name in odd:
        s3.put(name, PLAIN)
    entries = shop.json("scan", f"{s3.url}/", f"{s3.url}/x/leak", "--reports", "reports", code=3)["tables"]
    found = {entry["path"].removeprefix(f"{s3.url}/"): entry for entry in entries}
    assert len(found) == len(entries)
    assert {name: entry["verdict"] for name, entry in found.items()} == {
        "x/leak": "attributed",
        **dict.fromkeys(["x", *odd], "unrelated"),
    }
    entry = found["x/leak"]
    assert (named(entry), entry["sha256"]) == ([ALDER], hashlib.sha256(leak).hexdigest())
    assert all(text in pdf_text(shop / entry["reports"][0]) for text in (f"{s3.url}/x/leak", "trader9"))


def test_one_object_has_its_sidecar_too(shop, s3):
    s3.put("leak", (shop / "alder.csv").read_bytes())
    s3.put("leak.source.json", json.dumps(NOTE))
    s3.put("both", b"")
    s3.put("both/plain", PLAIN)
    assert len(shop.json("scan", f"{s3.url}/both/", code=None)["tables"]) == 2
    assert shop.json("finding", "show", shop.scan(f"{s3.url}/leak")["finding"])["custody"]["sidecar"] == NOTE
    assert "no such file" in shop.fails("scan", f"{s3.url}/lea")


def test_a_watch_reads_every_page_of_a_listing_and_fetches_only_what_changed(shop, s3, monkeypatch):
    monkeypatch.setenv("MOTO_S3_DEFAULT_MAX_KEYS", "2")
    assert shop.json("watch", "add", s3.url, "--every", "1h")["reports"] == str(shop / f"{s3.bucket}-in-reports")
    assert once(shop, s3)[0]["files"]["read"] == 0
    names = ["a", "a.source.json", "b", "c", "d"]
    for name in names:
        s3.put(name, json.dumps(NOTE) if "." in name else PLAIN)
    run, fetched = once(shop, s3)
    assert (run["files"]["read"], fetched) == (4, names)
    s3.put("b", PLAIN)
    s3.put("c", PLAIN.replace(b"1", b"2"))
    run, fetched = once(shop, s3)
    assert (run["files"]["unchanged"], fetched) == (3, ["c"])

    s3.before = lambda method, path, query: "continuation-token" in query and refusal("InternalError", 500)
    assert once(shop, s3, code=1)[0]["status"] == "failed"
    s3.before = lambda *_: None
    assert once(shop, s3)[1] == []
    shop.json("watch", "remove", f"{s3.url}/")


def test_an_object_that_vanishes_or_is_too_large_is_unreadable(shop, s3):
    for name, data in {"gone": PLAIN, "large": PLAIN * 100_000, "sound": PLAIN}.items():
        s3.put(name, data)
    s3.before = lambda method, path, query: path.endswith("/gone") and refusal("NoSuchKey", 404)
    s3.requests.clear()
    gone, large, sound = shop.json("scan", s3.url, "--max-expanded-mib", 1, code=4)["tables"]
    assert ("vanished" in gone["reason"], "--max-expanded-mib" in large["reason"]) == (True, True)
    assert (gone["verdict"], large["verdict"], sound["verdict"]) == ("unreadable", "unreadable", "unrelated")
    assert not any(path.endswith("/large") for _, path in s3.requests)


def test_an_outage_fails_the_run_once_shows_no_secret_and_loses_nothing(shop, s3):
    shop.json("watch", "add", s3.url, "--every", "1h")
    s3.put("plain", PLAIN)

    def fail_from_the_first_fetch(method, path, query):
        if path.endswith("/plain"):
            s3.before = lambda *_: refusal("InvalidAccessKeyId", 403)
            return s3.before()
        return None

    s3.before = fail_from_the_first_fetch
    with http_server() as hook:
        shop.json("alert", "add", hook.url)
        runs = [once(shop, s3, code=1)[0] for _ in range(2)]
    assert all("denied access" in run["error"] for run in runs)
    shown = [runs, hook.requests, shop.json("status", code=1), shop.fails("scan", s3.url)]
    assert len(hook.requests) == 1
    assert not any(secret in str(shown) for secret in ("MADEUPKEYID", S3_SECRET))
    s3.before = lambda method, path, query: path.endswith("/plain") and refusal("InternalError", 500)
    assert "gave an error" in once(shop, s3, code=1)[0]["error"]
    s3.before = lambda *_: None
    assert once(shop, s3)[0]["verdicts"] == {"unrelated": 1}
    s3.client.delete_object(Bucket=s3.bucket, Key="in/plain")
    s3.client.delete_bucket(Bucket=s3.bucket)
    assert "vanished" in once(shop, s3, code=1)[0]["error"]


def test_a_store_that_hangs_meets_a_deadline(shop, s3, monkeypatch):
    s3.put("slow", PLAIN)
    released = threading.Event()
    try:
        s3.before = lambda method, path, query: path.endswith("/slow") and released.wait(60) and None
        assert "--max-seconds" in shop.scan(s3.url, "--max-seconds", 1)["reason"]
        monkeypatch.setattr(store, "ANSWER_SECONDS", 1)
        assert "in time" in shop.fails("scan", f"{s3.url}/slow")
    finally:
        released.set()


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="only there can a shared file have no name")
def test_a_killed_scan_leaves_no_copy(shop, s3):
    s3.put("slow", PLAIN)
    (shop / "tmp").mkdir()
    released = threading.Event()
    s3.before = lambda method, path, query: path.endswith("/slow") and released.wait(60) and None
    with shop.start("scan", s3.url, TMPDIR=str(shop / "tmp")) as process:
        try:
            wait_for(lambda: ("HEAD", f"/{s3.bucket}/in/slow") in s3.requests)
            held = [fd for fd in Path(f"/proc/{process.pid}/fd").iterdir() if str(shop / "tmp") in os.readlink(fd)]
            assert [fd.stat().st_mode & 0o077 for fd in held] == [0]
        finally:
            process.kill()
            released.set()
    assert not [path for path in (shop / "tmp").rglob("*") if path.is_file()]


def test_credentials_for_one_prefix_are_enough(shop, s3):
    def policy(method, path, query):
        key = path.removeprefix(f"/{s3.bucket}").lstrip("/") or parse_qs(query).get("prefix", [""])[0]
        return not key.startswith("in/") and Response("<Error><Code>AccessDenied</Code></Error>", 403)

    s3.before = policy
    shop.json("watch", "add", s3.url, "--every", "1h")
    assert once(shop, s3)[0]["status"] == "done"
    assert "no such file" in shop.fails("scan", s3.url)
    s3.put("plain", PLAIN)
    assert shop.scan(s3.url)["verdict"] == "unrelated"
    assert "denied access" in shop.fails("scan", f"s3://{s3.bucket}/other")


def test_an_object_that_may_not_be_read_is_no_empty_folder(shop, s3):
    s3.put("plain", PLAIN)
    s3.before = lambda method, path, query: path.endswith("/plain") and refusal("AccessDenied", 403)
    assert "denied access" in shop.fails("watch", "add", f"{s3.url}/plain", "--every", "1h")


def test_an_archived_object_is_said_to_be_so_and_is_read_once_restored(shop, s3):
    s3.client.put_object(Bucket=s3.bucket, Key="in/cold", Body=PLAIN, StorageClass="GLACIER")
    s3.put("warm", PLAIN)
    cold, warm = shop.json("scan", s3.url, code=4)["tables"]
    assert ("archived" in cold["reason"], warm["verdict"]) == (True, "unrelated")
    s3.client.restore_object(Bucket=s3.bucket, Key="in/cold", RestoreRequest={"Days": 1})
    assert shop.scan(f"{s3.url}/cold")["verdict"] == "unrelated"


def site_with(pages):
    return web_site(lambda request: pages.get(request.path, Response(status=404)))


@pytest.mark.parametrize(("to", "is_typed"), [("/login", True), ("/login", False), ("/sign-in/leak.csv", True)])
def test_a_redirect_to_a_login_page_is_no_clean_file(shop, to, is_typed):
    login = Response("<html><table><tr><td>Name<td>Password<tr><td>a<td>b</table>", mimetype="text/html")
    if not is_typed:
        del login.headers["Content-Type"]
    with site_with({"/leak.csv": redirect(f"{to}?token=hunter2"), to: login}) as site:
        said = shop.fails("scan", f"{site}/leak.csv")
    assert ("login page" in said, "hunter2" in said) == (True, False)


def test_a_redirect_to_a_download_or_to_the_same_page_is_followed(shop):
    page = Response(shop.read("alder.csv")[:5].to_html(index=False), mimetype="text/html")
    pages = {"/get": redirect("/blob/7?sig=1"), "/blob/7": Response((shop / "alder.csv").read_bytes())}
    with site_with({**pages, "/offer": redirect("/offer/"), "/offer/": page}) as site:
        assert named(shop.scan(f"{site}/get")) == [ALDER]
        assert shop.scan(f"{site}/offer")["rows"] == 5


@pytest.mark.parametrize(("status", "words"), [(403, "denied"), (503, "503"), (202, "202"), (404, "no such file")])
def test_a_web_servers_refusal_is_told_as_it_was(shop, status, words):
    with site_with({"/a.csv": Response(PLAIN, status)}) as site:
        assert words in shop.fails("scan", f"{site}/a.csv")


def test_a_download_outlasts_the_librarys_own_deadline_and_not_ours(shop, monkeypatch):
    def slowly(seconds):
        yield PLAIN
        time.sleep(seconds)
        yield b"2,Bergen\n"

    monkeypatch.setattr(aiohttp.client, "DEFAULT_TIMEOUT", aiohttp.ClientTimeout(total=0.3))
    with web_site(lambda request: Response(slowly(float(request.path[1:4])))) as site:
        assert shop.scan(f"{site}/0.6.csv")["rows"] == 2
        assert "--max-seconds" in shop.scan(f"{site}/9.0.csv", "--max-seconds", 1)["reason"]


def test_no_other_answers_length_is_believed(shop):
    rows = iter(range(1, 99))
    with web_site(lambda request: Response(b"" if request.method == "HEAD" else PLAIN * next(rows))) as site:
        assert shop.scan(f"{site}/a.csv")["verdict"] == "unrelated"


def test_a_download_that_breaks_off_is_unreadable(shop):
    with web_site(lambda request: Response(iter([PLAIN]), headers={"Content-Length": "9999"})) as site:
        assert shop.scan(f"{site}/a.csv", "--max-seconds", 2)["verdict"] == "unreadable"


def test_a_download_heeds_the_proxy_variables_and_fsspecs_settings(shop, monkeypatch):
    monkeypatch.setitem(fsspec.config.conf, "http", {"headers": {"X-Token": "t"}})
    with (
        http_server(lambda body: PLAIN) as proxy,
        web_site(lambda r: Response(PLAIN, 200 if r.headers.get("X-Token") else 403)) as site,
    ):
        shop.json("scan", f"{site}/a.csv", http_proxy=proxy.url, no_proxy="127.0.0.1")
        assert proxy.requests == []
        shop.json("scan", f"{site}/a.csv", http_proxy=proxy.url, no_proxy="")
    assert (f"{site}/a.csv", b"") in proxy.requests


def test_every_file_of_an_ftp_folder_arrives_whole(shop, monkeypatch):
    monkeypatch.setattr(store, "_PIECE", 20_000)
    files = {f"{i:02}.csv": PLAIN + b"%d,Oslo\n" % i * 500 * i for i in range(12)}
    (shop / "ftp" / "in" / "empty").mkdir(parents=True)
    for name, data in files.items():
        (shop / "ftp" / "in" / name).write_bytes(data)
    with ftp_server(shop / "ftp") as site:
        *entries, locked = shop.json("scan", f"{site}/", "--max-seconds", 10, code=4)["tables"]
    assert [entry["sha256"] for entry in entries] == [hashlib.sha256(data).hexdigest() for data in files.values()]
    assert "cannot be listed" in locked["reason"]


def test_other_kinds_of_url(shop):
    leak, folder = (shop / "alder.csv").read_bytes(), f"memory://{shop.folder.name}"
    fsspec.filesystem("memory").pipe(f"{folder}/deep/leak", leak)
    with http_server(lambda body: leak) as web:
        for url in (folder, f"{web.url}/leak.csv", f"file://{shop / 'alder.csv'}"):
            assert named(shop.scan(url)) == [ALDER]
    assert "no kind of store" in shop.fails("scan", "nonesuch://a/b")
    assert "not a URL" in shop.fails("scan", folder, "--reports", "s3://a/b", code=2)


@pytest.mark.parametrize(
    "url",
    [
        "s3://KEY:hunter2@bucket/in",
        "s3://KEY:ab/hunter2@bucket/in",
        "s3://bucket/in?secret=hunter2",
        "https://hunter2@example.org/a.csv",
        "sftp://me:hunter2@example.org/in",
        "simplecache::s3://KEY:hunter2@bucket/in",
        "zip://a.csv::s3://KEY:hunter2@bucket/a.zip",
    ],
)
def test_a_url_that_may_hold_a_secret_is_refused_unquoted(url):
    with pytest.raises(AuditorError) as refused:
        locate(url)
    assert "hunter2" not in str(refused.value)


@pytest.mark.parametrize("url", ["sftp://me@example.org:22/a@b", "s3://bucket/t=10:30/a@b", "http://[::1]:80/a"])
def test_a_url_without_one_is_kept_as_it_is(url):
    assert locate(url) == url


def test_a_long_tmpdir_does_not_break_the_readers(shop):
    (scratch := shop / ("t" * 150)).mkdir()
    out, err = shop.start("scan", "alder.csv", TMPDIR=str(scratch)).communicate()
    assert ALDER in out, err

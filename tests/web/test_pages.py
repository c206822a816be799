"""What the pages show and do, without a browser."""

import csv
import io
import os
import re
import threading
import zipfile
from pathlib import Path

import psutil
import pytest
import requests

from auditor.jobs.console.tasks import Task
from auditor.study.customers import customers
from tests.documents.pages import Page, skip_typesetting
from tests.support import ALDER, BIRCH, CEDAR, PASSPHRASE, Shop, hurried, named, wait_for
from tests.web.visitor import Visitor, sent, serving, words

HOSTILE = "<img src=x onerror=alert(1)>{{7*7}}'"


@pytest.fixture(autouse=True)
def quick():
    with skip_typesetting():
        yield


def test_an_empty_vault_says_what_to_do_first(empty):
    visitor = Visitor(empty)
    assert "Get started" in visitor.read("/")
    assert "/datasets/new" in visitor.links("/")
    for link in visitor.links("/"):
        visitor.get(link)
    assert "First, a data set" in visitor.read("/sell")


def test_every_page_keeps_users_text_as_text_and_shows_no_secret(shop):
    shop.json("buyer", "add", HOSTILE)
    shop.json("subscription", "add", "customers", HOSTILE, "--contract", HOSTILE)
    shop.json("mark", "customers", "table.csv", "--buyer", HOSTILE, "--out", "sold.csv", "--edition", HOSTILE)
    odd = os.fsdecode(b"\xff") + "\u202e" + HOSTILE
    shop.save(f"watched/{odd}.csv", shop.read("sold.csv")[:1500].assign(**{HOSTILE: HOSTILE}))
    shop.save(f"watched/{odd}2.csv", shop.read("table.csv")[:1500])
    shop.json("watch", "add", "watched", "--every", "1h", "--settle", 0, "--source", HOSTILE)
    shop.json("watch", "run", "--once")
    visitor = Visitor(shop)
    (finding,), (lead,) = visitor.links("/findings", "/findings/"), visitor.links("/leads", "/leads/")
    for page in (finding, lead):
        visitor.post(f"{page}/review", status="confirmed", reason=HOSTILE, reviewer=HOSTILE)
    secrets = [PASSPHRASE, "PRIVATE KEY", *(key.secret for key in visitor.backend.records.keys.all())]

    pages = visitor.crawl("/", "/findings?q=<img")
    assert len(pages) > 40
    for link, page in pages.items():
        assert "<img src=x" not in page and "\u202e" not in page, link
        assert not any(secret in page for secret in secrets)
        assert not re.search(r"\bNone</bdi>| style=|//\w", page), link
    shown = visitor.read(finding)
    assert f"made for {HOSTILE}" in shown and "[U+DCFF][U+202E]" in shown and "of the 1,500 in the table" in shown
    assert ALDER not in shown
    assert ALDER in visitor.read(lead) and "accuses none" in visitor.read(lead)


def test_a_vault_of_the_first_format_shows_whole_even_read_only(tmp_path):
    shop = Shop(Path(__file__).parents[1] / "fixtures" / "format-1").copy_to(tmp_path)
    pages = Visitor(shop, read_only=True).crawl("/")
    assert any("how many of them we sold is not known" in page and "a fixture" in page for page in pages.values())


def test_lists_follow_the_command_line_and_forget_an_erased_buyer(case):
    visitor = Visitor(case)
    assert visitor.links("/findings?status=open&q=k-9+ALDER", "/findings/") == [f"/findings/{case.finding}"]
    case.json("finding", "review", case.finding, "--status", "dismissed", "--reason", "a test")
    case.json("buyer", "add", *(f"Firm {i:02}" for i in range(60)))
    assert "Nothing matches" in visitor.read("/findings?status=open")
    assert ALDER in visitor.read("/findings?status=dismissed")
    pages = [re.findall(r"Firm \d+", visitor.read(f"/buyers?q=firm&page={n}")) for n in (-1, 2, 10**30)]
    assert [name for page in pages for name in page] == [f"Firm {i:02}" for i in range(60)]

    assert "Deliveries not acknowledged" in visitor.read("/")
    case.json("delivery", "acknowledge", case.json("delivery", "list")["deliveries"][0]["id"], "--by", "Al")
    case.json("report", case.finding, "--out", "second.pdf")
    assert [(e.kind, e.count) for e in visitor.backend.exceptions()] == [
        (e["kind"], e["count"]) for e in case.json("status")["exceptions"]
    ]
    assert "Deliveries not acknowledged" not in visitor.read("/")

    case.json("erase", "buyer", ALDER, "--yes")
    for path in ("/findings", f"/findings/{case.finding}", "/buyers", "/deliveries", "/log"):
        assert ALDER not in visitor.read(path)
    assert "Nothing matches" in visitor.read("/findings?q=analytics")


def test_each_reviewers_changes_are_logged_under_their_own_name(case):
    first, page = Visitor(case), f"/findings/{case.finding}"
    second = Visitor(case, app=first.app)
    first.post(f"{page}/review", status="confirmed", reason="the same listing", reviewer="Ana")
    second.post("/reviewer", reviewer="Bo")
    second.post(f"{page}/hold", reason="a claim")
    assert "older than the decision" in first.read(page)
    (case / "new.pdf").write_bytes(first.get(first.job(f"{page}/report") + "/files/0").data)
    second.post(f"{page}/release", sure="yes")
    logged = [(entry["action"], entry["by"]) for entry in first.backend.records.log.entries()][-4:]
    assert logged == [
        ("finding.review", "Ana"),
        ("finding.hold", "Bo"),
        ("report.add", "Ana"),
        ("finding.release", "Bo"),
    ]
    assert "Adopted by Ana." in Page(case / "new.pdf").first


def test_a_plan_takes_every_option_and_can_be_tried_again_without_a_new_upload(empty):
    visitor, table = (
        Visitor(empty),
        customers(2500, 1)
        .iloc[:, :6]
        .assign(amount=range(50_000, 2_550_000, 1000), ref=[f"r{n}" for n in range(2500)]),
    )
    first = visitor.job("/datasets/new", name="priced", file=sent(empty.save("t.csv", table)), colluders="2")
    assert "Up to 2" in visitor.read(first)
    options = {"name": "priced", "strength": "0", "tolerance": "amount=1%", "id": "ref"}
    again = visitor.job(f"{first}/plan", register="yes", **options)
    assert "Nothing is registered yet" in visitor.read(again) and not empty.json("dataset", "list")["datasets"]
    assert "of amount, by at most 1%" in visitor.read(again)
    assert "amount" in visitor.get(visitor.job(f"{again}/damage") + "/files/1").text
    assert "of amount, by at most 1%" in visitor.read(visitor.job(f"{again}/plan", register="yes", **options))
    (dataset,) = empty.json("dataset", "list")["datasets"]
    assert (dataset["plan"]["p_w"], dataset["plan"]["id"]) == (0, "ref")
    visitor.get(first, 404)


@pytest.mark.slow
def test_shuffling_is_ticked_for_a_table_that_shows_no_order(empty):
    visitor, table, ticked = Visitor(empty), customers(1200, 1).iloc[:, :5], 'name="shuffle" value="yes" checked'
    with hurried():
        plain = visitor.job("/datasets/new", name="a", file=sent(empty.save("a.csv", table)))
        assert ticked in visitor.get(plain).text
        assert "Smallest preview traced" in visitor.read(plain)
        assert ticked not in visitor.get(visitor.job(f"{plain}/plan", name="a")).text
        ordered = visitor.job("/datasets/new", name="b", file=sent(empty.save("b.csv", table.sort_values("region"))))
    assert ticked not in visitor.get(ordered).text
    assert "seems to be sorted by region. With “Shuffle the rows”" in visitor.read(ordered)


def test_subscribers_get_their_copies_in_one_download_under_their_own_names(shop):
    visitor, (dataset,) = Visitor(shop), shop.json("dataset", "list")["datasets"]
    (shop / "list.csv").write_text(f"buyer,format,notes\n{BIRCH},parquet,x\n")
    imported = visitor.job("/subscriptions/import", dataset=dataset["id"], file=sent(shop / "list.csv"))
    assert "list.csv: only" in visitor.read(imported)
    visitor.post(f"{imported}/import")
    visitor.post("/subscriptions/new", dataset=dataset["id"], buyer=CEDAR, where="region=nowhere")
    sale = visitor.job("/sell", dataset=dataset["id"], to="subscribers", edition="May", file=sent(shop / "table.csv"))
    assert f"{CEDAR} got no copy" in visitor.read(sale) and "/proc/" not in visitor.read(sale)

    with zipfile.ZipFile(io.BytesIO(visitor.get(f"{sale}/files/0").data)) as parcel:
        made, failed = csv.DictReader(io.StringIO(parcel.read("deliveries.csv").decode("utf-8-sig")))
        name = made["file"]
        assert parcel.namelist() == [name, made["receipt"], "deliveries.csv"]
        parcel.extract(name, shop / "got")
        receipt = shop.json("verify", parcel.extract(made["receipt"], shop.folder), "--trust", "root.pem")["document"]
    assert (receipt["buyer"], receipt["sha256"], failed["buyer"]) == (BIRCH, made["sha256"], CEDAR)
    (delivery,), entry = shop.json("delivery", "list", "--buyer", BIRCH)["deliveries"], shop.scan("got")
    assert (delivery["path"], delivery["sha256"], named(entry)) == (name, entry["sha256"], [BIRCH])
    assert name.endswith("-May.parquet") and "May" in visitor.read(f"/datasets/{dataset['id']}")
    visitor.post(f"/deliveries/{delivery['id']}/void", reason="bounced", sure="yes")
    assert "that copy was never sent" in visitor.read(f"/findings/{entry['finding']}")


def test_a_copys_changes_and_damage_are_listed_and_logged(shop):
    visitor, (delivery,) = Visitor(shop), shop.json("delivery", "list")["deliveries"]
    page = f"/deliveries/{delivery['id']}"
    listed = visitor.get(visitor.job(f"{page}/changes") + "/files/0").text
    assert len(listed.splitlines()) == 1 + delivery["cells_changed"]
    assert "is not the table" in visitor.read(visitor.job(f"{page}/damage", table=sent(shop / "reference.csv")))
    assert ALDER in visitor.get(visitor.job(f"{page}/damage", table=sent(shop / "table.csv")) + "/files/1").text
    assert "had its changes listed" in visitor.read("/log") and "had its damage reported" in visitor.read("/log")


def test_disclosure_needs_consent_and_its_bundle_verifies_until_it_is_altered(case):
    visitor, page = Visitor(case), f"/findings/{case.finding}/disclose"
    assert "secret key" in visitor.read(page)
    visitor.post(page, 400)
    assert not any(key["disclosed_at"] for key in case.json("key", "list")["keys"])
    bundle = visitor.get(visitor.job(page, accepted="yes") + "/files/0").data
    verdict = visitor.read(visitor.job("/verify", file=(io.BytesIO(bundle), "b.zip")))
    assert "Verified." in verdict and "Recomputed" in verdict
    altered = (case / "report.pdf").read_bytes().replace(b"/Type", b"/Typf", 1)
    assert "Not verified." in visitor.read(visitor.job("/verify", file=(io.BytesIO(altered), "r.pdf")))


def test_an_audit_and_a_case_report_verify(case):
    visitor = Visitor(case)
    (form,) = visitor.links(f"/findings/{case.finding}", "/buyers/")[1:]
    for kind, job in (
        ("audit", visitor.job("/audit", first="2020-01-01", last="2999-01-01")),
        ("case", visitor.job(form, finding=case.finding)),
    ):
        (case / f"{kind}.pdf").write_bytes(visitor.get(f"{job}/files/0").data)
        assert case.json("verify", f"{kind}.pdf", "--trust", "root.pem")["kind"] == kind


def test_a_bad_upload_is_named_and_then_let_go(shop):
    def held():
        return {link for link in map(os.path.realpath, os.scandir("/proc/self/fd")) if link.endswith("(deleted)")}

    visitor = Visitor(shop)
    before = held()
    for path, field in (("/datasets/new", {"name": "n"}), ("/buyers/import", {})):
        failure = visitor.read(visitor.job(path, file=(io.BytesIO(b""), "blank.csv"), **field))
        assert "Failed" in failure and "blank.csv: " in failure and "/proc/" not in failure
    assert "Unreadable" in visitor.read(visitor.job("/check", file=(io.BytesIO(b"PK\3\4\0\0"), "cut.zip")))
    wait_for(lambda: held() <= before, 5)

    visitor.app.config["MAX_CONTENT_LENGTH"] = 1000
    assert "may hold 1 GiB" in words(visitor.post("/check", 413, file=sent(shop / "table.csv")))


def test_a_message_names_the_forms_field_and_leaves_a_command_alone(empty):
    sentence = Visitor(empty).app.jinja_env.filters["sentence"]
    assert sentence("try --p-w 0.12 or --member <b>; see `tabwitness x --member a`") == (
        "Try “Strength” at 12% or “Sheet or member” &lt;b&gt;; see <code>tabwitness x --member a</code>."
    )
    assert sentence("`--p-w 0 --withhold 0.05` helps; --sort a,b keeps it; try --decoys 10, or --scheme marginal") == (
        "“Strength” at 0% with “Rows to withhold” at 5% helps; “Keep sorted by” set to a,b keeps it; "
        "try “Decoys in each copy” set to 10, or <code>--scheme</code> (on the command line) marginal."
    )


def test_pages_answer_while_a_job_holds_the_vault(case):
    visitor, holding, enough = Visitor(case), threading.Event(), threading.Event()

    def job(records, advance):
        with records.transaction():
            advance(1, 2)
            holding.set()
            enough.wait(60)

    task = visitor.backend.start(Task("written", "Slow", "/"), job)
    holding.wait(60)
    for path in ("/", "/findings", f"/findings/{case.finding}", "/log", f"/jobs/{task.id}"):
        visitor.get(path)
    assert visitor.get(f"/jobs/{task.id}/progress").json == {"state": "running", "done": 1, "total": 2}
    enough.set()


def test_a_killed_server_leaves_no_upload_behind(shop, tmp_path_factory):
    scratch, table = tmp_path_factory.mktemp("scratch"), (shop / "table.csv").read_bytes()
    with serving(shop, TMPDIR=str(scratch)) as (server, link), requests.Session() as session:
        session.trust_env = False
        page = session.get(link)
        form = {"csrf_token": re.search('csrf_token" value="([^"]+)"', page.text)[1], "name": "more"}
        assert session.post(f"{page.url}datasets/new", form, files={"file": ("t.csv", table * 2)}).ok
        sockets = [c for c in psutil.net_connections() if c.pid == server.pid]
        assert {c.laddr.ip for c in sockets if c.status == "LISTEN"} == {"127.0.0.1"}
        assert any(os.path.realpath(fd).startswith(str(scratch)) for fd in os.scandir(f"/proc/{server.pid}/fd"))
    left = [path for folder in (scratch, shop.vault_folder) for path in folder.rglob("*") if path.is_file()]
    assert not any(table[:500] in path.read_bytes() for path in left)

"""A team's journey in a real browser, through a real TLS proxy, from an empty vault to a report that verifies."""

import re
import shutil
import socket
import subprocess
from contextlib import contextmanager

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from auditor.study.customers import customers
from tests.servers import make_certificates
from tests.support import ALDER, BIRCH, pdf_text, wait_for
from tests.web.visitor import PASSWORD, add_user, serving

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
NGINX = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
NGINX_CONF = """
daemon off; master_process off; pid nginx.pid; error_log nginx.log; events {{}}
http {{
  access_log off;
  client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
  server {{
    listen 127.0.0.1:{public} ssl; ssl_certificate proxy.pem; ssl_certificate_key proxy.key;
    client_max_body_size 1025m; proxy_request_buffering off; proxy_buffering off; proxy_http_version 1.1;
    location / {{
      proxy_pass http://127.0.0.1:{port};
      proxy_set_header Host $host; proxy_set_header X-Forwarded-For $remote_addr;
    }}
  }}
}}
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        return taken.getsockname()[1]


@contextmanager
def behind_nginx(shop):
    folder, public, port = shop / "proxy", free_port(), free_port()
    folder.mkdir()
    make_certificates(folder, "proxy")
    (folder / "nginx.conf").write_text(NGINX_CONF.format(public=public, port=port))
    with (
        subprocess.Popen([NGINX, "-p", folder, "-c", "nginx.conf", "-e", "nginx.log"]) as proxy,
        serving(shop, "--port", port, "--public-url", f"https://console.localhost:{public}") as served,
    ):
        try:
            wait_for((folder / "nginx.pid").exists)
            yield served
        finally:
            proxy.terminate()


class Person:
    """At a browser of their own."""

    def __init__(self, browser, shop, url, name, role):
        self.shop, self.complaints, self.asked = shop, [], []
        self.page = page = browser.new_page(ignore_https_errors=True)
        page.set_default_timeout(120_000)
        # The browser also logs each refused form's status.
        page.on("console", lambda said: "status of 400" in said.text or self.complaints.append(said.text))
        page.on("pageerror", self.complaints.append)
        page.on("request", lambda request: self.asked.append(request.url))
        add_user(shop, name, role)
        page.goto(url)
        page.get_by_label("Name").fill(name)
        page.get_by_label("Password").fill(PASSWORD)
        page.keyboard.press("Enter")
        self.sees("Overview")

    def click(self, name, role="button"):
        self.page.get_by_role(role, name=name, exact=True).first.click()

    def follow(self, *names):
        for name in names:
            self.click(name, "link")

    def sees(self, text):
        self.page.get_by_role("main").get_by_text(text).first.wait_for()

    def is_accessible(self):
        results = Axe().run(self.page)
        assert not results.violations_count, results.generate_report()

    def download(self, to):
        with self.page.expect_download() as started:
            self.follow("Download")
        started.value.save_as(self.shop / to)
        return self.shop / to


def sell(seller, table):
    page, shop = seller.page, seller.shop
    seller.follow("Start")
    page.get_by_label("Reference table").set_input_files(table)
    page.get_by_label("Name", exact=True).fill("customers")
    page.get_by_text("Choose the mark yourself").click()
    page.get_by_label("Columns never to edit").fill("no such column")
    seller.click("See the plan")
    seller.sees("table.csv is still here")
    seller.is_accessible()
    page.get_by_label("Columns never to edit").fill("")
    seller.click("See the plan")
    seller.sees("Cost and reach")
    page.get_by_label("Strength").fill("20")
    seller.click("Register this plan")
    seller.sees("Nothing is registered yet")
    seller.is_accessible()
    seller.click("Register this plan")
    page.wait_for_url("**/datasets/*")

    (shop / "list.csv").write_text(f"buyer,where\n{ALDER},\n{BIRCH},region=North;region=South East\n")
    seller.follow("Add subscriptions")
    page.get_by_label("List of subscriptions").set_input_files(shop / "list.csv")
    seller.click("See what would change")
    seller.sees("Buyers to be added")
    seller.click("Make these changes")
    seller.follow(BIRCH)
    page.get_by_role("main").get_by_role("link", name="Mark a table").click()
    page.get_by_label("Table to sell").set_input_files(table)
    seller.click("Mark")
    copy = seller.download("copy.csv")
    assert set(shop.read(copy)["region"]) == {"North", "South East"}

    page.get_by_role("link", name=re.compile("^Birch-Insights")).click()
    page.get_by_label("The table that it was made from").set_input_files(table)
    seller.click("Make the copy again")
    assert seller.download("again.csv").read_bytes() == copy.read_bytes()
    return copy


def triage(reviewer, leak):
    page = reviewer.page
    page.set_viewport_size({"width": 360, "height": 700})
    reviewer.click("Menu")
    expect(page.get_by_role("link", name="Mark a table")).to_have_count(0)
    reviewer.follow("Check a file")
    page.get_by_label("Suspect file").set_input_files(leak)
    reviewer.click("Check the file")
    reviewer.follow("Open the finding")
    expect(page.get_by_role("heading", name="carries the mark")).to_contain_text(BIRCH)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    reviewer.is_accessible()
    copied = page.evaluate("() => (getSelection().selectAllChildren(document.body), getSelection().toString())")
    assert re.search(r"1 in 10\^\d\d", copied)

    page.get_by_label("Reason").fill("It is our listing.")
    for key in ("Tab", "Enter"):
        page.keyboard.press(key)
    reviewer.sees("The finding is confirmed.")
    reviewer.click("Make the report")
    return reviewer.download("report.pdf")


@pytest.mark.skipif(not (CHROMIUM and NGINX), reason="Chromium or nginx is not on the PATH")
def test_a_seller_and_a_reviewer_come_to_a_report_that_verifies(empty):
    table = empty.save("table.csv", customers(1500, 1).iloc[:, :6])
    with behind_nginx(empty) as (server, link), sync_playwright() as playwright:
        url = link.partition("enter")[0]
        options = ["--disable-background-networking", "--no-proxy-server"]
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=options)
        seller = Person(browser, empty, url, "Sam", "seller")
        (cookie,) = seller.page.context.cookies()
        assert cookie["secure"] and cookie["httpOnly"] and cookie["name"].startswith("__Host-")
        leak = empty.save("listing.csv", empty.read(sell(seller, table))[1:])
        reviewer = Person(browser, empty, url, "Ana", "reviewer")
        report = triage(reviewer, leak)
        empty.json("user", "remove", "Sam")
        seller.follow("Buyers")
        seller.sees("Password")
        browser.close()
        server.terminate()
        assert (server.wait(30), server.stdout.read()) == (0, "")

    for person in (seller, reviewer):
        assert not person.complaints and all(asked.startswith(url) for asked in person.asked)
    empty.json("vault", "certificate", "--out", "root.pem")
    facts = empty.json("verify", report, "--trust", "root.pem")["document"]
    assert (facts["buyer"], facts["exhibit"]["path"], facts["exhibit"]["operator"]) == (BIRCH, "listing.csv", "Ana")
    assert facts["finding"]["adopted"]["signed_in"] and re.search(r"Adopted by Ana.*1 in 10\^\d\d", pdf_text(report))


@pytest.mark.slow
@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on the PATH")
def test_by_the_link_every_kind_of_page_passes_axe_and_enter_decides_nothing(case):
    case.scan(case.save("watched/plain.csv", case.read("table.csv")[:1500]))
    case.json("subscription", "add", "customers", BIRCH, "--where", "region=North")
    case.json("watch", "add", "watched", "--every", "1h")
    with serving(case) as (_, link), sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-background-networking"])
        page, origin = browser.new_page(), link.partition("/enter")[0]
        page.goto(link)
        seen, waiting, faults = set(), ["/"], {}
        while waiting:
            path = waiting.pop()
            kind = re.sub(r"[0-9a-f]{16}|\?.*", "", path)
            if kind not in seen and not re.search("receipt|reports|certificate|download", path):
                seen.add(kind)
                page.goto(origin + path)
                if (results := Axe().run(page)).violations_count:
                    faults[path] = results.generate_report()
                waiting += page.eval_on_selector_all("a[href^='/']", "links => links.map(a => a.getAttribute('href'))")
        assert not faults and len(seen) > 25

        page.goto(f"{origin}/findings/{case.finding}")
        page.get_by_label("Reason").fill("I am still thinking.")
        page.get_by_label("Your name").fill("Ana")
        page.keyboard.press("Enter")
        page.get_by_role("button", name="Dismiss").click()
        page.get_by_text("The finding is dismissed.").wait_for()
    assert [review["status"] for review in case.json("finding", "show", case.finding)["reviews"]] == ["dismissed"]
